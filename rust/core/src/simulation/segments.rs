//! One control on many short segments of one interval, one to a lane: what tuning judges a curve by.

use rayon::prelude::*;
use serde::Deserialize;

use super::Scenario;
use super::closed_loop::ClosedLoop;
use super::days::{DayModel, Days};
use crate::control::Control;
use crate::error::require;
use crate::lanes::{Kernel, Real};
use crate::{Progress, Result};

/// The scenario has one interval, as long as a segment, and one switching state.
#[derive(Deserialize)]
pub struct SegmentPlan {
    /// The model's interval.
    pub interval: usize,
    /// Draws before a segment, unprotected and not counted, in which the inverters approach their steady state.
    pub warm_up: u64,
    pub max_warm_up: u64,
    /// Whether regulators begin at the top of their bands (1) or at the bottom (-1), if the run is `settled`.
    pub band_edge: f64,
    /// For each segment: the seed of its errors, and the block and offset (ms) at which it begins in the past.
    pub streams: Vec<u64>,
    pub starts: Vec<(usize, i64)>,
}

/// Of a segment: the reactive, lost and curtailed energy; the trips; the inverters that stayed above the
/// sustained level throughout; then, as pairs for [above, below], the mean and the largest excess over a
/// limit, the inverters' farthest voltage, and their farthest measurement. All NaN if it diverged.
pub const VALUES: usize = 13;

/// Regulators seek the edge of their bands in these stages. They come from beyond it, since the inverters' answer to a
/// step can make room for that step.
const BAND_EDGE_OFFSETS: [f64; 3] = [2.0, 1.0, 0.0];

#[derive(Default)]
pub struct SegmentResults {
    /// (segments, VALUES)
    pub values: Vec<f64>,
    /// (segments, places, [above, below]): steps in violation, with those that a tripped inverter must still stay off.
    pub breaches: Vec<u32>,
}

pub fn simulate_segments(
    scenario: &Scenario,
    model: &DayModel,
    control: &Control,
    plan: &SegmentPlan,
    progress: &Progress,
) -> Result<SegmentResults> {
    model.check(model.intervals(), scenario.topologies[0])?;
    require(
        plan.interval < model.intervals()
            && plan.streams.len() == plan.starts.len()
            && plan.warm_up <= plan.max_warm_up
            && scenario.settings.interval_ends.len() == 1,
        "the segments do not fit the study",
    )?;
    let precision =
        scenario.precision(std::slice::from_ref(control), scenario.steps(), model.forecast_of(plan.interval));
    let groups = plan.streams.par_chunks(precision.width()).zip(plan.starts.par_chunks(precision.width()));
    let results = groups.map(|(streams, starts)| {
        progress.advance(streams.len() as u64)?;
        Ok(precision.run(SegmentLanes { scenario, model, control, plan, streams, starts }))
    });
    results.try_reduce(SegmentResults::default, |mut earlier, later| {
        earlier.values.extend(later.values);
        earlier.breaches.extend(later.breaches);
        Ok(earlier)
    })
}

struct SegmentLanes<'a> {
    scenario: &'a Scenario<'a>,
    model: &'a DayModel<'a>,
    control: &'a Control,
    plan: &'a SegmentPlan,
    streams: &'a [u64],
    starts: &'a [(usize, i64)],
}

/// What is seen just after each change of the inputs, when the inverters have not yet answered it.
struct VoltageSamples<R> {
    samples: f64,
    excess_sums: [R; 2],
    excess_peaks: [R; 2],
    /// The highest, then minus the lowest.
    voltages: [R; 2],
    readings: [R; 2],
    /// The lowest voltage of each inverter and the sum of its voltages.
    by_inverter: Vec<[R; 2]>,
}

impl<R: Real> VoltageSamples<R> {
    #[inline(always)]
    fn new(inverters: usize, zero: R) -> Self {
        let (nothing, by_inverter) =
            ([zero.splat(f64::NEG_INFINITY); 2], vec![[zero.splat(f64::INFINITY), zero]; inverters]);
        Self {
            samples: 0.0,
            excess_sums: [zero; 2],
            excess_peaks: nothing,
            voltages: nothing,
            readings: nothing,
            by_inverter,
        }
    }

