//! The metrics, accumulated as the loop runs. Energies are sums of per-unit power over steps.

use serde::Serialize;

use super::Settings;
use super::breaches::{Breaches, worst_share};
use super::loading::{LoadingMeter, Peak};
use super::ten_minutes::{MeansRecord, TenMinuteMeans};
use crate::control::Outputs;
use crate::lanes::{Mask, Real};
use crate::powerflow::{Flow, Network};
use crate::protection::Relays;

const RECENT_STEPS: u64 = 512;

/// The metrics of one scenario.
#[derive(Serialize)]
pub struct Totals {
    pub diverged_step: Option<u64>,
    /// It was to start from a steady state, found none, and started from q = 0.
    pub unsettled: bool,
    pub reactive_energy: f64,
    pub losses: f64,
    pub curtailed: f64,
    pub violation_steps: u64,
    pub over_steps: u64,
    pub under_steps: u64,
    pub longest_violation_steps: u64,
    pub worst_interval_share: f64,
    /// The same with the time that an inverter at the bus was off.
    pub worst_breach_share: f64,
    pub trips: u64,
    /// Of tap changers, of capacitor banks, and those of either that were hunting.
    pub operations: [u64; 3],
    pub vm_min: f64,
    pub vm_max: f64,
    /// Of lines and of transformers.
    pub peaks: [Peak; 2],
}

pub struct Tally<'a, R: Real> {
    settings: &'a Settings,
    /// What the inverters do now; the loop keeps these two up to date.
    pub reactive_power: R,
    pub curtailed_power: R,
    /// The lowest and highest voltage now, of the watched buses and of a set that holds the inverters.
    pub range: (R, R),
    pub inverter_range: (R, R),
    /// The reactive, lost and curtailed energy; then the inverters' reactive energy, curtailed energy and steps off.
    /// The sums of the last steps are kept apart, so that rounding does not swallow what a step adds.
    recent: Vec<R>,
    earlier: Vec<R>,
    /// How many steps the present violation has lasted.
    pub run: R,
    longest_run: R,
    /// Steps with any violation, with overvoltage and with undervoltage.
    violation_steps: [R; 3],
    extremes: (R, R),
    pub breaches: Breaches<'a, R>,
    /// None where no result needs them: in a warm-up, and in tuning.
    means: Option<TenMinuteMeans<R>>,
    loading: LoadingMeter<R>,
    /// The steps left until the loading is read, and whether the voltages have moved since it last was.
    loading_due: u64,
    loading_stale: bool,
    /// Distinct supplied nodes, so that fused buses are looked at once.
    watched_nodes: Vec<usize>,
    unwatched_inverter_nodes: Vec<usize>,
}

impl<'a, R: Real> Tally<'a, R> {
    #[inline(always)]
    pub fn new(settings: &'a Settings, network: &Network, first_step: u64, zero: R) -> Self {
        let nothing = (zero.splat(f64::INFINITY), zero.splat(f64::NEG_INFINITY));
        let mut tally = Self {
            settings,
            reactive_power: zero,
            curtailed_power: zero,
            range: nothing,
            inverter_range: nothing,
            recent: vec![zero; 3 + 3 * network.inverters.count()],
            earlier: vec![zero; 3 + 3 * network.inverters.count()],
            run: zero,
            longest_run: zero,
            violation_steps: [zero; 3],
            extremes: nothing,
            breaches: Breaches::new(settings, network, zero),
            means: None,
            loading: LoadingMeter::new(network.metered(), zero),
            loading_due: settings.loading_steps - first_step % settings.loading_steps.max(1),
            loading_stale: false,
            watched_nodes: Vec::new(),
            unwatched_inverter_nodes: Vec::new(),
        };
        tally.switch_to(network);
        tally
    }

    /// Keeps ten-minute means from here on. `starts` has the step of the run that each lane in use is at.
    pub fn keep_means(&mut self, network: &Network, starts: &[u64], zero: R) {
        let starts_ms = starts.iter().map(|start| start * self.settings.step_ms);
        self.means = Some(TenMinuteMeans::new(self.settings, network, starts_ms, zero));
    }

    /// The record of each lane since `keep_means`.
    pub fn take_means(&mut self) -> Vec<MeansRecord> {
        self.means.take().map_or_else(Vec::new, TenMinuteMeans::into_records)
    }

    pub fn switch_to(&mut self, network: &Network) {
        if let Some(means) = &mut self.means {
            means.switch_to(network);
        }
        self.loading.resize(network.metered());
        self.watched_nodes.clone_from(&network.watched_nodes);
        self.watched_nodes.retain(|&node| node != network.unsupplied());
        self.watched_nodes.sort_unstable();
        self.watched_nodes.dedup();
        let inverter_nodes = network.inverters.extreme_nodes.iter().flatten().copied();
        self.unwatched_inverter_nodes =
            inverter_nodes.filter(|node| self.watched_nodes.binary_search(node).is_err()).collect();
        self.unwatched_inverter_nodes.sort_unstable();
        self.unwatched_inverter_nodes.dedup();
    }

