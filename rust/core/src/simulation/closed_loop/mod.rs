//! One control on one network, over as many scenarios as there are lanes.
//!
//! In each step:
//! 1. Each inverter sets its p and q from the voltage of the step before (`outputs`).
//! 2. If anything has changed, the AC power flow is solved again, from the last voltages.
//! 3. Tap changers and capacitor banks see the new voltages (`regulation`).
//! 4. The metrics take them in (`Tally`), and the protection trips or reconnects inverters (`Relays`).
//!
//! A quasi-static run has the steady state in place of the first three (`steady`).

mod outputs;
mod regulation;
mod steady;
mod windows;

use std::ops::Range;

use super::Settings;
use super::sensors::Sensors;
use super::tally::{Tally, Totals};
use crate::control::{Control, Outputs};
use crate::equilibrium::Solver;
use crate::lanes::{Constant, Mask, Real};
use crate::laws::within_rating;
use crate::powerflow::{BATCH_STEP_PU, Flow, Network};
use crate::protection::Relays;
use crate::regulators::Regulators;
use windows::Windows;

/// Up to this error, guessing the next voltage saves iterations.
const PREDICTS_BELOW_PU: f64 = 1e-6;
/// A step's power flow stops once its last move times the largest voltage drop is below the error allowed.
/// The drop is taken as at least this, and as at least the second where the inputs have jumped.
const MIN_DROPS: [f64; 2] = [0.02, 0.1];

/// The share of its rating by which an output may stop short, for each pu of error allowed.
const OUTPUT_TOLERANCE: f64 = 1.0 / 3.0;
/// About how far an error of the voltage moves q, as a share of the rating.
const STEEPEST: f64 = 50.0;

pub struct ClosedLoop<'a, R: Real> {
    settings: &'a Settings,
    control: &'a Control,
    windows: Windows<R>,
    /// Whether some curve must be scaled down to some inverter's limits.
    scales_curves: bool,
    pub flow: Flow<'a, R>,
    pub outputs: Outputs<R>,
    /// The state of each inverter's Volt/Watt filter.
    volt_watt_cuts: Vec<R>,
    pub sensors: Sensors<R>,
    pub relays: Option<Relays<'a, R>>,
    regulators: Regulators,
    /// The step of the run that is step 0, for the regulators' clock.
    first_step: u64,
    pub tally: Tally<'a, R>,
    /// Made when a steady state is first sought.
    solver: Option<Solver<R>>,
    armed: bool,
    new_inputs: bool,
    /// The voltages have moved since the metrics took them in.
    unmeasured: bool,
    /// Whether some output moved in the last step, or has a reason to in the next.
    restless: bool,
    /// The last step's total change of q, where nothing else moved the voltage; else zero.
    last_drift: R,
    /// The largest voltage drop when the inputs last changed.
    drop: R,
    /// Lanes in which an inverter has just switched.
    switched: R::Mask,
    alive: R::Mask,
    diverged_step: R,
    /// Lanes that were to start from a steady state, and found none.
    unsettled: R::Mask,
    pub zero: R,
}

impl<'a, R: Real> ClosedLoop<'a, R> {
    /// Solves the power flow with q = 0. `arm` must follow. `streams` seeds each lane's sensors, and `starts` has
    /// the step of the run that is each lane's step 0.
    pub fn start(
        settings: &'a Settings,
        network: &'a Network,
        control: &'a Control,
        channels: &[R],
        zero: R,
        (streams, starts): (&[u64], &[u64]),
    ) -> Self {
        zero.enter(
            #[inline(always)]
            || {
                let count = network.inverters.count();
                let mut flow = Flow::new(network, zero);
                let mut outputs = Outputs::new(&network.inverters, zero);
                outputs.inject(&mut flow, channels);
                for ((&rating, p), &available) in
                    network.inverters.ratings.iter().zip(&mut outputs.p).zip(&outputs.available)
                {
                    *p = within_rating(available, zero, zero.splat(rating));
                }
                outputs.inject(&mut flow, channels);
                let diverged = flow.solve(zero.mask(true), zero.splat(BATCH_STEP_PU));
                Self {
                    settings,
                    control,
                    windows: Windows::new(control, starts, zero),
                    scales_curves: control.scales_curves(&network.inverters),
                    sensors: Sensors::new(settings, count, zero, streams),
                    tally: Tally::new(settings, network, 0, zero),
                    regulators: Regulators::new(&flow),
                    first_step: starts[0],
                    drop: flow.largest_drop(),
                    flow,
                    outputs,
                    volt_watt_cuts: vec![zero; count],
                    relays: None,
                    solver: None,
                    armed: false,
                    new_inputs: true,
                    unmeasured: false,
                    restless: true,
                    last_drift: zero,
                    switched: zero.mask(false),
                    alive: !diverged,
                    diverged_step: zero,
                    unsettled: zero.mask(false),
                    zero,
                }
            },
        )
    }

