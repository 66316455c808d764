//! One control on one network, over as many scenarios as there are lanes.

mod outputs;

use std::ops::Range;

use super::Settings;
use super::sensors::Sensors;
use super::tally::{Tally, Totals};
use crate::control::{self, Control, Outputs, within_rating};
use crate::lanes::{Mask, Real};
use crate::powerflow::{BATCH_STEP_PU, Flow, Network};
use crate::protection::Relays;

/// A step's power flow stops once its last move times the largest voltage drop is below this.
const ERROR_PU: f64 = 6e-8;
/// The drop is taken as at least this, and as at least the second where the inputs have jumped.
const LEAST_DROPS: [f64; 2] = [0.02, 0.1];

/// Enough for a response time of 90 s at steps of 100 ms.
const MOST_SETTLING_STEPS: usize = 20_000;

/// Sees every step, to keep what the running totals do not.
pub trait Observer<R: Real> {
    /// Called before a stretch of steps, so that a step itself never allocates.
    fn prepare(&mut self, _steps: u64) {}
    fn observe(&mut self, _step: u64, _flow: &Flow<R>, _outputs: &Outputs<R>, _tally: &Tally<R>) {}
    fn close_interval(&mut self, _tally: &Tally<R>) {}
}

impl<R: Real> Observer<R> for () {}

pub struct ClosedLoop<'a, R: Real> {
    settings: &'a Settings,
    control: &'a Control,
    window: usize,
    pub flow: Flow<'a, R>,
    outputs: Outputs<R>,
    law_memory: Vec<R>,
    pub sensors: Sensors<R>,
    pub relays: Option<Relays<'a, R>>,
    pub tally: Tally<'a, R>,
    /// While the loop seeks its resting point: the share of each move of q that is made.
    pace: Option<f64>,
    new_inputs: bool,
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
    zero: R,
}

