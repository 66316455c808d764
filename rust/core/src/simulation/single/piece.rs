//! The record of a part of a run, and how such parts add up.

use std::ops::{AddAssign, Range};

use super::Details;
use crate::simulation::Totals;
use crate::simulation::breaches::worst_share;
use crate::simulation::ten_minutes::MeansRecord;

/// A later peak must be this much higher, or rounding would decide when a steady load had its peak.
const HIGHER: f64 = 1.0 + 1e-6;

/// Its details begin with its own first interval and hour, and the steps in its totals with its own first.
pub struct Recording {
    pub steps: Range<u64>,
    pub totals: Totals,
    pub details: Details,
    pub intervals: Range<usize>,
    pub hours: Range<usize>,
    pub violations: Vec<Range<u64>>,
    pub means: MeansRecord,
}

#[derive(Default)]
pub struct Whole {
    pub steps: u64,
    pub details: Details,
    totals: Option<Totals>,
    means: Option<MeansRecord>,
    violations: Vec<Range<u64>>,
}

/// Adds `more`, which has a run of values for each of `rows`.
fn add_rows<T: AddAssign + Copy + Default>(sums: &mut Vec<T>, rows: &Range<usize>, more: &[T]) {
    let width = more.len() / rows.len();
    sums.resize(rows.end * width, T::default());
    sums[rows.start * width..].iter_mut().zip(more).for_each(|(sum, &more)| *sum += more);
}

impl Whole {
    pub fn diverged(&self) -> bool {
        self.totals.as_ref().is_some_and(|totals| totals.diverged_step.is_some())
    }

    pub fn append(&mut self, piece: Recording) {
        let Recording { steps, mut totals, details: more, intervals, hours, violations, means } = piece;
        match &mut self.means {
            Some(so_far) => so_far.append(means),
            None => self.means = Some(means),
        }
        totals.diverged_step = totals.diverged_step.map(|step| steps.start + step);
        totals.peaks.iter_mut().for_each(|peak| peak.step += steps.start);
        let before = self.totals.take();
        let so_far =
            before.as_ref().map_or([0.0; 3], |totals| [totals.reactive_energy, totals.losses, totals.curtailed]);
        self.totals = Some(before.into_iter().fold(totals, |later, earlier| joined(earlier, later)));
        let details = &mut self.details;
        add_rows(&mut details.counts, &intervals, &more.counts);
        add_rows(&mut details.breaches, &intervals, &more.breaches);
        add_rows(&mut details.histograms, &hours, &more.histograms);
        add_rows(&mut details.inverters, &(0..1), &more.inverters);
        add_rows(&mut details.regulators, &(0..1), &more.regulators);
        details.energies.truncate(3 * intervals.start);
        details.energies.extend(more.energies.iter().zip(so_far.iter().cycle()).map(|(own, before)| own + before));
        details.traces.extend(more.traces);
        self.violations.reserve(violations.len());
        for violation in violations {
            match self.violations.last_mut() {
                Some(last) if last.end == violation.start => last.end = violation.end,
                _ => self.violations.push(violation),
            }
        }
        self.steps = steps.end;
    }

    pub fn finished(self, interval_ends: &[u64]) -> (Totals, Details) {
        let (mut totals, mut details) = (self.totals.expect("a run has a step"), self.details);
        details.means = self.means.map_or_else(Vec::new, MeansRecord::finish);
        details.violation_steps = self.violations.iter().map(|violation| violation.end - violation.start).collect();
        totals.longest_violation_steps = details.violation_steps.iter().copied().max().unwrap_or(0);
        totals.worst_interval_share = worst_share(&details.counts, interval_ends);
        totals.worst_breach_share = worst_share(&details.breaches, interval_ends);
        (totals, details)
    }
}

fn joined(earlier: Totals, later: Totals) -> Totals {
    Totals {
        unsettled: earlier.unsettled,
        reactive_energy: earlier.reactive_energy + later.reactive_energy,
        losses: earlier.losses + later.losses,
        curtailed: earlier.curtailed + later.curtailed,
        violation_steps: earlier.violation_steps + later.violation_steps,
        over_steps: earlier.over_steps + later.over_steps,
        under_steps: earlier.under_steps + later.under_steps,
        trips: earlier.trips + later.trips,
        operations: [0, 1, 2].map(|kind| earlier.operations[kind] + later.operations[kind]),
        vm_min: earlier.vm_min.min(later.vm_min),
        vm_max: earlier.vm_max.max(later.vm_max),
        peaks: [0, 1].map(|kind| {
            let (earlier, later) = (earlier.peaks[kind], later.peaks[kind]);
            if later.loading > HIGHER * earlier.loading { later } else { earlier }
        }),
        ..later
    }
}
