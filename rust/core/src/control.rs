//! What an inverter does with the voltage it reads.

use serde::Deserialize;

use crate::curve::Curve;
use crate::lanes::{Mask, Real};
use crate::powerflow::{Flow, Inverters};

/// An output within this share of the rating of its resting point stops moving. That lets a
/// settled network skip its power flow, and keeps a decaying output out of the subnormal range.
const AT_REST: f64 = 2e-8;

#[derive(Clone, Copy, Deserialize)]
pub struct Gains {
    pub first_step: u64,
    /// An inverter's gain is `eta + eta_per_rating * rating`.
    pub eta: f64,
    pub eta_per_rating: f64,
    /// `(1 - eta) alpha`
    pub leak: f64,
    pub deadband: f64,
}

/// A Volt/Var curve as IEEE 1547 has it: the curve is limited first, and the lag comes after.
#[derive(Clone, Copy, Deserialize)]
pub struct Band {
    pub first_step: u64,
    /// There is no response between these two voltages.
    pub low: f64,
    pub high: f64,
    /// One over the change of voltage that takes q from zero to its limit.
    pub steepness: f64,
    /// Those limits, as shares of the rating. An inverter's own may be tighter.
    pub inject: f64,
    pub absorb: f64,
    pub leak: f64,
}

#[derive(Clone, Copy)]
pub struct Nameplate {
    pub rating: f64,
    pub q_min: f64,
    pub q_max: f64,
}

/// Curves give shares of the rating. `leak` is the part of the way to the curve covered in a step.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    None,
    Incremental(Vec<Gains>),
    Bands(Vec<Band>),
    VoltVar {
        curve: Curve,
        leak: f64,
        active_priority: bool,
    },
    /// The power factor over the available power; `sign` is that of the reactive power.
    PowerFactor {
        curve: Curve,
        sign: f64,
    },
    VoltWatt {
        curve: Curve,
        leak: f64,
    },
}

impl Control {
    /// The step at which a window begins, for the controls that have windows.
    pub fn first_step(&self, window: usize) -> Option<u64> {
        match self {
            Self::Incremental(windows) => windows.get(window).map(|gains| gains.first_step),
            Self::Bands(windows) => windows.get(window).map(|band| band.first_step),
            _ => None,
        }
    }
}

/// The inverters' state, one array a quantity: most steps touch only `q`.
pub struct Outputs<R> {
    pub available: Vec<R>,
    pub p: Vec<R>,
    pub q: Vec<R>,
    /// The least and the most q that each of the capabilities allows now.
    q_ranges: Vec<(R, R)>,
}

impl<R: Real> Outputs<R> {
    pub fn new(inverters: &Inverters, zero: R) -> Self {
        let zeros = vec![zero; inverters.count()];
        let q_ranges = vec![(zero, zero); inverters.capabilities.len()];
        Self { available: zeros.clone(), p: zeros.clone(), q: zeros, q_ranges }
    }

    /// Cuts each of `q` to its inverter's capability at the power that is available.
    #[inline(always)]
    pub fn keep_capabilities(&self, inverters: &Inverters, q: &mut [R]) {
        for (capability, &(low, high)) in inverters.capabilities.iter().zip(&self.q_ranges) {
            q[capability.inverter] = q[capability.inverter].clamp(low, high);
        }
    }

    /// Sets the injections from the channels, with the inverters at the outputs they had.
    #[inline(always)]
    pub fn inject(&mut self, flow: &mut Flow<R>, channels: &[R]) {
        flow.inject(channels);
        let (network, power) = (flow.network, &mut flow.power[..]);
        let outputs = self.available.iter_mut().zip(&self.p).zip(&self.q);
        let places = network.inverters.devices.iter().zip(&network.inverters.nodes);
        for ((&device, &node), ((available, &p), &q)) in places.zip(outputs) {
            *available = channels[device] * q.splat(network.devices[device].scale);
            let node = &mut power[node];
            (node.re, node.im) = (node.re + (p - *available), node.im + q);
        }
        for (capability, range) in network.inverters.capabilities.iter().zip(&mut self.q_ranges) {
            let available = self.available[capability.inverter];
            let rating = available.splat(network.inverters.ratings[capability.inverter]);
            let share = (available / rating).min(available.splat(1.0));
            *range = (capability.low.at(share) * rating, capability.high.at(share) * rating);
        }
    }
}

/// A rule for the next output, before ramp limits and protection.
pub trait Law<R: Real>: Copy {
    /// A law sets either q or, if this is true, a limit on p.
    const LIMITS_P: bool = false;

    fn next_q(&self, plate: Nameplate, q: R, available: R, vm: R) -> R;

    /// The active power wanted, before the rating limits it. `memory` is the law's to use.
    #[inline(always)]
    fn next_p(&self, _rating: f64, available: R, _vm: R, _memory: &mut R) -> R {
        available
    }
}

