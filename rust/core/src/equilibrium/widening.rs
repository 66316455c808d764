//! A scale of voltage on which no ramp of the law is steep.
//!
//! A ramp of 1 V is narrower than most steps of the solver, which would throw an inverter from one end of it to the
//! other. So steps are taken on a scale that is stretched within such ramps. The law, and so the solution, stay as they are.

use crate::curve::Ramp;
use crate::lanes::{Mask, Real};

/// The least width of a ramp over the whole rating.
const MIN_WIDTH_PU: f64 = 0.025;
/// What the rounding of an assumed voltage leaves of the residual, for each unit of slope, in single precision.
const NARROW_RESIDUAL_PU: f64 = 1e-7;

/// The smallest residual that single precision can resolve, for a ramp of this slope.
pub fn narrow_residual_pu(slope: f64) -> f64 {
    NARROW_RESIDUAL_PU * slope.max(1.0 / MIN_WIDTH_PU)
}

/// A part of the scale, as the zones before it have left that.
struct Zone<R> {
    start: R,
    length: R,
    /// What each unit of its length gains, and what each unit of the widened length must give back.
    gain: R,
    wide_length: R,
    loss: R,
}

pub struct Widening<R> {
    zones: Vec<Zone<R>>,
}

impl<R: Real> Widening<R> {
    pub fn new() -> Self {
        Self { zones: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.zones.clear();
    }

    /// The slope is in shares of the rating for each pu. A lane in which the ramp is gentle keeps its scale exactly.
    #[inline(always)]
    pub fn add(&mut self, ramp: Ramp<R>) {
        let (zero, one, start) = (ramp.start.splat(0.0), ramp.start.splat(1.0), self.widened(ramp.start));
        let length = (self.widened(ramp.start + ramp.length) - start).max(zero.splat(1e-12));
        let wide_length = (ramp.slope.abs() * ramp.length * zero.splat(MIN_WIDTH_PU)).max(length);
        if wide_length.above(length).any() {
            let (gain, loss) = (wide_length / length - one, one - length / wide_length);
            self.zones.push(Zone { start, length, gain, wide_length, loss });
        }
    }

    /// The smallest residual that these lanes can resolve.
    #[inline(always)]
    pub fn least_residual(&self, zero: R) -> R {
        if !R::NARROW {
            return zero;
        }
        let mut gain = zero;
        for zone in &self.zones {
            gain = gain.max(zone.gain);
        }
        (gain + zero.splat(1.0)) * zero.splat(NARROW_RESIDUAL_PU / MIN_WIDTH_PU)
    }

    #[inline(always)]
    fn widened(&self, mut vm: R) -> R {
        for zone in &self.zones {
            vm = vm.plus((vm - zone.start).clamp(vm.splat(0.0), zone.length), zone.gain);
        }
        vm
    }

    /// Moves each of `voltages` by its step on this scale, in the `active` lanes.
    #[inline(always)]
    pub fn advance(&self, voltages: &mut [R], steps: &[R], active: R::Mask) {
        if self.zones.is_empty() {
            for (vm, &step) in voltages.iter_mut().zip(steps) {
                *vm = vm.replace(active, *vm + step);
            }
            return;
        }
        for (vm, &step) in voltages.iter_mut().zip(steps) {
            let mut wide = self.widened(*vm) + step;
            for zone in self.zones.iter().rev() {
                wide = wide.minus((wide - zone.start).clamp(vm.splat(0.0), zone.wide_length), zone.loss);
            }
            *vm = vm.replace(active, wide);
        }
    }
}
