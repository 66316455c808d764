//! The energies and loadings of one register, and each case's result.

use super::Request;
use super::ranking::{RULES, Week};
use crate::control::Outputs;
use crate::lanes::{Complex, Mask, Real};
use crate::powerflow::{Flow, Network};

/// Energies are in per unit times hours. None of it may be used if there is a `failed_row`.
#[derive(Default)]
pub struct CaseResult {
    /// The first that has no steady state.
    pub failed_row: Option<usize>,
    /// (weeks, [reactive energy, losses, curtailed, available, the inverters' highest voltage of a row and of a mean])
    pub weeks: Vec<f64>,
    /// (weeks, rules, [excess, bus, block])
    pub rules: Vec<f64>,
    /// (inverters, [curtailed, available])
    pub inverters: Vec<f64>,
    /// (watched buses, rules): the largest excess in any week.
    pub buses: Vec<f64>,
    /// (branches, [the highest loading as a share of the rating, its row])
    pub branches: Vec<f64>,
    /// (rows, [excess over, excess under, loading of lines, loading of transformers, curtailed power]), if asked for.
    pub rows: Vec<f64>,
}

impl CaseResult {
    /// Adds the weeks that follow.
    pub(super) fn append(&mut self, later: Self) {
        self.failed_row = self.failed_row.or(later.failed_row);
        self.weeks.extend(later.weeks);
        self.rules.extend(later.rules);
        self.rows.extend(later.rows);
        self.inverters.iter_mut().zip(later.inverters).for_each(|(energy, more)| *energy += more);
        self.buses.iter_mut().zip(later.buses).for_each(|(excess, other)| *excess = excess.max(other));
        for (peak, &other) in self.branches.as_chunks_mut::<2>().0.iter_mut().zip(later.branches.as_chunks().0) {
            *peak = if other[0] > peak[0] { other } else { *peak };
        }
    }
}

pub struct Sums<R> {
    results: Vec<CaseResult>,
    by_row: bool,
    week: [R; 4],
    inverters: Vec<[R; 2]>,
    /// The square of each branch's highest loading, and its row.
    branches: Vec<[R; 2]>,
    /// The square of the present loading of lines and of transformers.
    loading: [R; 2],
    deviations: Vec<Complex<R>>,
    zero: R,
}

impl<R: Real> Sums<R> {
    #[inline(always)]
    pub fn new(network: &Network, request: &Request, cases: usize, zero: R) -> Self {
        Self {
            results: (0..cases).map(|_| CaseResult::default()).collect(),
            by_row: request.by_row,
            week: [zero; 4],
            inverters: vec![[zero; 2]; network.inverters.count()],
            branches: vec![[zero; 2]; request.branches],
            loading: [zero; 2],
            deviations: Vec::new(),
            zero,
        }
    }

    #[inline(always)]
    pub fn read_loading(&mut self, row: usize, flow: &mut Flow<R>) {
        if self.branches.is_empty() {
            return;
        }
        let (zero, row) = (self.zero, self.zero.splat(row as f64));
        self.deviations.resize(flow.network.metered(), Complex::zero(zero));
        flow.deviations(&mut self.deviations);
        for (monitors, highest) in flow.network.monitors.iter().zip(&mut self.loading) {
            *highest = zero;
            for monitor in monitors {
                let square = monitor.terms.read(&self.deviations, zero).norm_sqr();
                let [peak, when] = &mut self.branches[monitor.branch];
                (*when, *peak, *highest) =
                    (when.replace(square.above(*peak), row), peak.max(square), highest.max(square));
            }
        }
    }

    #[inline(always)]
    pub fn add_row(
        &mut self,
        row: usize,
        hours: f64,
        state: (&Flow<R>, &Outputs<R>),
        excesses: [R; 2],
        failed: R::Mask,
    ) {
        let (zero, hours, (flow, outputs)) = (self.zero, self.zero.splat(hours), state);
        let [mut reactive, mut curtailed, mut available] = [zero; 3];
        let powers = outputs.available.iter().zip(&outputs.p).zip(&outputs.q);
        for (((&own, &p), &q), [own_curtailed, own_available]) in powers.zip(&mut self.inverters) {
            (*own_curtailed, *own_available) = (own_curtailed.plus(own - p, hours), own_available.plus(own, hours));
            (reactive, curtailed, available) = (reactive + q.abs(), curtailed + (own - p), available + own);
        }
        for (energy, power) in self.week.iter_mut().zip([reactive, flow.losses, curtailed, available]) {
            *energy = energy.plus(power, hours);
        }
        if failed.any() {
            let failed = zero.splat(1.0).only(failed);
            for (lane, result) in self.results.iter_mut().enumerate() {
                result.failed_row = result.failed_row.or((failed.lane(lane) > 0.0).then_some(row));
            }
        }
        if self.by_row {
            let values = [excesses[0], excesses[1], self.loading[0].sqrt(), self.loading[1].sqrt(), curtailed];
            for (lane, result) in self.results.iter_mut().enumerate() {
                result.rows.extend(lane_of(&values, lane));
            }
        }
    }

    #[inline(always)]
    pub fn add_week(&mut self, week: &Week<R>) {
        let energies = std::mem::replace(&mut self.week, [self.zero; 4]);
        for (lane, result) in self.results.iter_mut().enumerate() {
            result.weeks.extend(lane_of(&energies, lane).chain(lane_of(&week.inverter_peaks, lane)));
            result.rules.extend(lane_of(week.rules.as_flattened(), lane));
        }
    }

    pub fn into_results(mut self, by_bus: &[[R; RULES]]) -> Vec<CaseResult> {
        for (lane, result) in self.results.iter_mut().enumerate() {
            result.inverters.extend(lane_of(self.inverters.as_flattened(), lane));
            result.buses.extend(lane_of(by_bus.as_flattened(), lane));
            result
                .branches
                .extend(self.branches.iter().flat_map(|[peak, row]| [peak.lane(lane).sqrt(), row.lane(lane)]));
        }
        self.results
    }
}

fn lane_of<R: Real>(registers: &[R], lane: usize) -> impl Iterator<Item = f64> {
    registers.iter().map(move |register| register.lane(lane))
}
