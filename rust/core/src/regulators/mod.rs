//! The controls of tap changers and capacitor banks. Each lane has its own, which are run one after the other.
//!
//! After each power flow:
//! 1. Each control reads its meters, and starts or cancels its delay.
//! 2. Those whose delay has run out move their tap or switch their bank.
//! 3. The lanes in which something moved are solved again, and the steps repeat until nothing more is due.
//!
//! For a steady state each lane jumps to its next due action, so the delays only set the order (`Timing`).

mod bank;
mod tap;

use nalgebra::Complex;
use serde::Deserialize;

use crate::lanes::{Mask, Real};
use crate::powerflow::Flow;

const NEVER: f64 = f64::INFINITY;
/// A move counts as hunting if it undoes the last one, and was called for within this time of it.
const HUNTING_MS: f64 = 60_000.0;
/// In the search for a steady state, a regulator that has reversed this often is hunting, and stays where it is.
const MAX_TURNS: u64 = 4;
const MAX_ROUNDS: usize = 1000;

/// Which actions are due.
#[derive(Clone, Copy)]
pub enum Timing {
    /// Those whose delay has run out at this time in ms.
    At(f64),
    /// One after the other, those whose delay runs out within this span. Later ones keep waiting.
    Within { from_ms: f64, to_ms: f64 },
    /// One after the other, all. They count as no operations.
    Timeless,
}

/// Which of several phases counts.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Pick {
    Highest,
    Lowest,
    Mean,
}

/// Meters of the equipment, and which of them counts.
#[derive(Deserialize)]
struct Sense(Vec<usize>, Pick);

/// The meters of one lane.
struct Readings<'a>(&'a [Complex<f64>]);

