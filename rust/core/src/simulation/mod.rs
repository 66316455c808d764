//! The closed loop: inverters, AC power flow, metrics and protection, step by step.

mod breaches;
mod closed_loop;
pub mod days;
mod loading;
pub mod monte_carlo;
pub mod segments;
mod sensors;
pub mod series;
pub mod signals;
pub mod single;
mod tally;
pub mod ten_minutes;

use serde::Deserialize;

pub use loading::Peak;
pub use tally::Totals;

use crate::Result;
use crate::control::Control;
use crate::equilibrium::narrow_residual_pu;
use crate::error::require;
use crate::lanes::Precision;
use crate::laws::Law;
use crate::powerflow::{Network, error_of_single_precision};
use crate::protection::Protection;

const USUAL_ERROR_PU: f64 = 6e-8;
/// Single precision counts exactly up to this many steps.
const MAX_NARROW_STEPS: u64 = 1 << 24;
/// It would lose a change of q that is much less than this share.
const MIN_NARROW_STEP_SHARE: f64 = 1e-3;
const MIN_NARROW_TOLERANCE_PU: f64 = 5e-6;

#[derive(Deserialize)]
pub struct Settings {
    pub step_ms: u64,
    /// Each step is a steady state, and the protection only counts.
    #[serde(default)]
    pub quasi_static: bool,
    /// The step after the last of each interval; the last entry ends the run.
    pub interval_ends: Vec<u64>,
    /// The step at which each switching state begins.
    pub topology_starts: Vec<u64>,
    pub vm_min: f64,
    pub vm_max: f64,
    /// Watched buses with other limits than those: the position, the lower and the upper.
    pub own_limits: Vec<(usize, f64, f64)>,
    /// Where each inverter's time off counts: its bus's position among the watched, or one past them.
    pub inverter_places: Vec<usize>,
    /// The steps from one reading of the branches' loading to the next; zero for none.
    pub loading_steps: u64,
    /// Start at the steady state, not from q = 0.
    pub settled: bool,
    pub protection: Option<Protection>,
    /// The largest change of q in a step, as a share of the rating.
    pub ramp: Option<f64>,
    pub noise_pu: f64,
    /// The standard deviation of each inverter's measurement error that stays all run.
    pub bias_pu: f64,
    /// The same of one error that all inverters share, and a fixed error that they all have.
    #[serde(default)]
    pub common_bias_pu: f64,
    #[serde(default)]
    pub offset_pu: f64,
    /// Every day has the lasting measurement errors of this installation, and not its own.
    #[serde(default)]
    pub installation: Option<u64>,
    /// A further error of each inverter that is given, not drawn; empty for none.
    #[serde(default)]
    pub given_errors_pu: Vec<f64>,
    /// How far the voltages may be from the exact ones, if not as usual.
    pub tolerance_pu: Option<f64>,
    pub delay_steps: usize,
    pub seed: u64,
    /// The time of day at step 0.
    pub clock_ms: u64,
    /// The ten-minute means are summed up by period. These are the blocks, counted from the run's first, at which the
    /// second and later periods begin.
    #[serde(default)]
    pub period_starts: Vec<u64>,
}

impl Settings {
    /// The upper and lower limit of each watched bus.
    fn limits(&self, watched: usize) -> Vec<[f64; 2]> {
        let mut limits = vec![[self.vm_max, self.vm_min]; watched];
        for &(bus, low, high) in &self.own_limits {
            limits[bus] = [high, low];
        }
        limits
    }

    /// The error that a step's power flow may leave. The other half of a tolerance is for rounding and seams.
    #[inline(always)]
    fn error_pu(&self) -> f64 {
        self.tolerance_pu.map_or(USUAL_ERROR_PU, |tolerance| tolerance / 2.0)
    }
}

pub struct Scenario<'a> {
    settings: Settings,
    topologies: Vec<&'a Network>,
}

impl<'a> Scenario<'a> {
    pub fn new(settings: Settings, topologies: Vec<&'a Network>) -> Result<Self> {
        let ends = &settings.interval_ends;
        require(
            settings.step_ms > 0 && ends.first() > Some(&0) && ends.is_sorted_by(|a, b| a < b),
            "the intervals must rise",
        )?;
        let starts = &settings.topology_starts;
        require(
            starts.len() == topologies.len() && starts.first() == Some(&0) && starts.is_sorted_by(|a, b| a < b),
            "the switching states must rise from step 0",
        )?;
        let sizes = |n: &Network| {
            (n.channels(), n.inverters.count(), n.watched_nodes.len(), n.bus_nodes.len(), n.regulators.len())
        };
        require(topologies.iter().all(|n| sizes(n) == sizes(topologies[0])), "the switching states differ in size")?;
        let (_, inverters, watched, ..) = sizes(topologies[0]);
        require(
            settings.own_limits.iter().all(|own| own.0 < watched)
                && settings.inverter_places.len() == inverters
                && settings.inverter_places.iter().all(|&place| place < watched + inverters),
            "the limits do not fit the network",
        )?;
        Ok(Self { settings, topologies })
    }

    fn steps(&self) -> u64 {
        self.settings.interval_ends[self.settings.interval_ends.len() - 1]
    }

    fn is_regulated(&self) -> bool {
        !self.topologies[0].regulators.is_empty()
    }

    /// So many steps are short enough that a cancellation is seen at once, on any size of network.
    fn steps_between_reports(&self) -> u64 {
        (200_000 / self.topologies[0].nodes() as u64).max(10)
    }

    /// The quickest precision that keeps the tolerance, for lanes of `steps` steps with inputs like `channels`.
    fn precision(&self, controls: &[Control], steps: u64, channels: &[f64]) -> Precision {
        let settings = &self.settings;
        let step_share = controls.iter().map(Control::min_filter_coefficient).chain(settings.ramp).fold(1.0, f64::min);
        let laws = controls.iter().flat_map(|control| &control.windows).map(|window| &window.law);
        let steepest = laws.map(Law::steepest_slope).fold(0.0, f64::max);
        let keeps = |tolerance: f64, network| {
            error_of_single_precision(network, channels, settings.loading_steps > 0)
                .is_some_and(|error| error < tolerance / 8.0)
        };
        let narrow = settings.tolerance_pu.is_some_and(|tolerance| {
            tolerance >= MIN_NARROW_TOLERANCE_PU
                && (!settings.quasi_static || narrow_residual_pu(steepest) <= tolerance / 16.0)
                && steps <= MAX_NARROW_STEPS
                && step_share >= MIN_NARROW_STEP_SHARE
                && self.topologies.iter().all(|network| keeps(tolerance, network))
        });
        if narrow { Precision::Single } else { Precision::Double }
    }
}
