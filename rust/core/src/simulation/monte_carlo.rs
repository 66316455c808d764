//! Many random days: one to a lane, a register of them to a thread.

use rayon::prelude::*;

use super::days::{DayModel, Days};
use super::{Scenario, Source, Totals, run};
use crate::control::Control;
use crate::lanes::{Kernel, Real, run_single, run_wide, width};
use crate::{Progress, Result};

#[derive(Default)]
pub struct Batch {
    /// (days, controls)
    pub totals: Vec<Totals>,
    /// (controls, intervals, watched buses, [above, below], [sum, sum of squares]) of the steps out
    /// of limits, over the days that did not diverge. Integers add up the same in any order.
    pub moments: Vec<u64>,
    /// The same for each place, with the steps that an inverter was off.
    pub breach_moments: Vec<u64>,
    /// (days, controls, inverters, [reactive, curtailed, steps off, trips])
    pub inverters: Vec<f64>,
}

impl Batch {
    fn then(mut self, later: Self) -> Self {
        self.totals.extend(later.totals);
        self.inverters.extend(later.inverters);
        for (sums, more) in [(&mut self.moments, later.moments), (&mut self.breach_moments, later.breach_moments)] {
            sums.resize(sums.len().max(more.len()), 0);
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
        }
        self
    }
}

pub fn simulate_days(
    scenario: &Scenario,
    model: &DayModel,
    controls: &[Control],
    days: &[u64],
    progress: &Progress,
) -> Result<Batch> {
    model.check(scenario.settings.interval_ends.len(), scenario.stages[0])?;
    days.par_chunks(width())
        .map(|days| run_wide(Group { scenario, model, controls, days, progress }))
        .try_reduce(Batch::default, |earlier, later| Ok(earlier.then(later)))
}

struct Group<'a> {
    scenario: &'a Scenario<'a>,
    model: &'a DayModel<'a>,
    controls: &'a [Control],
    days: &'a [u64],
    progress: &'a Progress,
}

impl Kernel for Group<'_> {
    type Output = Result<Batch>;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> Result<Batch> {
        let Self { scenario, model, controls, days, progress } = self;
        let mut source = Days::new(model, &scenario.settings, zero, days);
        let loops = run(scenario, controls, &mut source, &mut (), (zero, days), progress)?;
        let mut batch = Batch::default();
        for lane in 0..days.len() {
            for closed_loop in &loops {
                batch.totals.push(closed_loop.totals(lane));
                closed_loop.append_inverter_sums(lane, &mut batch.inverters);
            }
        }
        for (control, closed_loop) in loops.iter().enumerate() {
            let solved = |lane: &usize| batch.totals[lane * loops.len() + control].diverged_step.is_none();
            let (lanes, counted) = ((0..days.len()).filter(solved), &closed_loop.tally.breaches);
            append_moments(&counted.violations, lanes.clone(), &mut batch.moments);
            append_moments(&counted.breaches, lanes, &mut batch.breach_moments);
        }
        Ok(batch)
    }
}

fn append_moments(counts: &[Vec<u32>], lanes: impl Iterator<Item = usize>, moments: &mut Vec<u64>) {
    let first = moments.len();
    moments.resize(first + 2 * counts[0].len(), 0);
    for lane in lanes {
        for (moments, &steps) in moments[first..].chunks_exact_mut(2).zip(&counts[lane]) {
            moments[0] += u64::from(steps);
            moments[1] += u64::from(steps).pow(2);
        }
    }
}

/// One in `every` draws of a day as [`simulate_days`] makes them: their steps, and (draws, channels).
pub fn draw_day(
    scenario: &Scenario,
    model: &DayModel,
    day: u64,
    every: usize,
    progress: &Progress,
) -> Result<(Vec<u64>, Vec<f64>)> {
    model.check(scenario.settings.interval_ends.len(), scenario.stages[0])?;
    run_single(Draws { scenario, model, day, every, progress })
}

struct Draws<'a> {
    scenario: &'a Scenario<'a>,
    model: &'a DayModel<'a>,
    day: u64,
    every: usize,
    progress: &'a Progress,
}

impl Kernel for Draws<'_> {
    type Output = Result<(Vec<u64>, Vec<f64>)>;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> Self::Output {
        let settings = &self.scenario.settings;
        let mut source = Days::new(self.model, settings, zero, &[self.day]);
        let mut channels = vec![zero; self.model.ceilings.len()];
        let (mut step, mut draws, mut steps, mut values) = (0, 0usize, Vec::new(), Vec::new());
        for (interval, &end) in settings.interval_ends.iter().enumerate() {
            self.progress.advance(end - step)?;
            while step < end {
                let next = source.advance(step, interval, &mut channels).1;
                if draws.is_multiple_of(self.every) {
                    steps.push(step);
                    values.extend(channels.iter().map(|channel| channel.lanes()[0]));
                }
                (step, draws) = (next, draws + 1);
            }
        }
        Ok((steps, values))
    }
}