impl Readings<'_> {
    /// The magnitude, and the position of the phase that gave it.
    fn of(&self, Sense(meters, pick): &Sense) -> (f64, usize) {
        let values = meters.iter().map(|&meter| self.0[meter].norm_sqr().sqrt()).zip(0..);
        match pick {
            Pick::Highest => values.fold((0.0, 0), |a, b| if b.0 > a.0 { b } else { a }),
            Pick::Lowest => values.fold((NEVER, 0), |a, b| if b.0 < a.0 { b } else { a }),
            Pick::Mean => (values.map(|value| value.0).sum::<f64>() / meters.len() as f64, 0),
        }
    }

    /// Over pairs of a voltage and a current.
    fn power(&self, pairs: &[(usize, usize)]) -> Complex<f64> {
        pairs.iter().map(|&(volts, amps)| self.0[volts] * self.0[amps].conj()).sum()
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Rule {
    /// Out of service, or without supply.
    Idle,
    Tap(tap::Rule),
    Bank(bank::Rule),
}

#[derive(Deserialize)]
pub struct Regulator {
    rule: Rule,
    pub is_capacitor: bool,
}

impl Regulator {
    fn initial_state(&self) -> State {
        match &self.rule {
            Rule::Tap(rule) => State { tap: rule.initial_state(), ..State::default() },
            _ => State::default(),
        }
    }

    pub fn takes_whole_steps(&self) -> bool {
        !matches!(&self.rule, Rule::Tap(rule) if !rule.takes_whole_steps())
    }

    pub fn fits(&self, meters: usize) -> bool {
        match &self.rule {
            Rule::Idle => true,
            Rule::Tap(rule) => rule.fits(meters),
            Rule::Bank(rule) => rule.fits(meters),
        }
    }
}

/// The position of a tap or bank, and the time.
#[derive(Clone, Copy)]
struct Situation {
    position: f64,
    last_position: f64,
    now_ms: f64,
    /// The time of day, if there is one.
    hour: Option<f64>,
    band_edge: f64,
}

#[derive(Clone, Copy, Default)]
struct State {
    tap: tap::State,
    bank: bank::State,
    /// The time and the direction of its last move.
    last_move: Option<(f64, f64)>,
    operations: u64,
    turns: u64,
    hunting: u64,
}

impl State {
    fn due_ms(&self) -> f64 {
        self.tap.due_ms().min(self.bank.due_ms)
    }

    fn count(&mut self, change: f64, now_ms: f64, wait_ms: f64) {
        if let Some((then_ms, _)) = self.last_move.filter(|last| last.1 * change < 0.0) {
            self.turns += 1;
            self.hunting += u64::from(now_ms - then_ms <= wait_ms + HUNTING_MS);
        }
        (self.operations, self.last_move) = (self.operations + 1, Some((now_ms, change)));
    }
}

#[derive(Clone, Default)]
struct Lane {
    states: Vec<State>,
    now_ms: f64,
}

impl Lane {
    /// Sets its clock, and returns the time up to which it may jump ahead.
    fn enter(&mut self, timing: Timing) -> f64 {
        match timing {
            Timing::At(now_ms) => {
                self.now_ms = now_ms;
                now_ms
            }
            Timing::Within { from_ms, to_ms } => {
                if self.now_ms < from_ms {
                    self.now_ms = from_ms;
                    self.states.iter_mut().for_each(|state| state.turns = 0);
                }
                to_ms
            }
            Timing::Timeless => NEVER,
        }
    }
}

pub struct Regulators {
    lanes: Vec<Lane>,
    readings: Vec<Complex<f64>>,
    band_edge: f64,
    /// The next time at which a delay runs out, even if no voltage moves.
    pub next_ms: f64,
}

impl Regulators {
    pub fn new<R: Real>(flow: &Flow<R>) -> Self {
        let lane = Lane { states: flow.network.regulators.iter().map(Regulator::initial_state).collect(), now_ms: 0.0 };
        Self {
            lanes: vec![lane; R::WIDTH],
            readings: Vec::with_capacity(flow.taps.readings.len()),
            band_edge: 0.0,
            next_ms: 0.0,
        }
    }

    /// Has all seek the top of their bands (1), the step above it (2), the same at the bottom
    /// (-1, -2), or no edge (0). A bank is switched that way once, and stays if its control lets it.
    /// `Flow::move_taps` must follow.
    pub fn seek_band_edge<R: Real>(&mut self, flow: &mut Flow<R>, band_edge: f64) {
        self.band_edge = band_edge;
        for (element, regulator) in flow.network.regulators.iter().enumerate() {
            if matches!(regulator.rule, Rule::Bank(_)) {
                for lane in 0..R::WIDTH {
                    flow.taps.set(element, lane, flow.taps.positions[element].lane(lane) + band_edge);
                }
            }
        }
    }

    /// A regulator's operations, and those of them that were hunting.
    pub fn counts(&self, regulator: usize, lane: usize) -> [u64; 2] {
        let state = &self.lanes[lane].states[regulator];
        [state.operations, state.hunting]
    }

    pub fn clear_counts(&mut self) {
        for state in self.lanes.iter_mut().flat_map(|lane| &mut lane.states) {
            (state.operations, state.hunting) = (0, 0);
        }
    }

    /// Lets all controls read their meters, and act if they are due. If any acted,
    /// returns 1 in the lanes in which something moved.
    #[inline(never)]
    fn respond<R: Real>(&mut self, flow: &mut Flow<R>, timing: Timing, hours: &[f64], mut alive: R) -> Option<R> {
        let (network, mut acted, mut any_moved) = (flow.network, false, false);
        let timed = matches!(timing, Timing::At(_));
        self.next_ms = NEVER;
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            if alive.lane(index) == 0.0 {
                continue;
            }
            alive.set_lane(index, 0.0);
            self.readings.clear();
            self.readings.extend(flow.taps.readings.iter().map(|reading| reading.lane(index)));
            let (readings, hour) = (Readings(&self.readings), hours.get(index).or(hours.last()).copied());
            let situation = |flow: &Flow<R>, element: usize, now_ms: f64| Situation {
                position: flow.taps.positions[element].lane(index),
                last_position: network.equipment.elements[element].last_position(),
                now_ms,
                hour,
                band_edge: self.band_edge,
            };
            let horizon_ms = lane.enter(timing);
            let mut due_ms = NEVER;
            for (element, (regulator, state)) in network.regulators.iter().zip(&mut lane.states).enumerate() {
                let here = situation(flow, element, lane.now_ms);
                match &regulator.rule {
                    Rule::Tap(rule) if timed || state.turns < MAX_TURNS => rule.look(&mut state.tap, &readings, here),
                    Rule::Bank(rule) if timed || state.turns < MAX_TURNS => {
                        rule.look(&mut state.bank, &readings, here);
                        self.next_ms = if rule.has_clock() { 0.0 } else { self.next_ms };
                    }
                    _ => (state.tap, state.bank) = (state.tap.paused(), bank::State::default()),
                }
                due_ms = due_ms.min(state.due_ms());
            }
            if due_ms < horizon_ms {
                lane.now_ms = lane.now_ms.max(due_ms);
            }
            self.next_ms = self.next_ms.min(due_ms);
            for (element, (regulator, state)) in network.regulators.iter().zip(&mut lane.states).enumerate() {
                if state.due_ms() > lane.now_ms {
                    continue;
                }
                let here = situation(flow, element, lane.now_ms);
                let (change, wait_ms) = match &regulator.rule {
                    Rule::Tap(rule) => rule.act(&mut state.tap, here, timed),
                    Rule::Bank(rule) => rule.act(&mut state.bank, here),
                    Rule::Idle => continue,
                };
                acted = true;
                if (here.position + change).clamp(0.0, here.last_position) != here.position {
                    flow.taps.set(element, index, here.position + change);
                    state.count(change, lane.now_ms, wait_ms);
                    alive.set_lane(index, 1.0);
                    any_moved = true;
                }
            }
        }
        if any_moved {
            flow.move_taps();
        }
        acted.then_some(alive)
    }

    /// Acts and solves again until nothing more is due. `hours` has each lane's time of day, or one for all, or
    /// none. Returns the lanes in which something moved, and those that diverged.
    #[inline(always)]
    pub fn act<R: Real>(
        &mut self,
        flow: &mut Flow<R>,
        (timing, hours): (Timing, &[f64]),
        alive: R::Mask,
        step_pu: R,
    ) -> [R::Mask; 2] {
        let (one, [mut moved, mut diverged]) = (step_pu.splat(1.0), [step_pu.mask(false); 2]);
        for _ in 0..MAX_ROUNDS {
            let Some(moves) = self.respond(flow, timing, hours, one.only(alive & !diverged)) else { break };
            let moves = moves.above(one.splat(0.0));
            if moves.any() {
                (moved, diverged) = (moved | moves, diverged | flow.solve_anew(moves, step_pu));
            }
        }
        if matches!(timing, Timing::Timeless) {
            for lane in &mut self.lanes {
                lane.now_ms = 0.0;
                lane.states.iter_mut().for_each(|state| *state = State { tap: state.tap.paused(), ..State::default() });
            }
            self.next_ms = 0.0;
        }
        [moved, diverged]
    }
}
