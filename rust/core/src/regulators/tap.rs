//! Holds a voltage within a band, step by step: OpenDSS's RegControl, and pandapower's tap and shunt controllers.

use nalgebra::Complex;
use serde::Deserialize;

use super::{NEVER, Readings, Sense, Situation};

/// How far it goes once the voltage is out of its band.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Aim {
    /// The whole steps that come nearest to the set-point.
    Middle,
    /// At least one step, until it is inside.
    Inside,
    /// The set-point at once, by any part of a step.
    Exact,
}

/// In the units of the meters.
#[derive(Deserialize)]
struct Target {
    set_point: f64,
    band: f64,
    /// Line compensation: a drop of this impedance times the current, or of `drop` times its magnitude.
    impedance: (f64, f64),
    drop: f64,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum OnReverse {
    OtherSide,
    SameSide,
    Neutral,
}

#[derive(Deserialize)]
struct Reverse {
    /// Pairs of a voltage and a current, which give the forward power.
    power: Vec<(usize, usize)>,
    threshold: f64,
    delay_ms: f64,
    then: OnReverse,
    target: Target,
    /// The winding's ratio at position 0, and what a step adds.
    ratios: (f64, f64),
    /// Whether the power is already reversed when a run begins.
    #[serde(default)]
    at_start: bool,
}

#[derive(Deserialize)]
pub struct Rule {
    volts: Sense,
    /// The current out of each of those phases, if it is compensated.
    amps: Vec<usize>,
    /// The highest voltage allowed at the winding itself, and its meter if that is not the one above.
    limit: Option<(f64, Option<usize>)>,
    target: Target,
    reverse: Option<Reverse>,
    /// What one position up does to the voltage.
    step: f64,
    /// The positions that one move covers.
    stride: f64,
    aim: Aim,
    delay_ms: f64,
    inverse_time: bool,
    /// From one move to the next, while more are wanted.
    pause_ms: f64,
}

/// The width of the edge of a band. A little over one step, so that some position lies in it.
const EDGE_STEPS: f64 = 1.1;

#[derive(Clone, Copy)]
pub struct State {
    /// In positions.
    wanted: f64,
    armed: bool,
    /// Moves that are waiting. As in OpenDSS, a return to the band stops only the delay, and a pause runs on.
    timers_ms: [f64; 3],
    delay_timer: Option<usize>,
    reversed: bool,
    reverses_ms: f64,
}

impl Default for State {
    fn default() -> Self {
        Self {
            wanted: 0.0,
            armed: false,
            timers_ms: [NEVER; 3],
            delay_timer: None,
            reversed: false,
            reverses_ms: NEVER,
        }
    }
}

impl State {
    pub fn due_ms(&self) -> f64 {
        self.timers_ms.into_iter().fold(self.reverses_ms, f64::min)
    }

    /// With nothing waiting.
    pub fn paused(&self) -> Self {
        Self { reversed: self.reversed, ..Self::default() }
    }

    fn arm(&mut self, due_ms: f64, stoppable: bool) {
        let timer = self.timers_ms.iter().position(|&due_ms| due_ms == NEVER).unwrap_or(0);
        (self.timers_ms[timer], self.armed) = (due_ms, true);
        if stoppable {
            self.delay_timer = Some(timer);
        }
    }
}

impl Rule {
    pub(super) fn initial_state(&self) -> State {
        State { reversed: self.reverse.as_ref().is_some_and(|reverse| reverse.at_start), ..State::default() }
    }

    pub(super) fn takes_whole_steps(&self) -> bool {
        self.aim != Aim::Exact && self.stride.fract() == 0.0
    }

    pub fn fits(&self, meters: usize) -> bool {
        let pairs = self.reverse.iter().flat_map(|reverse| &reverse.power).flat_map(|pair| [&pair.0, &pair.1]);
        let local = self.limit.iter().flat_map(|limit| &limit.1);
        !self.volts.0.is_empty()
            && [0, self.volts.0.len()].contains(&self.amps.len())
            && self.volts.0.iter().chain(&self.amps).chain(local).chain(pairs).all(|&meter| meter < meters)
    }