    #[inline(always)]
    fn sample(&mut self, closed_loop: &ClosedLoop<R>, zero: R) {
        let (flow, excess) = (&closed_loop.flow, closed_loop.tally.breaches.excess(&closed_loop.flow, zero));
        self.samples += 1.0;
        for (side, excess) in excess.into_iter().enumerate() {
            self.excess_sums[side] = self.excess_sums[side] + excess;
            self.excess_peaks[side] = self.excess_peaks[side].max(excess);
        }
        for (index, (&node, [lowest, sum])) in
            flow.network.inverters.nodes.iter().zip(&mut self.by_inverter).enumerate()
        {
            let [highs, lows] = &flow.network.inverters.extreme_nodes;
            let (vm, low_vm) = (flow.vm[highs[index]], flow.vm[lows[index]]);
            let reading = flow.vm[node] + closed_loop.sensors.biases.get(index).copied().unwrap_or(zero);
            (*lowest, *sum) = (lowest.min(vm), *sum + vm);
            self.voltages = [self.voltages[0].max(vm), self.voltages[1].max(zero - low_vm)];
            self.readings = [self.readings[0].max(reading), self.readings[1].max(zero - reading)];
        }
    }
}

impl Kernel for SegmentLanes<'_> {
    type Output = SegmentResults;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> SegmentResults {
        let Self { scenario, model, control, plan, streams, starts } = self;
        let (settings, network, steps) = (&scenario.settings, scenario.topologies[0], scenario.steps());
        let mut source = Days::new(model, settings, zero, streams);
        let mut channels = vec![zero; network.channels()];
        source.warm_up_to(starts, plan.interval, plan.warm_up, plan.max_warm_up, &mut channels);
        source.draw(plan.interval, &mut channels);
        let mut closed_loop = ClosedLoop::start(settings, network, control, &channels, zero, (streams, &[0]));
        if settings.settled {
            closed_loop.settle();
            if closed_loop.is_regulated() {
                for offset in BAND_EDGE_OFFSETS {
                    closed_loop.seek_band_edge(plan.band_edge * offset);
                    closed_loop.settle();
                }
            }
        }
        for draw in 0..=plan.warm_up {
            if closed_loop.is_regulated() {
                // Regulators have had the hours before the segment to settle, so their delays are skipped.
                closed_loop.advance(0..1);
                closed_loop.regulate(0, false);
            }
            if draw < plan.warm_up {
                closed_loop.advance(0..source.steps_a_draw);
                source.draw(plan.interval, &mut channels);
                closed_loop.take_inputs(&channels);
            }
        }
        closed_loop.arm();
        let mut sampled = VoltageSamples::new(network.inverters.count(), zero);
        for step in (0..steps).step_by(source.steps_a_draw as usize) {
            if step > 0 {
                source.draw(plan.interval, &mut channels);
                closed_loop.take_inputs(&channels);
            }
            closed_loop.advance(step..step + 1);
            sampled.sample(&closed_loop, zero);
            closed_loop.advance(step + 1..(step + source.steps_a_draw).min(steps));
        }
        let mut results = SegmentResults::default();
        for lane in 0..streams.len() {
            closed_loop.tally.breaches.close_interval(lane);
            results.append(scenario, &closed_loop, &sampled, lane);
        }
        results
    }
}

impl SegmentResults {
    fn append<R: Real>(
        &mut self,
        scenario: &Scenario,
        closed_loop: &ClosedLoop<R>,
        sampled: &VoltageSamples<R>,
        lane: usize,
    ) {
        let (settings, steps, totals) = (&scenario.settings, scenario.steps(), closed_loop.totals(lane));
        let (of, mut breaches) = (|value: &R| value.lane(lane), closed_loop.tally.breaches.breaches[lane].clone());
        let mut above_sustained = 0.0;
        if let (Some(protection), Some(relays)) = (&settings.protection, &closed_loop.relays) {
            for (inverter, (&place, [lowest, sum])) in
                settings.inverter_places.iter().zip(&sampled.by_inverter).enumerate()
            {
                // A segment is too short for the sustained trip, so what heads for one counts as a violation.
                let level = if protection.sustained_mean { of(sum) / sampled.samples } else { of(lowest) };
                if protection.sustained.steps > steps && level > protection.sustained.vm {
                    above_sustained += 1.0;
                    breaches[2 * place] = breaches[2 * place].max(steps as u32);
                }
                let (side, owed) = relays.owed_steps(inverter, lane);
                breaches[2 * place + side] = breaches[2 * place + side].saturating_add(owed.min(1 << 30) as u32);
            }
        }
        let (excess, peaks) =
            (sampled.excess_sums.map(|sum| of(&sum) / sampled.samples), sampled.excess_peaks.map(|peak| of(&peak)));
        let [voltages, readings] = [sampled.voltages, sampled.readings].map(|[high, low]| [of(&high), -of(&low)]);
        let sums = [totals.reactive_energy, totals.losses, totals.curtailed, totals.trips as f64, above_sustained];
        let values = sums.into_iter().chain([excess, peaks, voltages, readings].into_iter().flatten());
        self.values.extend(values.map(|value| if totals.diverged_step.is_some() { f64::NAN } else { value }));
        self.breaches.extend(breaches);
    }
}
