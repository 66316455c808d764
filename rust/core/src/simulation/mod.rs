//! The closed loop: inverters, AC power flow, metrics and protection, step by step.

mod breaches;
mod closed_loop;
pub mod days;
mod loading;
pub mod monte_carlo;
mod sensors;
pub mod signals;
pub mod single;
pub mod stretches;
mod tally;

use serde::Deserialize;

pub use loading::Peak;
pub use tally::Totals;

use crate::control::Control;
use crate::error::require;
use crate::lanes::Real;
use crate::powerflow::Network;
use crate::protection::Protection;
use crate::{Progress, Result};
use closed_loop::{ClosedLoop, Observer};

#[derive(Deserialize)]
pub struct Settings {
    pub step_ms: u64,
    /// The step after the last of each interval; the last entry ends the run.
    pub interval_ends: Vec<u64>,
    /// The step at which each switching state begins.
    pub stage_starts: Vec<u64>,
    pub vm_min: f64,
    pub vm_max: f64,
    /// Watched buses with other limits than those: the position, the lower and the upper.
    pub own_limits: Vec<(usize, f64, f64)>,
    /// Where each inverter's time off counts: its bus's position among the watched, or one past them.
    pub inverter_places: Vec<usize>,
    /// The steps from one reading of the branches' loading to the next; zero for none.
    pub loading_steps: u64,
    /// Start at the controller's resting point, not from q = 0.
    pub settled: bool,
    pub protection: Option<Protection>,
    /// The largest change of q in a step, as a share of the rating.
    pub ramp: Option<f64>,
    pub noise_pu: f64,
    /// The standard deviation of an error in each inverter's reading that stays all run.
    pub bias_pu: f64,
    /// The error that a step's power flow may leave, if not the usual one.
    pub tolerance_pu: Option<f64>,
    pub delay_steps: usize,
    pub seed: u64,
}

pub struct Scenario<'a> {
    settings: Settings,
    stages: Vec<&'a Network>,
}

impl<'a> Scenario<'a> {
    pub fn new(settings: Settings, stages: Vec<&'a Network>) -> Result<Self> {
        let ends = &settings.interval_ends;
        require(
            settings.step_ms > 0 && ends.first() > Some(&0) && ends.is_sorted_by(|a, b| a < b),
            "the intervals must rise",
        )?;
        let starts = &settings.stage_starts;
        require(
            starts.len() == stages.len() && starts.first() == Some(&0) && starts.is_sorted_by(|a, b| a < b),
            "the switching states must rise from step 0",
        )?;
        let sizes = |n: &Network| (n.channels(), n.inverters.count(), n.watched_nodes.len(), n.bus_nodes.len());
        require(stages.iter().all(|n| sizes(n) == sizes(stages[0])), "the switching states differ in size")?;
        let (_, inverters, watched, _) = sizes(stages[0]);
        require(
            settings.own_limits.iter().all(|own| own.0 < watched)
                && settings.inverter_places.len() == inverters
                && settings.inverter_places.iter().all(|&place| place < watched + inverters),
            "the limits do not fit the network",
        )?;
        Ok(Self { settings, stages })
    }

    fn steps(&self) -> u64 {
        self.settings.interval_ends[self.settings.interval_ends.len() - 1]
    }
}

/// Where the input channels come from.
trait Source<R: Real> {
    /// Brings `channels` to `step`. Returns whether they changed and the next step at which they may.
    fn advance(&mut self, step: u64, interval: usize, channels: &mut [R]) -> (bool, u64);
}

/// Runs every control over the same inputs. `streams` seeds each lane's measurement noise.
#[inline(always)]
fn run<'a, R: Real>(
    scenario: &'a Scenario,
    controls: &'a [Control],
    source: &mut impl Source<R>,
    observer: &mut impl Observer<R>,
    (zero, streams): (R, &[u64]),
    progress: &Progress,
) -> Result<Vec<ClosedLoop<'a, R>>> {
    let settings = &scenario.settings;
    // A stretch is short enough that a cancellation is seen at once on any size of network.
    let longest_stretch = (200_000 / scenario.stages[0].nodes() as u64).max(10);
    let mut channels = vec![zero; scenario.stages[0].channels()];
    let (_, mut next_input) = source.advance(0, 0, &mut channels);
    let mut loops = Vec::with_capacity(controls.len());
    for control in controls {
        let mut closed_loop = ClosedLoop::start(settings, scenario.stages[0], control, &channels, zero, streams);
        if settings.settled {
            closed_loop.settle();
        }
        closed_loop.arm();
        loops.push(closed_loop);
    }
    let (mut step, mut stage, mut reported) = (0, 0, 0);
    for (interval, &interval_end) in settings.interval_ends.iter().enumerate() {
        while step < interval_end {
            let mut changed = false;
            if step >= next_input {
                (changed, next_input) = source.advance(step, interval, &mut channels);
            }
            let switched = settings.stage_starts.get(stage + 1) == Some(&step);
            stage += usize::from(switched);
            let next_stage = settings.stage_starts.get(stage + 1).copied().unwrap_or(u64::MAX);
            let end = next_input.min(next_stage).min(interval_end).min(step + longest_stretch);
            observer.prepare(end - step);
            for closed_loop in &mut loops {
                if switched {
                    closed_loop.switch_to(scenario.stages[stage]);
                }
                if changed || switched {
                    closed_loop.take_inputs(&channels);
                }
                closed_loop.advance(step..end, observer);
            }
            step = end;
            if step - reported >= longest_stretch || step == interval_end {
                progress.advance((step - reported) * streams.len() as u64)?;
                reported = step;
            }
        }
        for closed_loop in &mut loops {
            closed_loop.tally.close_interval();
            observer.close_interval(&closed_loop.tally);
        }
    }
    Ok(loops)
}
