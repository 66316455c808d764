//! The inverters on the AC power flow, and their turns with the regulators.

use super::widening::Widening;
use super::{Plant, QUICK_ITERATIONS, Solver};
use crate::control::Outputs;
use crate::curve::Ramp;
use crate::lanes::{Mask, Number, Real};
use crate::laws::{Incremental, Inverter, Law, Reactive, within_rating};
use crate::powerflow::{Flow, Inverters};
use crate::regulators::{Regulators, Timing};

/// Inverters and regulators take turns, which need not end if they work against each other.
const MAX_TAP_ROUNDS: usize = 8;
/// The most iterations of the power flow in each of a slow lane's.
const SLOW_FLOW_ITERATIONS: usize = 3;
/// After this many iterations each load stays in the voltage range of its model that it is in, so that it cannot cycle.
const FREE_ITERATIONS: usize = 300;
/// A power flow leaves an error of about its last move times the largest voltage drop. That is known after one
/// iteration, and is taken as at least this, since the outputs have yet to move.
const MIN_DROP: f64 = 0.2;

pub struct AcPlant<'s, 'a, R: Real> {
    flow: &'s mut Flow<'a, R>,
    outputs: &'s mut Outputs<R>,
    /// Each lane has its own numbers.
    law: &'s Law<R>,
    biases: &'s [R],
    tolerance_pu: R,
    /// The move of a voltage below which the power flow has converged.
    step_pu: R,
}

impl<'s, 'a, R: Real> AcPlant<'s, 'a, R> {
    /// `flow` has the injections of `outputs` in it. `biases` are the measurement errors, or empty if there are none.
    #[inline(always)]
    pub fn new(
        flow: &'s mut Flow<'a, R>,
        outputs: &'s mut Outputs<R>,
        law: &'s Law<R>,
        biases: &'s [R],
        tolerance_pu: R,
    ) -> Self {
        Self { flow, outputs, law, biases, tolerance_pu, step_pu: tolerance_pu }
    }

    /// Solves the `active` lanes with the taps where they are, and returns those that found no steady state.
    #[inline(never)]
    pub fn settle(&mut self, solver: &mut Solver<R>, active: R::Mask) -> R::Mask {
        let tolerance_pu = self.tolerance_pu;
        tolerance_pu.enter(
            #[inline(always)]
            || {
                if !self.law.follows_voltage() {
                    self.set_outputs(&solver.assumed);
                    return self.flow.solve_anew(active, tolerance_pu);
                }
                let failed = solver.solve(self, active, tolerance_pu);
                self.flow.fix_load_pieces(false);
                failed
            },
        )
    }

    /// The same, but the regulators act on the steady state, and the inverters answer, until nothing more moves.
    #[inline(always)]
    pub fn settle_with(
        &mut self,
        solver: &mut Solver<R>,
        regulators: &mut Regulators,
        clock: (Timing, &[f64]),
        mut active: R::Mask,
    ) -> R::Mask {
        let mut failed = self.settle(solver, active);
        for _ in 1..MAX_TAP_ROUNDS {
            let [moved, diverged] = regulators.act(self.flow, clock, active & !failed, self.tolerance_pu);
            (failed, active) = (failed | diverged, moved & !diverged);
            if !active.any() {
                break;
            }
            failed = failed | self.settle(solver, active);
        }
        failed
    }

    #[inline(always)]
    fn set_outputs(&mut self, assumed: &[R]) {
        let law = self.law;
        // For most of a year Volt/Watt has nothing to do.
        let may_cut = if let Some(volt_watt) = &law.volt_watt { volt_watt.may_cut(assumed) } else { true };
        let moves_ranges = (may_cut || self.outputs.ranges_cut) && !matches!(law.reactive, Reactive::None);
        if let Some(volt_watt) = law.volt_watt.as_ref().filter(|_| moves_ranges) {
            self.outputs.follow_volt_watt(
                &self.flow.network.inverters,
                #[inline(always)]
                |index, rating| volt_watt.steady_cut(rating, assumed[index]),
            );
        }
        if let Reactive::Incremental(incremental) = &law.reactive {
            // This is `steady_q` with its divisions taken out of the loop.
            let droop = incremental.without_lag();
            self.set_each_output(
                assumed,
                may_cut,
                #[inline(always)]
                move |inverter| droop.pull(inverter.vm, inverter.rating),
            );
        } else {
            self.set_each_output(
                assumed,
                may_cut,
                #[inline(always)]
                |inverter| law.steady_q(inverter),
            );
        }
    }

    #[inline(always)]
    fn set_each_output(&mut self, assumed: &[R], may_cut: bool, steady_q: impl Fn(Inverter<R>) -> R) {
        let (inverters, power, count) = (&self.flow.network.inverters, &mut self.flow.power[..], assumed.len());
        let Outputs { available, p, q, q_ranges, sizes, .. } = self.outputs;
        let fleet = Fleet::new(inverters, available, q_ranges, sizes, count);
        let (nodes, last_p, last_q) = (&inverters.nodes[..count], &mut p[..count], &mut q[..count]);
        for index in 0..count {
            let inverter = fleet.inverter(index, assumed[index]);
            let q = fleet.limited(index, inverter, steady_q(inverter));
            let p = if may_cut {
                self.law.steady_p(inverter, q)
            } else {
                within_rating(inverter.available.min(inverter.rating), q, inverter.rating)
            };
            let node = &mut power[nodes[index]];
            (node.re, node.im) = (node.re + (p - last_p[index]), node.im + (q - last_q[index]));
            (last_p[index], last_q[index]) = (p, q);
        }
    }