impl<'a, R: Real> ClosedLoop<'a, R> {
    /// Solves the power flow with q = 0. `arm` must follow.
    pub fn start(
        settings: &'a Settings,
        network: &'a Network,
        control: &'a Control,
        channels: &[R],
        zero: R,
        streams: &[u64],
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
                    *p = within_rating(available, zero, rating);
                }
                outputs.inject(&mut flow, channels);
                let diverged = flow.solve(zero.mask(true), zero.splat(BATCH_STEP_PU));
                Self {
                    settings,
                    control,
                    window: 0,
                    sensors: Sensors::new(settings, count, zero, streams),
                    tally: Tally::new(settings, network, zero),
                    drop: flow.largest_drop(),
                    flow,
                    outputs,
                    law_memory: vec![zero; count],
                    relays: None,
                    pace: None,
                    new_inputs: true,
                    restless: true,
                    last_drift: zero,
                    switched: zero.mask(false),
                    alive: !diverged,
                    diverged_step: zero,
                    zero,
                }
            },
        )
    }

    /// Lets the inverters come to rest on the present inputs, before time begins.
    pub fn settle(&mut self) {
        // Short moves find the resting point even of a curve that oscillates around it.
        for pace in [0.5, 0.02] {
            self.pace = Some(pace);
            for _ in 0..MOST_SETTLING_STEPS {
                if !self.restless {
                    break;
                }
                self.advance(0..1, &mut ());
            }
        }
        self.pace = None;
    }

    /// Switches the protection and the sensors' flaws on, and the metrics to zero.
    pub fn arm(&mut self) {
        self.zero.enter(
            #[inline(always)]
            || {
                let (settings, network) = (self.settings, self.flow.network);
                if let Some(protection) = &settings.protection {
                    self.relays = Some(Relays::new(protection, network.inverters.count(), self.zero));
                }
                self.sensors.arm(settings, &self.flow);
                self.tally = Tally::new(settings, network, self.zero);
                (self.new_inputs, self.restless, self.last_drift) = (true, true, self.zero);
            },
        );
    }

    pub fn switch_to(&mut self, network: &'a Network) {
        self.zero.enter(
            #[inline(always)]
            || {
                self.sensors.remember(&self.flow);
                self.flow = Flow::new(network, self.zero);
                self.tally.switch_to(network);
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

    pub fn advance(&mut self, steps: Range<u64>, observer: &mut impl Observer<R>) {
        self.zero.enter(
            #[inline(always)]
            || {
                if self.alive.any() {
                    for step in steps {
                        self.step(step);
                        observer.observe(step, &self.flow, &self.outputs, &self.tally);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn step(&mut self, step: u64) {
        while self.control.first_step(self.window + 1).is_some_and(|first| first <= step) {
            self.window += 1;
            self.restless = true;
        }
        if self.restless || self.new_inputs || self.sensors.imperfect() {
            self.move_and_solve(step);
        }
        self.tally.count(step, &self.flow, &self.outputs, self.relays.as_ref());
        if let Some(relays) = &mut self.relays {
            let (lowest, highest) = self.tally.inverter_range;
            let [high, low] = &self.flow.network.inverters.extreme_nodes;
            self.switched = relays.update([high, low], &self.flow.vm, lowest, highest);
            self.restless |= self.switched.any() || relays.any_ramping;
        }
    }

    #[inline(always)]
    fn move_and_solve(&mut self, step: u64) {
        let zero = self.zero;
        let (moved, drift) = match self.control {
            Control::None => self.set_outputs(control::Idle),
            Control::Incremental(windows) => match windows.get(self.window) {
                Some(&gains) => self.set_outputs(gains),
                None => self.set_outputs(control::Idle),
            },
            Control::Bands(windows) => match windows.get(self.window) {
                Some(&band) => self.set_outputs(band),
                None => self.set_outputs(control::Idle),
            },
            &Control::VoltVar { ref curve, leak, active_priority } => {
                self.set_outputs(control::VoltVar { curve, leak, active_priority })
            }
            &Control::PowerFactor { ref curve, sign } => self.set_outputs(control::PowerFactor { curve, sign }),
            &Control::VoltWatt { ref curve, leak } => self.set_outputs(control::VoltWatt { curve, leak }),
        };
        let jumped = self.switched | zero.mask(self.new_inputs);
        let active = self.alive & (moved | jumped);
        // Volt/Watt's limit may be on the move while the output, still below it, is not.
        self.restless = active.any() || matches!(self.control, Control::VoltWatt { .. });
        let new_inputs = std::mem::take(&mut self.new_inputs);
        let smooth = active & !jumped;
        if active.any() {
            // While only q moves, the voltage follows it: scale the last move as q's was scaled.
            let known = smooth & self.last_drift.abs().above(zero);
            let trend = (drift / self.last_drift).clamp(zero.splat(-1.0), zero.splat(1.0));
            self.flow.predict(trend.only(known));
            let least_drop = zero.splat(LEAST_DROPS[0]).replace(jumped, zero.splat(LEAST_DROPS[1]));
            let diverged = self
                .flow
                .solve(active, zero.splat(self.settings.tolerance_pu.unwrap_or(ERROR_PU)) / self.drop.max(least_drop));
            if new_inputs {
                self.drop = self.flow.largest_drop();
            }
            self.diverged_step = self.diverged_step.replace(diverged, zero.splat(step as f64));
            self.alive = self.alive & !diverged;
            self.tally.measure_voltages(&self.flow);
        }
        self.last_drift = drift.only(smooth);
    }

    /// Adds to `sums`, for each inverter: its reactive and curtailed energy, its steps off and its trips.
    pub fn append_inverter_sums(&self, lane: usize, sums: &mut Vec<f64>) {
        for inverter in 0..self.outputs.q.len() {
            sums.extend(self.tally.by_inverter.iter().map(|values| values[inverter].lanes()[lane]));
            sums.push(self.relays.as_ref().map_or(0.0, |relays| relays.trips[inverter].lanes()[lane]));
        }
    }

    pub fn totals(&self, lane: usize) -> Totals {
        self.zero.enter(
            #[inline(always)]
            || {
                let alive = self.zero.splat(1.0).only(self.alive).lanes()[lane] > 0.0;
                let trips = self
                    .relays
                    .as_ref()
                    .map_or(0.0, |relays| relays.trips.iter().map(|trips| trips.lanes()[lane]).sum());
                let diverged_step = (!alive).then_some(self.diverged_step.lanes()[lane] as u64);
                self.tally.totals(lane, trips as u64, diverged_step)
            },
        )
    }
}
