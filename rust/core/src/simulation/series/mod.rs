//! The steady states of many cases over the same chosen rows of the profiles, reduced to what a planning study needs.
//!
//! A case is a law, the measurement errors and the inverters' sizes, and each lane holds one. Rows make up blocks, over
//! which voltages are averaged, and blocks make up weeks, in which a supply standard ranks those means (`ranking`).
//! Each week starts afresh, so weeks and registers are shared among the threads without changing a result.
//!
//! Regulators act in time where a row follows the one before, and settle after a gap. With a band edge they are
//! placed anew for each block, which makes a block's result independent of the others that were chosen.

mod ranking;
mod sums;

use std::ops::Range;

use rayon::prelude::*;

use super::signals::Signals;
use crate::control::Outputs;
use crate::equilibrium::{AcPlant, Installations, Solver};
use crate::error::require;
use crate::lanes::{Kernel, Mask, Real, run_wide, width};
use crate::laws::Law;
use crate::powerflow::{Flow, Network};
use crate::regulators::{Regulators, Timing};
use crate::{Progress, Result};
use ranking::Ranking;
pub use sums::CaseResult;
use sums::Sums;

const HOUR_MS: f64 = 3_600_000.0;
/// Enough to keep all threads busy. It does not depend on their number, so neither does the rounding of the sums.
const MIN_TASKS: usize = 32;

/// Times are in ms from the start of the signals.
pub struct Rows<'a> {
    pub starts_ms: &'a [i64],
    pub ends_ms: &'a [i64],
    /// When each row's inputs are read.
    pub inputs_ms: &'a [i64],
    /// The time that each row stands for in the energies.
    pub hours: &'a [f64],
    /// Each row's switching state.
    pub topologies: &'a [i64],
    /// The row after the last of each block, and the block after the last of each week.
    pub block_ends: &'a [i64],
    pub week_ends: &'a [i64],
    /// (weeks, 2): the highest mean but so many, and the lowest but so many, must keep the limits.
    pub tolerated: &'a [i64],
    /// The time of day at time 0.
    pub clock_ms: i64,
}

pub struct Request<'a> {
    /// (watched buses, 4), a limit for each of the rules of `ranking`.
    pub limits_pu: &'a [f64],
    pub tolerance_pu: f64,
    /// The edge of their bands at which regulators stand: the top (1), the bottom (-1), or wherever they end up (0).
    pub band_edge: f64,
    /// The number of branches if their loading is wanted, or else 0.
    pub branches: usize,
    /// Whether each row's own values are wanted.
    pub by_row: bool,
}

impl Rows<'_> {
    fn span(ends: &[i64], index: usize) -> Range<usize> {
        index.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[index] as usize
    }

    fn check(&self, topologies: usize) -> Result<()> {
        let count = self.starts_ms.len();
        let ends_at = |ends: &[i64], last: usize| {
            ends.first() > Some(&0) && ends.is_sorted_by(|a, b| a < b) && ends.last() == Some(&(last as i64))
        };
        require(
            [self.ends_ms.len(), self.inputs_ms.len(), self.hours.len(), self.topologies.len()] == [count; 4]
                && self.starts_ms.iter().zip(self.ends_ms).all(|(start, end)| start < end)
                && self.topologies.iter().all(|topology| (0..topologies as i64).contains(topology))
                && ends_at(self.block_ends, count)
                && ends_at(self.week_ends, self.block_ends.len())
                && self.tolerated.len() == 2 * self.week_ends.len()
                && self.tolerated.iter().all(|tolerated| (0..100_000).contains(tolerated)),
            "the rows do not fit together",
        )
    }
}

pub struct Series<'a> {
    pub networks: Vec<&'a Network>,
    pub signals: &'a Signals<'a>,
    pub rows: Rows<'a>,
    pub cases: usize,
    /// An inverter's size also scales its available power.
    pub installations: Installations<'a>,
    pub request: Request<'a>,
}