    /// Switches the protection, the regulators and the sensors' flaws on, and the metrics to zero.
    pub fn arm(&mut self) {
        self.zero.enter(
            #[inline(always)]
            || {
                let (settings, network) = (self.settings, self.flow.network);
                if let Some(protection) = &settings.protection {
                    let relays = self.relays.insert(Relays::new(protection, network.inverters.count(), self.zero));
                    self.outputs.withheld_q = vec![self.zero; relays.ceased.len()];
                }
                self.armed = true;
                self.sensors.arm(settings, &self.flow);
                self.tally = Tally::new(settings, network, 0, self.zero);
                (self.new_inputs, self.restless, self.last_drift) = (true, true, self.zero);
            },
        );
    }

    /// Counts steps and metrics from zero again, with each lane at this step of the run.
    pub fn rebase(&mut self, starts: &[u64]) {
        self.zero.enter(
            #[inline(always)]
            || {
                self.first_step = starts[0];
                self.regulators.clear_counts();
                self.windows = Windows::new(self.control, starts, self.zero);
                self.tally = Tally::new(self.settings, self.flow.network, starts[0], self.zero);
                if let Some(relays) = &mut self.relays {
                    relays.trips.fill(self.zero);
                }
                (self.new_inputs, self.restless) = (true, true);
            },
        );
    }

    /// Visits all that the next steps depend on, each with how far off it may be within the error allowed.
    pub fn visit_memory(&mut self, visit: &mut dyn FnMut(&mut R, f64)) {
        self.zero.enter(
            #[inline(always)]
            || {
                let (gap_pu, ratings) = (self.settings.error_pu(), &self.flow.network.inverters.ratings);
                if let Some(relays) = &mut self.relays {
                    relays.visit_memory(gap_pu, visit);
                }
                if self.settings.quasi_static {
                    return;
                }
                self.outputs.ranges_cut = true;
                for powers in [&mut self.outputs.q, &mut self.outputs.withheld_q, &mut self.volt_watt_cuts] {
                    for (power, rating) in powers.iter_mut().zip(ratings) {
                        visit(power, STEEPEST * gap_pu * rating.double());
                    }
                }
                self.sensors.remember(&self.flow);
                self.sensors.visit_memory(gap_pu, visit);
            },
        );
    }

    pub fn switch_to(&mut self, network: &'a Network) {
        self.zero.enter(
            #[inline(always)]
            || {
                self.sensors.remember(&self.flow);
                let before = std::mem::replace(&mut self.flow, Flow::new(network, self.zero));
                for (index, positions) in before.taps.positions.iter().enumerate() {
                    (0..R::WIDTH).for_each(|lane| self.flow.taps.set(index, lane, positions.lane(lane)));
                }
                self.flow.move_taps();
                self.tally.switch_to(network);
                self.scales_curves = self.control.scales_curves(&network.inverters);
            },
        );
    }

    pub fn take_inputs(&mut self, channels: &[R]) {
        self.zero.enter(
            #[inline(always)]
            || self.outputs.inject(&mut self.flow, channels),
        );
        self.new_inputs = true;
    }

    /// Out of line, so that the step is compiled once for each kind of lanes.
    #[inline(never)]
    pub fn advance(&mut self, steps: Range<u64>) {
        if self.settings.quasi_static {
            return self.advance_quasi_statically(steps);
        }
        self.zero.enter(
            #[inline(always)]
            || {
                if self.alive.any() {
                    for step in steps {
                        self.step(step);
                    }
                }
            },
        );
    }