    /// Takes in a new solution.
    #[inline(always)]
    pub fn measure_voltages(&mut self, flow: &Flow<R>) {
        let nothing = (self.run.splat(f64::INFINITY), self.run.splat(f64::NEG_INFINITY));
        self.range = match &mut self.means {
            Some(means) => means.set_voltages(&flow.vm),
            None => widen(nothing, &self.watched_nodes, &flow.vm),
        };
        self.inverter_range = widen(self.range, &self.unwatched_inverter_nodes, &flow.vm);
        self.extremes = (self.extremes.0.min(self.range.0), self.extremes.1.max(self.range.1));
        self.loading_stale = true;
    }

    /// Counts one step.
    #[inline(always)]
    pub fn count(&mut self, step: u64, flow: &mut Flow<R>, outputs: &Outputs<R>, relays: Option<&Relays<R>>) {
        let one = self.run.splat(1.0);
        if step.is_multiple_of(RECENT_STEPS) {
            for (earlier, recent) in self.earlier.iter_mut().zip(&mut self.recent) {
                (*earlier, *recent) = (*earlier + *recent, one.splat(0.0));
            }
        }
        for (energy, power) in self.recent.iter_mut().zip([self.reactive_power, flow.losses, self.curtailed_power]) {
            *energy = *energy + power;
        }
        self.count_inverters(outputs);
        if let Some(means) = &mut self.means {
            means.hold(self.settings.step_ms);
        }
        if let Some(relays) = relays.filter(|relays| relays.any_disconnected) {
            self.breaches.count_disconnected(flow, relays, one);
            for (steps, &connected) in self.recent[3 + 2 * outputs.q.len()..].iter_mut().zip(&relays.connected) {
                *steps = *steps + (one - connected);
            }
        }
        let [over, under] = self.breaches.count_voltages(flow, self.range);
        self.run = (self.run + one).only(over | under);
        self.longest_run = self.longest_run.max(self.run);
        for (steps, happens) in self.violation_steps.iter_mut().zip([over | under, over, under]) {
            *steps = *steps + one.only(happens);
        }
        if self.loading_due > 0 {
            self.loading_due -= 1;
            if self.loading_due == 0 {
                self.loading_due = self.settings.loading_steps;
                self.read_loading(step, flow);
            }
        }
    }

    #[inline(always)]
    pub fn read_loading(&mut self, step: u64, flow: &mut Flow<R>) {
        if std::mem::take(&mut self.loading_stale) && self.settings.loading_steps > 0 {
            self.loading.read(step, flow);
        }
    }

    #[inline(always)]
    fn count_inverters(&mut self, outputs: &Outputs<R>) {
        let (zero, (reactive, curtailed)) = (self.run.splat(0.0), self.recent[3..].split_at_mut(outputs.q.len()));
        if self.reactive_power.above(zero).any() {
            for (energy, q) in reactive.iter_mut().zip(&outputs.q) {
                *energy = *energy + q.abs();
            }
        }
        if self.curtailed_power.abs().above(zero).any() {
            for (energy, (&available, &p)) in curtailed.iter_mut().zip(outputs.available.iter().zip(&outputs.p)) {
                *energy = *energy + (available - p);
            }
        }
    }

    /// The reactive, lost and curtailed energy so far.
    pub fn energies(&self, lane: usize) -> [f64; 3] {
        [0, 1, 2].map(|kind| self.earlier[kind].lane(lane) + self.recent[kind].lane(lane))
    }

    /// An inverter's reactive energy, its curtailed energy and its steps off.
    pub fn of_inverter(&self, inverter: usize, lane: usize) -> [f64; 3] {
        let places = [0, 1, 2].map(|kind| 3 + kind * (self.recent.len() / 3 - 1) + inverter);
        places.map(|place| self.earlier[place].lane(lane) + self.recent[place].lane(lane))
    }

    pub fn totals(&self, lane: usize, trips: u64, operations: [u64; 3], diverged_step: Option<u64>) -> Totals {
        let of = |value: &R| value.lane(lane);
        let [reactive_energy, losses, curtailed] = self.energies(lane);
        Totals {
            diverged_step,
            unsettled: false,
            reactive_energy,
            losses,
            curtailed,
            violation_steps: of(&self.violation_steps[0]) as u64,
            over_steps: of(&self.violation_steps[1]) as u64,
            under_steps: of(&self.violation_steps[2]) as u64,
            longest_violation_steps: of(&self.longest_run) as u64,
            worst_interval_share: worst_share(&self.breaches.violations[lane], &self.settings.interval_ends),
            worst_breach_share: worst_share(&self.breaches.breaches[lane], &self.settings.interval_ends),
            trips,
            operations,
            vm_min: of(&self.extremes.0),
            vm_max: of(&self.extremes.1),
            peaks: self.loading.peaks(lane),
        }
    }
}

/// Takes the nodes in pairs, which halves the chain of dependent comparisons.
#[inline(always)]
fn widen<R: Real>((mut low, mut high): (R, R), nodes: &[usize], vm: &[R]) -> (R, R) {
    let (pairs, rest) = nodes.as_chunks::<2>();
    for &[a, b] in pairs {
        (low, high) = (low.min(vm[a].min(vm[b])), high.max(vm[a].max(vm[b])));
    }
    for &node in rest {
        (low, high) = (low.min(vm[node]), high.max(vm[node]));
    }
    (low, high)
}