/// `value + change`, unless `value` is as good as at rest.
#[inline(always)]
fn settle<R: Real>(value: R, change: R, leak: f64, rating: f64) -> R {
    value.replace(change.abs().above(value.splat(AT_REST * leak) * value.splat(rating)), value + change)
}

/// The square of what the rating leaves beside `power`.
#[inline(always)]
pub fn room_sqr<R: Real>(power: R, rating: f64) -> R {
    (power.splat(rating) * power.splat(rating)).minus(power, power)
}

/// `value` cut to what the rating leaves beside `other`. The square root is taken only if needed.
#[inline(always)]
pub fn within_rating<R: Real>(value: R, other: R, rating: f64) -> R {
    let room_sqr = room_sqr(other, rating);
    let over = (value * value).above(room_sqr);
    if over.any() {
        let zero = value.splat(0.0);
        let room = room_sqr.max(zero).sqrt();
        value.replace(over, value.clamp(zero - room, room))
    } else {
        value
    }
}

#[derive(Clone, Copy)]
pub struct Idle;

impl<R: Real> Law<R> for Idle {
    #[inline(always)]
    fn next_q(&self, _: Nameplate, _: R, _: R, vm: R) -> R {
        vm.splat(0.0)
    }
}

/// Equation 19a, with a deadband.
impl<R: Real> Law<R> for Gains {
    #[inline(always)]
    fn next_q(&self, Nameplate { rating, .. }: Nameplate, q: R, _: R, vm: R) -> R {
        let error = vm.clamp(vm.splat(1.0 - self.deadband), vm.splat(1.0 + self.deadband)) - vm;
        let pull = error * vm.splat(self.eta).plus(vm.splat(self.eta_per_rating), vm.splat(rating));
        settle(q, pull.minus(vm.splat(self.leak), q), self.leak, rating)
    }
}

impl<R: Real> Law<R> for Band {
    #[inline(always)]
    fn next_q(&self, plate: Nameplate, q: R, _: R, vm: R) -> R {
        let (zero, one) = (vm.splat(0.0), vm.splat(1.0));
        let error = vm.clamp(vm.splat(self.low), vm.splat(self.high)) - vm;
        let share = (error * vm.splat(self.steepness)).clamp(zero - one, one);
        let inject = (vm.splat(self.inject) * vm.splat(plate.rating)).min(vm.splat(plate.q_max));
        let absorb = (vm.splat(self.absorb) * vm.splat(plate.rating)).min(vm.splat(-plate.q_min));
        let target = share * inject.replace(share.below(zero), absorb);
        settle(q, (target - q) * vm.splat(self.leak), self.leak, plate.rating)
    }
}

#[derive(Clone, Copy)]
pub struct VoltVar<'a> {
    pub curve: &'a Curve,
    pub leak: f64,
    pub active_priority: bool,
}

impl<R: Real> Law<R> for VoltVar<'_> {
    #[inline(always)]
    fn next_q(&self, Nameplate { rating, .. }: Nameplate, q: R, available: R, vm: R) -> R {
        let gap = self.curve.at(vm) * vm.splat(rating) - q;
        let q = settle(q, gap * vm.splat(self.leak), self.leak, rating);
        if self.active_priority { within_rating(q, available, rating) } else { q }
    }
}

#[derive(Clone, Copy)]
pub struct PowerFactor<'a> {
    pub curve: &'a Curve,
    pub sign: f64,
}

impl<R: Real> Law<R> for PowerFactor<'_> {
    #[inline(always)]
    fn next_q(&self, Nameplate { rating, .. }: Nameplate, _: R, available: R, vm: R) -> R {
        let (one, rating) = (vm.splat(1.0), vm.splat(rating));
        let cos = self.curve.at(available / rating).min(one);
        let apparent = (available / cos).min(rating);
        apparent * one.minus(cos, cos).sqrt() * vm.splat(self.sign)
    }
}

#[derive(Clone, Copy)]
pub struct VoltWatt<'a> {
    pub curve: &'a Curve,
    pub leak: f64,
}

impl<R: Real> Law<R> for VoltWatt<'_> {
    const LIMITS_P: bool = true;

    #[inline(always)]
    fn next_q(&self, _: Nameplate, _: R, _: R, vm: R) -> R {
        vm.splat(0.0)
    }

    /// `cut` is how far the power limit lies below the rating.
    #[inline(always)]
    fn next_p(&self, rating: f64, available: R, vm: R, cut: &mut R) -> R {
        let full = vm.splat(rating);
        let gap = full.minus(self.curve.at(vm), full) - *cut;
        *cut = settle(*cut, gap * vm.splat(self.leak), self.leak, rating);
        available.min(full - *cut)
    }
}