    pub(super) fn look(&self, state: &mut State, readings: &Readings, here: Situation) {
        if let Some(reverse) = &self.reverse {
            let forward = readings.power(&reverse.power).re;
            let against = (if state.reversed { forward } else { -forward }) > reverse.threshold;
            state.reverses_ms = if against { state.reverses_ms.min(here.now_ms + reverse.delay_ms) } else { NEVER };
        }
        let reverse = self.reverse.as_ref().filter(|_| state.reversed);
        let ratio = reverse.map_or(1.0, |reverse| reverse.ratios.0 + here.position * reverse.ratios.1);
        if let Some(reverse) = reverse.filter(|reverse| reverse.then == OnReverse::Neutral) {
            if !state.armed {
                state.wanted = ((1.0 - ratio) / reverse.ratios.1).round();
                if state.wanted != 0.0 {
                    state.arm(here.now_ms + self.pause_ms, false);
                }
            }
            return;
        }
        let target = reverse.map_or(&self.target, |reverse| &reverse.target);
        let other_side = reverse.is_some_and(|reverse| reverse.then == OnReverse::OtherSide);
        let (sensed, phase) = readings.of(&self.volts);
        let seen = match self.amps.get(phase).map(|&meter| readings.0[meter]) {
            Some(amps) if target.drop != 0.0 => (sensed - amps.norm_sqr().sqrt() * target.drop).abs(),
            Some(amps) => {
                let impedance = Complex::new(target.impedance.0, target.impedance.1);
                (readings.0[self.volts.0[phase]] - impedance * amps).norm_sqr().sqrt()
            }
            None => sensed,
        } / if other_side { ratio } else { 1.0 };
        let over_limit =
            self.limit.map(|(limit, meter)| limit - meter.map_or(sensed, |meter| readings.0[meter].norm_sqr().sqrt()));
        let band = if here.band_edge == 0.0 {
            target.band
        } else {
            target.band.min(EDGE_STEPS * self.stride * self.step.abs())
        };
        let (side, bands_beyond) = (here.band_edge.clamp(-1.0, 1.0), (here.band_edge.abs() - 1.0).max(0.0));
        let set_point = target.set_point + side * ((target.band - band) / 2.0 + bands_beyond * band);
        let error = match over_limit.filter(|room| *room < 0.0) {
            Some(room) => room,
            None if (set_point - seen).abs() > band / 2.0 => set_point - seen,
            None => {
                if let Some(timer) = state.delay_timer.take_if(|_| state.armed) {
                    state.timers_ms[timer] = NEVER;
                }
                (state.wanted, state.armed) = (0.0, false);
                return;
            }
        };
        let steps = error / if other_side { -self.step.abs() } else { self.step };
        state.wanted = match self.aim {
            Aim::Middle => steps.round(),
            Aim::Inside => ((error.abs() - band / 2.0) / self.step.abs()).ceil().copysign(steps),
            Aim::Exact => steps,
        };
        if !state.armed && (here.position + state.wanted).clamp(0.0, here.last_position) != here.position {
            let urgency = (2.0 * (self.target.set_point - seen).abs() / self.target.band).min(10.0);
            state.arm(here.now_ms + self.delay_ms / if self.inverse_time { urgency } else { 1.0 }, true);
        }
    }

    /// Returns the change of position, and the usual wait for one. Unless it is `timed` it gives up at a stop.
    pub(super) fn act(&self, state: &mut State, here: Situation, timed: bool) -> (f64, f64) {
        if state.reverses_ms <= here.now_ms {
            (state.reversed, state.reverses_ms) = (!state.reversed, NEVER);
        }
        let Some(timer) = state.timers_ms.iter().position(|&due_ms| due_ms <= here.now_ms) else { return (0.0, 0.0) };
        state.timers_ms[timer] = NEVER;
        state.delay_timer.take_if(|own| *own == timer);
        let change = if self.aim == Aim::Exact { state.wanted } else { state.wanted.clamp(-1.0, 1.0) * self.stride };
        let more = self.aim != Aim::Exact && state.wanted.abs() > self.stride;
        let stuck = (here.position + change).clamp(0.0, here.last_position) == here.position;
        if more && (!stuck || (timed && self.aim == Aim::Middle && self.pause_ms > 0.0)) {
            state.wanted -= change;
            state.arm(here.now_ms + self.pause_ms, self.aim != Aim::Middle);
        } else {
            (state.wanted, state.armed) = (0.0, false);
        }
        (change, self.delay_ms)
    }
}
