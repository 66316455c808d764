//! Whether single precision will do for a network. Switches, ideal sources and floating windings can take more
//! digits than it has, so it is tried.

use super::{BATCH_STEP_PU, Flow, Network};
use crate::lanes::{Complex, Kernel, Mask, Precision, Real};

/// Of the losses, and of a branch's rating.
const SHARE_ALLOWED: f64 = 2e-4;
const SOURCE_SHIFT_PU: f64 = 0.01;

struct Trial<'a> {
    network: &'a Network,
    channels: &'a [f64],
    gauged: bool,
}

impl Kernel for Trial<'_> {
    /// The voltages, the losses and the loadings.
    type Output = Option<(Vec<f64>, f64, Vec<f64>)>;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> Self::Output {
        let (network, mut channels) = (self.network, vec![zero; self.channels.len()]);
        for (index, (channel, &value)) in channels.iter_mut().zip(self.channels).enumerate() {
            *channel = zero.splat(if index < 2 * network.devices.len() { value } else { SOURCE_SHIFT_PU });
        }
        let mut flow = Flow::new(network, zero);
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
        for gauge in network.gauges.iter().flatten().filter(|_| self.gauged) {
            loadings.push(gauge.terms.read(&deviations, zero).lane(0).norm_sqr().sqrt());
        }
        Some((flow.vm.iter().map(|vm| vm.lane(0)).collect(), flow.losses.lane(0), loadings))
    }
}

/// The largest error of a voltage near these inputs. None if the losses, or the loadings if `gauged`, are off.
pub fn error_of_single_precision(network: &Network, channels: &[f64], gauged: bool) -> Option<f64> {
    let solved = |precision: Precision| precision.run(Trial { network, channels, gauged });
    let (exact, rounded) = (solved(Precision::Double)?, solved(Precision::Single)?);
    let gap = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    let near =
        (exact.1 - rounded.1).abs() <= SHARE_ALLOWED * exact.1.abs() && gap(&exact.2, &rounded.2) <= SHARE_ALLOWED;
    near.then(|| gap(&exact.0, &rounded.0))
}
