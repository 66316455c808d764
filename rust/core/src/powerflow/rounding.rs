//! Whether single precision will do for a network. Switches, ideal sources and floating windings can take more
//! digits than it has, so one case is solved both ways.

use super::{BATCH_STEP_PU, Flow, Network};
use crate::lanes::{Complex, Kernel, Mask, Precision, Real};
use crate::regulators::Regulator;

/// Of the losses, of a branch's rating, and of what a regulator reads.
const SHARE_ALLOWED: f64 = 2e-4;
const SOURCE_SHIFT_PU: f64 = 0.01;
/// Rounding grows with the distance from the positions that the factors are for, so regulators are tried far from them.
const MOVES: [f64; 3] = [0.0, 8.0, -8.0];

struct PrecisionProbe<'a> {
    network: &'a Network,
    channels: &'a [f64],
    monitored: bool,
    /// The steps by which all taps and banks are moved, as far as they go.
    moves: f64,
}

struct Probed {
    vm: Vec<f64>,
    losses: f64,
    loadings: Vec<f64>,
    readings: Vec<nalgebra::Complex<f64>>,
}

impl Kernel for PrecisionProbe<'_> {
    type Output = Option<Probed>;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> Self::Output {
        let (network, mut channels) = (self.network, vec![zero; self.channels.len()]);
        for (index, (channel, &value)) in channels.iter_mut().zip(self.channels).enumerate() {
            *channel = zero.splat(if index < 2 * network.devices.len() { value } else { SOURCE_SHIFT_PU });
        }
        let mut flow = Flow::new(network, zero);
        for (index, element) in network.equipment.elements.iter().enumerate() {
            (0..R::WIDTH).for_each(|lane| flow.taps.set(index, lane, element.start + self.moves));
        }
        flow.move_taps();
        flow.inject(&channels);
        for (&node, &rating) in network.inverters.nodes.iter().zip(&network.inverters.ratings) {
            let power = &mut flow.power[node];
            *power = *power
                + Complex { re: zero.splat(0.2), im: zero.splat(-0.3) }.times(Complex { re: rating, im: 0.0.into() });
        }
        if flow.solve(zero.mask(true), zero.splat(BATCH_STEP_PU)).any() {
            return None;
        }
        let (mut deviations, mut loadings) = (vec![Complex::zero(zero); network.metered()], Vec::new());
        flow.deviations(&mut deviations);
        for monitor in network.monitors.iter().flatten().filter(|_| self.monitored) {
            loadings.push(monitor.terms.read(&deviations, zero).lane(0).norm_sqr().sqrt());
        }
        let readings = flow.taps.readings.iter().map(|reading| reading.lane(0)).collect();
        Some(Probed {
            vm: flow.vm.iter().map(|vm| vm.lane(0)).collect(),
            losses: flow.losses.lane(0),
            loadings,
            readings,
        })
    }
}

/// The largest error of a voltage near these inputs. None if the losses, the regulators' readings or positions, or the
/// loadings if `monitored`, are off.
pub fn error_of_single_precision(network: &Network, channels: &[f64], monitored: bool) -> Option<f64> {
    let whole_positions = network.equipment.elements.iter().all(|element| element.start.fract() == 0.0)
        && network.regulators.iter().all(Regulator::takes_whole_steps);
    let gap = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    let error = |largest: f64, &moves: &f64| {
        let solved = |precision: Precision| precision.run(PrecisionProbe { network, channels, monitored, moves });
        let (exact, rounded) = (solved(Precision::Double)?, solved(Precision::Single)?);
        let near = (exact.losses - rounded.losses).abs() <= SHARE_ALLOWED * exact.losses.abs()
            && gap(&exact.loadings, &rounded.loadings) <= SHARE_ALLOWED
            && exact.readings.iter().zip(&rounded.readings).all(|(a, b)| (a - b).norm() <= SHARE_ALLOWED * a.norm());
        near.then(|| largest.max(gap(&exact.vm, &rounded.vm)))
    };
    let tried = if network.regulators.is_empty() { &MOVES[..1] } else { &MOVES };
    whole_positions.then(|| tried.iter().try_fold(0.0, error))?
}
