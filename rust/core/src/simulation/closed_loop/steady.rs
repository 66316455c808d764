//! The loop at its steady state: before time begins, and in each step of a quasi-static run.

use std::ops::Range;

use super::ClosedLoop;
use crate::equilibrium::{AcPlant, Solver};
use crate::lanes::{Complex, Mask, Real};
use crate::powerflow::BATCH_STEP_PU;
use crate::regulators::Timing;

const MAX_SETTLING_ROUNDS: usize = 8;

impl<R: Real> ClosedLoop<'_, R> {
    /// Lets the regulators and the inverters settle on the present inputs, before time begins. A lane that finds no
    /// steady state keeps the outputs that it had, and is marked as `unsettled`.
    pub fn settle(&mut self) {
        self.zero.enter(
            #[inline(always)]
            || {
                let (power, p, q) = (self.flow.power.clone(), self.outputs.p.clone(), self.outputs.q.clone());
                let mut failed = self.zero.mask(false);
                for round in 0..MAX_SETTLING_ROUNDS {
                    let moved = self.regulate(0, false);
                    let active = if round == 0 { self.alive } else { self.alive & moved };
                    if !active.any() {
                        break;
                    }
                    failed = failed | self.solve_steady_state(active, None);
                    (self.alive, self.unmeasured) = (self.alive & !failed, true);
                }
                if failed.any() {
                    self.go_back(failed, &power, [&p, &q]);
                    self.alive = self.alive | (failed & !self.flow.solve_anew(failed, self.zero.splat(BATCH_STEP_PU)));
                }
                self.start_volt_watt_filters(!failed);
                (self.unsettled, self.new_inputs) = (self.unsettled | failed, true);
            },
        );
    }

    /// Gives these `lanes` their earlier injections and outputs again, with nothing left of the search.
    #[inline(always)]
    fn go_back(&mut self, lanes: R::Mask, power: &[Complex<R>], [p, q]: [&[R]; 2]) {
        for (now, &before) in self.flow.power.iter_mut().zip(power) {
            *now = now.replace(lanes, before);
        }
        for (now, &before) in self.outputs.p.iter_mut().zip(p).chain(self.outputs.q.iter_mut().zip(q)) {
            *now = now.replace(lanes, before);
        }
        for assumed in self.solver.iter_mut().flat_map(|solver| &mut solver.assumed) {
            *assumed = assumed.replace(lanes, assumed.splat(1.0));
        }
        self.outputs.ranges_cut = true;
        self.flow.restart_lanes(lanes);
    }

    /// In each step the inverters answer the inputs at once, and a regulator acts if its delay runs out within it.
    ///
    /// The relays see the result and count their trips, but no inverter stops. A tripped inverter reconnects and trips
    /// again within minutes, so there would be no steady state to find.
    #[inline(never)]
    pub(super) fn advance_quasi_statically(&mut self, steps: Range<u64>) {
        self.zero.enter(
            #[inline(always)]
            || {
                for step in steps {
                    if !self.alive.any() {
                        break;
                    }
                    if step >= self.windows.next_step {
                        self.windows.move_to(self.control, step);
                    }
                    let failed = self.solve_steady_state(self.alive, self.is_regulated().then_some(step));
                    self.take_solution(step, failed);
                    self.tally.measure_voltages(&self.flow);
                    self.update_relays();
                    self.tally.count(step, &mut self.flow, &self.outputs, self.relays.as_ref());
                }
            },
        );
    }

    /// With the regulators during that step, if there is one. Returns the lanes that found no steady state.
    #[inline(never)]
    fn solve_steady_state(&mut self, active: R::Mask, regulated_step: Option<u64>) -> R::Mask {
        let zero = self.zero;
        zero.enter(
            #[inline(always)]
            || {
                let span_ms = regulated_step.map(|step| (self.time_ms(step), self.time_ms(step + 1)));
                let hours = [self.hour_at(span_ms.map_or(0.0, |span| span.0))];
                let solver = self.solver.get_or_insert_with(|| Solver::new(self.outputs.q.len(), zero));
                let (law, tolerance_pu) = (&self.windows.law, zero.splat(self.settings.error_pu()));
                let mut plant =
                    AcPlant::new(&mut self.flow, &mut self.outputs, law, &self.sensors.biases, tolerance_pu);
                let failed = match span_ms {
                    Some((from_ms, to_ms)) => {
                        let clock = (Timing::Within { from_ms, to_ms }, &hours[..]);
                        plant.settle_with(solver, &mut self.regulators, clock, active)
                    }
                    None => plant.settle(solver, active),
                };
                let (mut reactive, mut curtailed) = (zero, zero);
                for ((&available, &p), &q) in self.outputs.available.iter().zip(&self.outputs.p).zip(&self.outputs.q) {
                    (reactive, curtailed) = (reactive + q.abs(), curtailed + (available - p));
                }
                (self.tally.reactive_power, self.tally.curtailed_power) = (reactive, curtailed);
                failed
            },
        )
    }

    #[inline(always)]
    fn start_volt_watt_filters(&mut self, lanes: R::Mask) {
        if let Some(law) = &self.windows.law.volt_watt {
            self.sensors.read(&self.flow);
            let ratings = &self.flow.network.inverters.ratings;
            for ((cut, &vm), &rating) in self.volt_watt_cuts.iter_mut().zip(&self.sensors.readings).zip(ratings) {
                *cut = cut.replace(lanes, law.steady_cut(vm.splat(rating), vm));
            }
        }
    }
}