    #[inline(always)]
    fn fleet(&self) -> Fleet<'_, R> {
        let Outputs { available, q_ranges, sizes, .. } = &*self.outputs;
        Fleet::new(&self.flow.network.inverters, available, q_ranges, sizes, available.len())
    }

    /// The paper's law as ramps. Each inverter's end at its own limits, so these are the longest.
    #[inline(always)]
    fn ramps_of(&self, droop: Incremental<R>) -> [Ramp<R>; 2] {
        let (zero, fleet) = (self.tolerance_pu.splat(0.0), self.fleet());
        let [mut ratings, mut gains, mut below, mut above] = [zero; 4];
        for index in 0..fleet.available.len() {
            let Inverter { rating, q_min, q_max, .. } = fleet.inverter(index, zero);
            // A gain below the rating is not steep, and zero would be divided by.
            let gain = droop.gain(rating).max(rating);
            let per_gain = zero.splat(1.0) / gain;
            (ratings, gains) = (ratings + rating, gains + gain);
            (below, above) = (below.max(q_max * per_gain), above.max(zero - q_min * per_gain));
        }
        let slope = zero - gains / ratings;
        [
            Ramp { start: droop.vm_low - below, length: below, slope },
            Ramp { start: droop.vm_high, length: above, slope },
        ]
    }
}

/// What limits the inverters in each lane.
struct Fleet<'s, R> {
    /// The ratings, and the least and the most q.
    limits: [&'s [Number]; 3],
    available: &'s [R],
    q_ranges: &'s [(R, R)],
    sizes: &'s [R],
}

impl<'s, R: Real> Fleet<'s, R> {
    /// Slices of one known length spare the loops their checks.
    #[inline(always)]
    fn new(inverters: &'s Inverters, available: &'s [R], q_ranges: &'s [(R, R)], sizes: &'s [R], count: usize) -> Self {
        let limits = [&inverters.ratings[..count], &inverters.q_min[..count], &inverters.q_max[..count]];
        Self { limits, available: &available[..count], q_ranges, sizes }
    }

    #[inline(always)]
    fn inverter(&self, index: usize, vm: R) -> Inverter<R> {
        let [ratings, q_min, q_max] = self.limits;
        let (mut rating, mut q_min, mut q_max) =
            (vm.splat(ratings[index]), vm.splat(q_min[index]), vm.splat(q_max[index]));
        if let Some(&size) = self.sizes.get(index) {
            (rating, q_min, q_max) = (rating * size, q_min * size, q_max * size);
        }
        Inverter { rating, q_min, q_max, q: vm.splat(0.0), available: self.available[index], vm }
    }

    #[inline(always)]
    fn limited(&self, index: usize, inverter: Inverter<R>, q: R) -> R {
        let q = q.clamp(inverter.q_min, inverter.q_max);
        if let Some(&(low, high)) = self.q_ranges.get(index) { q.clamp(low, high) } else { q }
    }
}

impl<R: Real> Plant<R> for AcPlant<'_, '_, R> {
    #[inline(always)]
    fn is_balanced(&self) -> bool {
        self.flow.network.phases.is_none()
    }

    #[inline(always)]
    fn list_ramps(&self, widening: &mut Widening<R>) {
        match &self.law.reactive {
            Reactive::VoltVar(law) => {
                for &ramp in &law.curve.ramps {
                    widening.add(ramp);
                }
            }
            Reactive::Incremental(law) => {
                for ramp in self.ramps_of(law.without_lag()) {
                    widening.add(ramp);
                }
            }
            Reactive::None | Reactive::PowerFactor(_) => {}
        }
        if let Some(law) = &self.law.volt_watt {
            for &ramp in &law.curve.ramps {
                widening.add(ramp);
            }
        }
    }

    #[inline(always)]
    fn respond(&mut self, assumed: &[R], residuals: &mut [R], active: R::Mask, iteration: usize) -> R::Mask {
        self.set_outputs(assumed);
        self.flow.fix_load_pieces(iteration >= FREE_ITERATIONS);
        self.step_pu = match iteration {
            0 => self.flow.reachable_step(self.tolerance_pu),
            1 => {
                self.flow.reachable_step(self.tolerance_pu / self.flow.largest_drop().max(self.step_pu.splat(MIN_DROP)))
            }
            _ => self.step_pu,
        };
        let mut moving = active;
        for _ in 0..if iteration < QUICK_ITERATIONS { 1 } else { SLOW_FLOW_ITERATIONS } {
            moving = moving & !self.flow.iterate(moving, self.step_pu);
            if !moving.any() {
                break;
            }
        }
        let (nodes, vm) = (&self.flow.network.inverters.nodes, &self.flow.vm[..]);
        for ((residual, &node), &assumed) in residuals.iter_mut().zip(nodes).zip(assumed) {
            *residual = vm[node] - assumed;
        }
        for (residual, &bias) in residuals.iter_mut().zip(self.biases) {
            *residual = *residual + bias;
        }
        !moving
    }

    #[inline(always)]
    fn outputs_hold(&self, assumed: &[R], residuals: &[R], mut lanes: R::Mask, tolerance: R) -> R::Mask {
        let (outputs, fleet) = (&*self.outputs, self.fleet());
        for (index, (&assumed, &residual)) in assumed.iter().zip(residuals).enumerate() {
            let near = residual.abs().below(tolerance);
            if (lanes & !near).any() {
                let inverter = fleet.inverter(index, assumed + residual);
                let q = fleet.limited(index, inverter, self.law.steady_q(inverter));
                // All inverters together move a voltage by well under 1 pu, so this share of a rating keeps the tolerance.
                let change = (self.law.steady_p(inverter, q) - outputs.p[index]).abs() + (q - outputs.q[index]).abs();
                lanes = lanes & (near | change.below(tolerance * inverter.rating));
                if !lanes.any() {
                    break;
                }
            }
        }
        lanes
    }
}
