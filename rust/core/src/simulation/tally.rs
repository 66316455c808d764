//! The metrics, accumulated as the loop runs. Energies are sums of per-unit power over steps.

use serde::Serialize;

use super::Settings;
use crate::lanes::{Mask, Real};
use crate::powerflow::{Flow, Network};

/// The metrics of one scenario.
#[derive(Serialize)]
pub struct Totals {
    pub diverged_step: Option<u64>,
    pub reactive_energy: f64,
    pub losses: f64,
    pub curtailed: f64,
    pub violation_steps: u64,
    pub over_steps: u64,
    pub under_steps: u64,
    pub longest_violation_steps: u64,
    pub worst_interval_share: f64,
    pub trips: u64,
    pub vm_min: f64,
    pub vm_max: f64,
}

pub struct Tally<R: Real> {
    /// What the inverters do now; the loop keeps these two up to date.
    pub reactive_power: R,
    pub curtailed_power: R,
    /// The lowest and highest voltage now, of the watched buses and of a set that holds the inverters.
    pub range: (R, R),
    pub inverter_range: (R, R),
    /// Reactive, lost and curtailed energy so far.
    pub energies: [R; 3],
    /// How many steps the present violation has lasted.
    pub run: R,
    longest_run: R,
    /// Steps with any violation, with overvoltage and with undervoltage.
    violation_steps: [R; 3],
    extremes: (R, R),
    /// Steps above and below the limits in this interval, for each watched bus.
    open_counts: Vec<[R; 2]>,
    /// For each lane, those counts of all closed intervals.
    pub counts: Vec<Vec<u32>>,
    interval_steps: u64,
    worst_share: Vec<f64>,
    /// Distinct supplied nodes, so that fused buses are looked at once.
    watched_nodes: Vec<usize>,
    unwatched_inverter_nodes: Vec<usize>,
}

impl<R: Real> Tally<R> {
    #[inline(always)]
    pub fn new(settings: &Settings, network: &Network, zero: R) -> Self {
        let watched = network.watched_nodes.len();
        let nothing = (zero.splat(f64::INFINITY), zero.splat(f64::NEG_INFINITY));
        let capacity = 2 * watched * settings.interval_ends.len();
        let mut tally = Self {
            reactive_power: zero,
            curtailed_power: zero,
            range: nothing,
            inverter_range: nothing,
            energies: [zero; 3],
            run: zero,
            longest_run: zero,
            violation_steps: [zero; 3],
            extremes: nothing,
            open_counts: vec![[zero; 2]; watched],
            counts: (0..R::WIDTH).map(|_| Vec::with_capacity(capacity)).collect(),
            interval_steps: 0,
            worst_share: vec![0.0; R::WIDTH],
            watched_nodes: Vec::new(),
            unwatched_inverter_nodes: Vec::new(),
        };
        tally.switch_to(network);
        tally
    }

    pub fn switch_to(&mut self, network: &Network) {
        self.watched_nodes.clone_from(&network.watched_nodes);
        self.watched_nodes.retain(|&node| node != network.unsupplied());
        self.watched_nodes.sort_unstable();
        self.watched_nodes.dedup();
        let inverter_nodes = network.inverters.nodes.iter().copied();
        self.unwatched_inverter_nodes =
            inverter_nodes.filter(|node| self.watched_nodes.binary_search(node).is_err()).collect();
    }

    /// Takes in a new solution.
    #[inline(always)]
    pub fn measure_voltages(&mut self, flow: &Flow<R>) {
        let nothing = (self.run.splat(f64::INFINITY), self.run.splat(f64::NEG_INFINITY));
        self.range = widen(nothing, &self.watched_nodes, &flow.vm);
        self.inverter_range = widen(self.range, &self.unwatched_inverter_nodes, &flow.vm);
        self.extremes = (self.extremes.0.min(self.range.0), self.extremes.1.max(self.range.1));
    }

    /// Counts one step.
    #[inline(always)]
    pub fn count(&mut self, flow: &Flow<R>, settings: &Settings) {
        let one = self.run.splat(1.0);
        let (vm_min, vm_max) = (one.splat(settings.vm_min), one.splat(settings.vm_max));
        let [reactive, losses, curtailed] = self.energies;
        self.energies = [reactive + self.reactive_power, losses + flow.losses, curtailed + self.curtailed_power];
        self.interval_steps += 1;
        let (over, under) = (self.range.1.above(vm_max), self.range.0.below(vm_min));
        self.run = (self.run + one).only(over | under);
        if !(over | under).any() {
            return;
        }
        self.longest_run = self.longest_run.max(self.run);
        for (steps, happens) in self.violation_steps.iter_mut().zip([over | under, over, under]) {
            *steps = *steps + one.only(happens);
        }
        let unsupplied = flow.network.unsupplied();
        for ([above, below], &node) in self.open_counts.iter_mut().zip(&flow.network.watched_nodes) {
            if node != unsupplied {
                *above = *above + one.only(flow.vm[node].above(vm_max));
                *below = *below + one.only(flow.vm[node].below(vm_min));
            }
        }
    }

    pub fn close_interval(&mut self) {
        for count in self.open_counts.as_flattened_mut() {
            for (lane, steps) in count.lanes_mut().iter_mut().enumerate() {
                self.counts[lane].push(*steps as u32);
                self.worst_share[lane] = self.worst_share[lane].max(*steps / self.interval_steps as f64);
                *steps = 0.0;
            }
        }
        self.interval_steps = 0;
    }

    pub fn totals(&self, lane: usize, trips: u64, diverged_step: Option<u64>) -> Totals {
        let of = |value: &R| value.lanes()[lane];
        Totals {
            diverged_step,
            reactive_energy: of(&self.energies[0]),
            losses: of(&self.energies[1]),
            curtailed: of(&self.energies[2]),
            violation_steps: of(&self.violation_steps[0]) as u64,
            over_steps: of(&self.violation_steps[1]) as u64,
            under_steps: of(&self.violation_steps[2]) as u64,
            longest_violation_steps: of(&self.longest_run) as u64,
            worst_interval_share: self.worst_share[lane],
            trips,
            vm_min: of(&self.extremes.0),
            vm_max: of(&self.extremes.1),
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
