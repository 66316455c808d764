//! The AC steady state of many independent cases, across lanes and threads.

use std::ops::Range;

use ndarray::Array2;

use super::{AcPlant, Solver};
use crate::control::Outputs;
use crate::error::require;
use crate::lanes::{Kernel, Real, run_wide};
use crate::laws::Law;
use crate::powerflow::batch::{Cases, Share, in_shares};
use crate::powerflow::{Flow, Network};
use crate::regulators::Timing;
use crate::{Progress, Result};

/// An inverter that is not there has this size, since a rating is divided by.
const MIN_SIZE: f64 = 1e-30;

/// The inverters of each case.
pub struct Installations<'a> {
    /// One for all cases, or one for each. They differ only in their numbers.
    pub laws: Vec<Law<f64>>,
    /// (cases, inverters), or empty for none: the measurement errors in pu.
    pub biases: &'a [f64],
    /// (cases, inverters), or empty for 1: each one's multiple of its rating and reactive limits. Its available power
    /// comes from the case.
    pub sizes: &'a [f64],
}

impl Installations<'_> {
    pub(crate) fn check(&self, cases: usize, inverters: usize) -> Result<()> {
        require(
            [1, cases].contains(&self.laws.len())
                && self.laws.iter().all(|law| law.map(|_| ()) == self.laws[0].map(|_| ()))
                && [self.biases, self.sizes].iter().all(|values| [0, cases * inverters].contains(&values.len()))
                && self.sizes.iter().all(|&size| size >= 0.0),
            "the installations do not fit the cases",
        )
    }

    /// A lane for each of `cases`. Lanes past the end repeat the last.
    pub(crate) fn law<R: Real>(&self, cases: Range<usize>, zero: R) -> Law<R> {
        Law::in_lanes(zero, |lane| &self.laws[(cases.start + lane).min(cases.end - 1).min(self.laws.len() - 1)])
    }

    /// The same for the measurement errors and the sizes.
    pub(crate) fn load<R: Real>(&self, cases: Range<usize>, inverters: usize, into: [&mut Vec<R>; 2], zero: R) {
        for (registers, (values, least)) in into.into_iter().zip([(self.biases, f64::MIN), (self.sizes, MIN_SIZE)]) {
            registers.resize(inverters.min(values.len()), zero);
            for (inverter, register) in registers.iter_mut().enumerate() {
                for lane in 0..R::WIDTH {
                    let case = (cases.start + lane).min(cases.end - 1);
                    register.set_lane(lane, values[case * inverters + inverter].max(least));
                }
            }
        }
    }
}

/// One column a case: each watched voltage, each inverter's `q`, each regulator's position, and the iterations taken.
/// All but the last are NaN where there is no steady state, and so is a bus without supply.
pub fn ac(
    network: &Network,
    cases: &Cases,
    installations: &Installations,
    tolerance_pu: f64,
    progress: &Progress,
) -> Result<Array2<f64>> {
    cases.check(network)?;
    installations.check(cases.count, network.inverters.count())?;
    let rows = network.watched_nodes.len() + network.inverters.count() + network.regulators.len() + 1;
    in_shares(rows, cases.count, progress, |share| run_wide(Ac { network, cases, installations, tolerance_pu, share }))
}

struct Ac<'a, 'b> {
    network: &'a Network,
    cases: &'a Cases<'a>,
    installations: &'a Installations<'a>,
    tolerance_pu: f64,
    share: Share<'b>,
}

impl Kernel for Ac<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<R: Real>(self, zero: R) {
        let Self { network, cases, installations, tolerance_pu, mut share } = self;
        let (count, nan, tolerance_pu) = (network.inverters.count(), zero.splat(f64::NAN), zero.splat(tolerance_pu));
        let (mut flow, mut outputs) = (Flow::new(network, zero), Outputs::new(&network.inverters, zero));
        let (mut solver, mut channels) = (Solver::new(count, zero), cases.channels(zero));
        let (mut law, mut own_biases) = (installations.law(0..1, zero), Vec::new());
        for column in (0..share.out.ncols()).step_by(R::WIDTH) {
            let first = share.first_case + column;
            if installations.laws.len() > 1 {
                law = installations.law(first..cases.count, zero);
            }
            installations.load(first..cases.count, count, [&mut own_biases, &mut outputs.sizes], zero);
            cases.load(first, &mut channels);
            outputs.p.fill(zero);
            outputs.q.fill(zero);
            flow.restart();
            solver.restart();
            outputs.inject(&mut flow, &channels);
            let regulators = cases.place_taps(first, &mut flow);
            let mut plant = AcPlant::new(&mut flow, &mut outputs, &law, &own_biases, tolerance_pu);
            let failed = match regulators {
                Some((mut regulators, hours)) => {
                    plant.settle_with(&mut solver, &mut regulators, (Timing::Timeless, hours), zero.mask(true))
                }
                None => plant.settle(&mut solver, zero.mask(true)),
            };
            flow.vm[network.unsupplied()] = nan;
            for (row, &node) in network.watched_nodes.iter().enumerate() {
                share.store(row, column, flow.vm[node].replace(failed, nan));
            }
            for (row, value) in outputs.q.iter().chain(&flow.taps.positions).enumerate() {
                share.store(network.watched_nodes.len() + row, column, value.replace(failed, nan));
            }
            share.store(share.out.nrows() - 1, column, solver.iterations);
        }
    }
}