    /// Reads the loading after the last step, whether or not it is due.
    pub fn finish(&mut self, last_step: u64) {
        self.zero.enter(
            #[inline(always)]
            || self.tally.read_loading(last_step, &mut self.flow),
        );
    }

    #[inline(always)]
    fn step(&mut self, step: u64) {
        if step >= self.windows.next_step {
            self.windows.move_to(self.control, step);
            self.restless = true;
        }
        let stirred = self.restless || self.new_inputs || self.sensors.imperfect();
        if stirred {
            self.move_and_solve(step);
        }
        if self.is_regulated() && self.armed && (stirred || self.time_ms(step) >= self.regulators.next_ms) {
            self.regulate(step, true);
        }
        if std::mem::take(&mut self.unmeasured) {
            self.tally.measure_voltages(&self.flow);
        }
        self.tally.count(step, &mut self.flow, &self.outputs, self.relays.as_ref());
        self.update_relays();
    }

    #[inline(always)]
    fn update_relays(&mut self) {
        if let Some(relays) = &mut self.relays {
            let (lowest, highest) = self.tally.inverter_range;
            let [high, low] = &self.flow.network.inverters.extreme_nodes;
            self.switched = relays.update([high, low], &self.flow.vm, lowest, highest);
            self.restless |= self.switched.any() || relays.any_ramping;
        }
    }

    #[inline(always)]
    fn move_and_solve(&mut self, step: u64) {
        let (zero, error_pu) = (self.zero, self.settings.error_pu());
        let (moved, drift) = self.set_outputs();
        let jumped = self.switched | zero.mask(self.new_inputs);
        let active = self.alive & (moved | jumped);
        self.restless |= active.any();
        let new_inputs = std::mem::take(&mut self.new_inputs);
        let smooth = active & !jumped;
        if active.any() {
            if error_pu < PREDICTS_BELOW_PU {
                // While only q moves, the voltage follows it: scale the last move as q's was scaled.
                let known = smooth & self.last_drift.abs().above(zero);
                let trend = (drift / self.last_drift).clamp(zero.splat(-1.0), zero.splat(1.0));
                self.flow.predict(trend.only(known));
            }
            let min_drop = zero.splat(MIN_DROPS[0]).replace(jumped, zero.splat(MIN_DROPS[1]));
            let diverged = self.flow.solve(active, zero.splat(error_pu) / self.drop.max(min_drop));
            if new_inputs {
                self.drop = self.flow.largest_drop();
            }
            self.take_solution(step, diverged);
        }
        self.last_drift = drift.only(smooth);
    }

    #[inline(always)]
    fn take_solution(&mut self, step: u64, diverged: R::Mask) {
        self.diverged_step = self.diverged_step.replace(diverged, self.zero.splat(step as f64));
        (self.alive, self.unmeasured) = (self.alive & !diverged, true);
    }

    /// Adds to `sums`, for each inverter: its reactive and curtailed energy, its steps off and its trips.
    pub fn append_inverter_sums(&self, lane: usize, sums: &mut Vec<f64>) {
        for inverter in 0..self.outputs.q.len() {
            sums.extend(self.tally.of_inverter(inverter, lane));
            sums.push(self.relays.as_ref().map_or(0.0, |relays| relays.trips[inverter].lane(lane)));
        }
    }

    pub fn totals(&self, lane: usize) -> Totals {
        self.zero.enter(
            #[inline(always)]
            || {
                let alive = self.zero.splat(1.0).only(self.alive).lane(lane) > 0.0;
                let trips =
                    self.relays.as_ref().map_or(0.0, |relays| relays.trips.iter().map(|trips| trips.lane(lane)).sum());
                let diverged_step = (!alive).then_some(self.diverged_step.lane(lane) as u64);
                let mut operations = [0; 3];
                for (index, regulator) in self.flow.network.regulators.iter().enumerate() {
                    let [all, hunting] = self.regulators.counts(index, lane);
                    operations[usize::from(regulator.is_capacitor)] += all;
                    operations[2] += hunting;
                }
                let unsettled = self.zero.splat(1.0).only(self.unsettled).lane(lane) > 0.0;
                Totals { unsettled, ..self.tally.totals(lane, trips as u64, operations, diverged_step) }
            },
        )
    }
}