impl Series<'_> {
    fn check(&self) -> Result<()> {
        self.rows.check(self.networks.len())?;
        let sizes = |n: &Network| (n.channels(), n.inverters.count(), n.watched_nodes.len(), n.regulators.len());
        let (channels, inverters, watched, _) = sizes(self.networks[0]);
        let mut monitors = self.networks.iter().flat_map(|network| network.monitors.iter().flatten());
        require(
            self.networks.iter().all(|network| sizes(network) == sizes(self.networks[0]))
                && self.request.limits_pu.len() == ranking::RULES * watched
                && (self.request.branches == 0 || monitors.all(|monitor| monitor.branch < self.request.branches)),
            "the request does not fit the network",
        )?;
        self.signals.check(channels)?;
        self.installations.check(self.cases, inverters)
    }

    /// One result for each case. `progress` counts the rows of each case.
    pub fn solve(&self, progress: &Progress) -> Result<Vec<CaseResult>> {
        self.check()?;
        let (weeks, registers) = (self.rows.week_ends.len(), self.cases.div_ceil(width()));
        let parts = MIN_TASKS.div_ceil(self.cases.div_ceil(8).max(1)).min(weeks);
        let by_register = (0..registers).into_par_iter().map(|register| {
            let cases = register * width()..self.cases.min((register + 1) * width());
            let tasks = (0..parts).into_par_iter().map(|part| {
                let weeks = part * weeks / parts..(part + 1) * weeks / parts;
                run_wide(Task { series: self, cases: cases.clone(), weeks, progress })
            });
            let joined = tasks.collect::<Result<Vec<_>>>()?.into_iter().reduce(|mut earlier, later| {
                earlier.iter_mut().zip(later).for_each(|(case, more)| case.append(more));
                earlier
            });
            Ok(joined.unwrap_or_default())
        });
        Ok(by_register.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

/// One register of cases over some weeks.
struct Task<'a> {
    series: &'a Series<'a>,
    cases: Range<usize>,
    weeks: Range<usize>,
    progress: &'a Progress,
}

impl Kernel for Task<'_> {
    type Output = Result<Vec<CaseResult>>;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> Self::Output {
        let Self { series, cases, weeks, progress } = self;
        let (rows, request, network) = (&series.rows, &series.request, series.networks[0]);
        let mut state = State::new(series, cases.clone(), zero);
        let mut sums = Sums::new(network, request, cases.len(), zero);
        let mut ranking = Ranking::new(network, request.limits_pu, zero);
        for week in weeks {
            ranking.begin_week([0, 1].map(|side| rows.tolerated[2 * week + side] as usize));
            let (blocks, mut alive) = (Rows::span(rows.week_ends, week), zero.mask(true));
            for block in blocks.clone() {
                let span = Rows::span(rows.block_ends, block);
                progress.advance((span.len() * cases.len()) as u64)?;
                for row in span.clone() {
                    let begins_block = row == span.start;
                    let (failed, changed) =
                        state.solve(row, begins_block && block == blocks.start, begins_block, alive);
                    alive = alive & !failed;
                    let excesses = ranking.add_row(&state.flow, (rows.ends_ms[row] - rows.starts_ms[row]) as f64);
                    if changed {
                        sums.read_loading(row, &mut state.flow);
                    }
                    sums.add_row(row, rows.hours[row], (&state.flow, &state.outputs), excesses, failed);
                }
                ranking.end_block(block);
            }
            sums.add_week(&ranking.end_week());
        }
        Ok(sums.into_results(&ranking.by_bus))
    }
}

/// The network and the inverters of one register.
struct State<'a, R: Real> {
    series: &'a Series<'a>,
    flow: Flow<'a, R>,
    outputs: Outputs<R>,
    solver: Solver<R>,
    regulators: Regulators,
    law: Law<R>,
    biases: Vec<R>,
    channels: Vec<R>,
    zero: R,
}

impl<'a, R: Real> State<'a, R> {
    #[inline(always)]
    fn new(series: &'a Series<'a>, cases: Range<usize>, zero: R) -> Self {
        let (network, installations) = (series.networks[0], &series.installations);
        let (flow, mut outputs) = (Flow::new(network, zero), Outputs::new(&network.inverters, zero));
        let (count, mut biases) = (network.inverters.count(), Vec::new());
        installations.load(cases.clone(), count, [&mut biases, &mut outputs.sizes], zero);
        Self {
            series,
            regulators: Regulators::new(&flow),
            flow,
            outputs,
            solver: Solver::new(count, zero),
            law: installations.law(cases, zero),
            biases,
            channels: vec![zero; network.channels()],
            zero,
        }
    }

