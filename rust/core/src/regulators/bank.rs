//! Switches a capacitor bank between two thresholds: OpenDSS's CapControl.

use serde::Deserialize;

use super::{NEVER, Readings, Sense, Situation};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Quantity {
    Voltage,
    Current(Sense),
    /// Over pairs of a voltage and a current.
    Reactive(Vec<(usize, usize)>),
    /// From 0 to 1 lagging and on to 2 leading. It closes only above a reactive power, the first for its first step.
    PowerFactor(Vec<(usize, usize)>, [f64; 2]),
    Hour,
}

#[derive(Deserialize)]
pub struct Rule {
    quantity: Quantity,
    on: f64,
    off: f64,
    volts: Sense,
    /// Below the first it closes and above the second it opens, whatever the quantity says.
    guard: Option<(f64, f64)>,
    on_delay_ms: f64,
    off_delay_ms: f64,
    /// The time that it takes to discharge.
    dead_ms: f64,
}

#[derive(Clone, Copy)]
pub struct State {
    pub due_ms: f64,
    wanted: f64,
    opened_ms: f64,
}

impl Default for State {
    fn default() -> Self {
        Self { due_ms: NEVER, wanted: 0.0, opened_ms: -NEVER }
    }
}

impl Rule {
    pub fn fits(&self, meters: usize) -> bool {
        let known = |Sense(own, _): &Sense| own.iter().all(|&meter| meter < meters);
        known(&self.volts)
            && match &self.quantity {
                Quantity::Current(amps) => known(amps),
                Quantity::Reactive(pairs) | Quantity::PowerFactor(pairs, _) => {
                    pairs.iter().all(|pair| pair.0.max(pair.1) < meters)
                }
                Quantity::Voltage | Quantity::Hour => true,
            }
    }

    pub fn has_clock(&self) -> bool {
        matches!(self.quantity, Quantity::Hour)
    }

    pub(super) fn look(&self, state: &mut State, readings: &Readings, here: Situation) {
        let (volts, closed) = (readings.of(&self.volts).0, here.position > 0.0);
        let rising = |value: f64| (value > self.on, value < self.off);
        let (closes, opens) = match (&self.quantity, self.guard) {
            (_, Some((low, _))) if !closed && volts < low => (true, false),
            (_, Some((_, high))) if closed && volts > high => (false, true),
            (Quantity::Voltage, _) => (volts < self.on, volts > self.off),
            (Quantity::Current(amps), _) => rising(readings.of(amps).0),
            (Quantity::Reactive(pairs), _) => rising(readings.power(pairs).im),
            (Quantity::PowerFactor(pairs, least), _) => {
                let power = readings.power(pairs);
                let cos = if power.norm_sqr() > 0.0 { power.re.abs() / power.norm_sqr().sqrt() } else { 1.0 };
                let factor = if power.im < 0.0 { 2.0 - cos } else { cos };
                (factor < self.on && power.im > least[usize::from(closed)], factor > self.off)
            }
            (Quantity::Hour, _) => here.hour.map_or((false, false), |hour| {
                let within = (hour - self.on).rem_euclid(24.0) < (self.off - self.on).rem_euclid(24.0);
                (within, !within)
            }),
        };
        state.wanted = if closed && opens { -1.0 } else { f64::from(closes && here.position < here.last_position) };
        if state.wanted == 0.0 {
            state.due_ms = NEVER;
        } else if state.due_ms == NEVER {
            let discharged_ms = here.now_ms.max(state.opened_ms + self.dead_ms);
            state.due_ms =
                if state.wanted > 0.0 { discharged_ms + self.on_delay_ms } else { here.now_ms + self.off_delay_ms };
        }
    }

    /// Returns the change of position, and the usual wait for it.
    pub(super) fn act(&self, state: &mut State, here: Situation) -> (f64, f64) {
        state.due_ms = NEVER;
        if state.wanted < 0.0 && here.last_position == 1.0 {
            state.opened_ms = here.now_ms;
        }
        (state.wanted, if state.wanted > 0.0 { self.on_delay_ms + self.dead_ms } else { self.off_delay_ms })
    }
}