    /// Returns the lanes that found no steady state, and whether anything may have changed since the row before.
    #[inline(always)]
    fn solve(&mut self, row: usize, begins_week: bool, begins_block: bool, alive: R::Mask) -> (R::Mask, bool) {
        let (rows, request) = (&self.series.rows, &self.series.request);
        let restarts = begins_week || rows.topologies[row] != rows.topologies[row - 1];
        if restarts {
            self.flow = Flow::new(self.series.networks[rows.topologies[row] as usize], self.zero);
            self.regulators = Regulators::new(&self.flow);
            self.solver.restart();
            self.outputs.p.fill(self.zero);
            self.outputs.q.fill(self.zero);
        }
        let (regulated, new_inputs) =
            (!self.flow.network.regulators.is_empty(), restarts || rows.inputs_ms[row] != rows.inputs_ms[row - 1]);
        if new_inputs {
            self.take_inputs(rows.inputs_ms[row]);
        }
        if !alive.any() || !(new_inputs || regulated) {
            return (self.zero.mask(false), false);
        }
        if !regulated {
            let tolerance_pu = self.zero.splat(request.tolerance_pu);
            let mut plant = AcPlant::new(&mut self.flow, &mut self.outputs, &self.law, &self.biases, tolerance_pu);
            return (plant.settle(&mut self.solver, alive), true);
        }
        let hours = [(rows.clock_ms + rows.starts_ms[row]) as f64 / HOUR_MS];
        let mut failed = self.zero.mask(false);
        let seeks_edge = begins_block && request.band_edge != 0.0;
        if seeks_edge {
            for (index, element) in self.flow.network.equipment.elements.iter().enumerate() {
                (0..R::WIDTH).for_each(|lane| self.flow.taps.set(index, lane, element.start));
            }
            // The inverters' answer to a tap can bring a position beyond the edge back inside the band.
            for offset in [2.0, 1.0] {
                self.regulators.seek_band_edge(&mut self.flow, offset * request.band_edge);
                self.flow.move_taps();
                failed = failed | self.settle_with(Timing::Timeless, &hours, alive & !failed);
            }
            self.regulators.seek_band_edge(&mut self.flow, 0.0);
        }
        if seeks_edge || restarts || rows.starts_ms[row] != rows.ends_ms[row - 1] {
            failed = failed | self.settle_with(Timing::Timeless, &hours, alive & !failed);
        } else {
            let (from_ms, to_ms) = (rows.starts_ms[row] as f64, rows.ends_ms[row] as f64);
            failed = self.settle_with(Timing::Within { from_ms, to_ms }, &hours, alive);
        }
        (failed, true)
    }

    #[inline(always)]
    fn take_inputs(&mut self, time_ms: i64) {
        let (zero, signals, channels) = (self.zero, self.series.signals, &mut self.channels[..]);
        for (channel, &constant) in channels.iter_mut().zip(signals.constants) {
            *channel = zero.splat(constant);
        }
        for table in &signals.tables {
            let row = table.row_at(time_ms);
            let share = table.progress(row, time_ms).map_or(0.0, |progress| progress.0);
            table.feed(
                row,
                share,
                #[inline(always)]
                |channel, value| channels[channel] = zero.splat(value),
            );
        }
        for (&device, &size) in self.flow.network.inverters.devices.iter().zip(&self.outputs.sizes) {
            channels[device] = channels[device] * size;
        }
        self.outputs.inject(&mut self.flow, channels);
    }

    #[inline(never)]
    fn settle_with(&mut self, timing: Timing, hours: &[f64], active: R::Mask) -> R::Mask {
        self.zero.enter(
            #[inline(always)]
            || {
                let tolerance_pu = self.zero.splat(self.series.request.tolerance_pu);
                let mut plant = AcPlant::new(&mut self.flow, &mut self.outputs, &self.law, &self.biases, tolerance_pu);
                plant.settle_with(&mut self.solver, &mut self.regulators, (timing, hours), active)
            },
        )
    }
}
