//! The first part of a step: each inverter sets its p and q.

use super::{ClosedLoop, OUTPUT_TOLERANCE};
use crate::control::Outputs;
use crate::curve::TwoRamps;
use crate::lanes::{Mask, Real};
use crate::laws::{Inverter, Lag, Reactive, VoltVar, VoltWatt, within_rating};
use crate::powerflow::Flow;
use crate::protection::Relays;
use crate::simulation::sensors::Sensors;

/// The parts of the loop that setting the outputs needs, borrowed beside the law.
struct Fleet<'s, 'a, R: Real> {
    flow: &'s mut Flow<'a, R>,
    outputs: &'s mut Outputs<R>,
    sensors: &'s Sensors<R>,
    relays: Option<&'s Relays<'a, R>>,
    ramp: Option<f64>,
    /// Each inverter measures its present voltage, with at most a bias, and nothing but its fixed limits stands
    /// between the law and its output.
    plain: bool,
    zero: R,
}

/// Sums over the inverters after they have set q.
struct ReactiveSums<R> {
    change: R,
    squared_change: R,
    magnitude: R,
    /// Negative if some rating may not hold both q and the available power.
    min_room_sqr: R,
}

impl<R: Real> ClosedLoop<'_, R> {
    /// Returns the lanes in which an output changed, and the total change of q. It leaves `restless` set if a
    /// Volt/Watt limit has moved, as it may while the output, still below it, has not.
    #[inline(always)]
    pub(super) fn set_outputs(&mut self) -> (R::Mask, R) {
        let (zero, law, ramp) = (self.zero, &self.windows.law, self.settings.ramp);
        let tolerance = zero.splat(self.settings.error_pu() * OUTPUT_TOLERANCE);
        let relays = self.relays.as_ref().filter(|relays| relays.any_disconnected || relays.any_ramping);
        let hindered = relays.is_some() || ramp.is_some();
        let plain = !hindered && self.flow.network.inverters.capabilities.is_empty() && self.sensors.are_direct();
        if self.new_inputs {
            self.outputs.measure_room(&self.flow.network.inverters);
        }
        if law.volt_watt.is_some() || !plain {
            self.sensors.read(&self.flow);
        }
        if law.volt_watt.is_some() && !matches!(law.reactive, Reactive::None) {
            let cuts = &self.volt_watt_cuts;
            self.outputs.follow_volt_watt(
                &self.flow.network.inverters,
                #[inline(always)]
                |index, _| cuts[index],
            );
        }
        let (flow, outputs, sensors) = (&mut self.flow, &mut self.outputs, &self.sensors);
        let mut fleet = Fleet { flow, outputs, sensors, relays, ramp, plain, zero };
        let sums = match &law.reactive {
            Reactive::None if law.volt_watt.is_some() => ReactiveSums::new(zero),
            Reactive::None => fleet.set_q(
                #[inline(always)]
                |_| zero,
            ),
            &Reactive::Incremental(law) => fleet.set_q(
                #[inline(always)]
                move |inverter| law.next_q(inverter, tolerance),
            ),
            Reactive::VoltVar(law) => {
                fleet.follow_volt_var(law, Lag::new(law.filter_coefficient, tolerance), self.scales_curves)
            }
            Reactive::PowerFactor(law) => fleet.set_q(
                #[inline(always)]
                |inverter| law.next_q(inverter),
            ),
        };
        self.tally.reactive_power = sums.magnitude;
        let mut moved = sums.squared_change.above(zero);
        // Otherwise each inverter gives all that is available, as it did before.
        let curtailing = sums.min_room_sqr.below(zero) | self.tally.curtailed_power.abs().above(zero);
        self.restless = match &law.volt_watt {
            Some(law) => fleet.follow_volt_watt(law, tolerance, &mut self.volt_watt_cuts),
            None => false,
        };
        if law.volt_watt.is_some() || self.new_inputs || hindered || curtailing.any() {
            let (p_moved, curtailed) = match law.volt_watt {
                Some(_) => fleet.set_p::<true>(&self.volt_watt_cuts),
                None => fleet.set_p::<false>(&self.volt_watt_cuts),
            };
            (moved, self.tally.curtailed_power) = (moved | p_moved, curtailed);
        }
        (moved, sums.change)
    }
}

impl<R: Real> ReactiveSums<R> {
    #[inline(always)]
    fn new(zero: R) -> Self {
        Self { change: zero, squared_change: zero, magnitude: zero, min_room_sqr: zero }
    }
}

impl<R: Real> Fleet<'_, '_, R> {
    #[inline(always)]
    fn follow_volt_var(&mut self, law: &VoltVar<R>, lag: Lag<R>, scales: bool) -> ReactiveSums<R> {
        // Four points with reactive priority, as a tuned curve or a grid code has. This is `VoltVar::next_q` without
        // its loop, and with its branches outside the loop over the inverters.
        match (TwoRamps::of(&law.curve), &law.scaling, law.active_priority) {
            (Some(curve), &Some(scaling), false) if scales => self.set_q(
                #[inline(always)]
                move |inverter| lag.towards(inverter.q, scaling.q_of(curve.at(inverter.vm), inverter), inverter.rating),
            ),
            (Some(curve), _, false) => self.set_q(
                #[inline(always)]
                move |inverter| lag.towards(inverter.q, curve.at(inverter.vm) * inverter.rating, inverter.rating),
            ),
            _ => self.set_q(
                #[inline(always)]
                move |inverter| law.next_q(inverter, lag),
            ),
        }
    }

    #[inline(always)]
    fn set_q(&mut self, next_q: impl Fn(Inverter<R>) -> R) -> ReactiveSums<R> {
        self.zero.enter(
            #[inline(always)]
            move || if self.plain { self.set_each_q::<true>(next_q) } else { self.set_each_q::<false>(next_q) },
        )
    }

    #[inline(always)]
    fn set_each_q<const PLAIN: bool>(&mut self, next_q: impl Fn(Inverter<R>) -> R) -> ReactiveSums<R> {
        let (zero, inverters, count) = (self.zero, &self.flow.network.inverters, self.outputs.q.len());
        let (available, outputs) = (&self.outputs.available[..count], &mut self.outputs.q[..]);
        let (nodes, limits) = (&inverters.nodes[..count], [&inverters.ratings, &inverters.q_min, &inverters.q_max]);
        let [ratings, q_min, q_max] = [&limits[0][..count], &limits[1][..count], &limits[2][..count]];
        let (vm, biases, rooms_sqr) = (&self.flow.vm[..], &self.sensors.biases[..], &self.outputs.q_room_sqr[..count]);
        let power = &mut self.flow.power[..vm.len()];
        // The law runs on through a momentary cessation, so q returns to where it would have been.
        let withheld = if PLAIN || self.relays.is_none() { &mut [] } else { &mut self.outputs.withheld_q[..] };
        let mut sums = ReactiveSums::new(zero);
        for index in 0..count {
            let (rating, q_min, q_max) =
                (zero.splat(ratings[index]), zero.splat(q_min[index]), zero.splat(q_max[index]));
            let (node, last, available) = (nodes[index], outputs[index], available[index]);
            let vm = match (PLAIN, biases.get(index)) {
                (true, None) => vm[node],
                (true, Some(&bias)) => vm[node] + bias,
                (false, _) => self.sensors.readings[index],
            };
            let asked = match withheld.get(index) {
                Some(&withheld) => last + withheld,
                None => last,
            };
            let mut q = next_q(Inverter { rating, q_min, q_max, q: asked, available, vm }).clamp(q_min, q_max);
            if !PLAIN {
                if let Some(ramp) = self.ramp {
                    let most = zero.splat(ramp) * rating;
                    q = q.clamp(asked - most, asked + most).clamp(q_min, q_max);
                }
                if let Some(&(low, high)) = self.outputs.q_ranges.get(index) {
                    q = q.clamp(low, high);
                }
                if let Some(relays) = self.relays {
                    if let Some(withheld) = withheld.get_mut(index) {
                        let change = q * relays.ceased[index] - *withheld;
                        *withheld = q * relays.ceased[index];
                        sums.squared_change = sums.squared_change.plus(change, change);
                    }
                    q = q * relays.connected[index];
                }
            }
            let change = q - last;
            (outputs[index], power[node].im) = (q, power[node].im + change);
            sums = ReactiveSums {
                // Only a prediction needs it, and single precision makes none.
                change: if R::NARROW { zero } else { sums.change + change },
                squared_change: sums.squared_change.plus(change, change),
                magnitude: sums.magnitude + q.abs(),
                min_room_sqr: sums.min_room_sqr.min(rooms_sqr[index].minus(q, q)),
            };
        }
        sums
    }

    /// Moves each inverter's limit on p, and returns whether any has moved.
    #[inline(always)]
    fn follow_volt_watt(&self, law: &VoltWatt<R>, tolerance: R, cuts: &mut [R]) -> bool {
        let (zero, ratings) = (self.zero, &self.flow.network.inverters.ratings);
        let mut movement = zero;
        for ((cut, &rating), &vm) in cuts.iter_mut().zip(ratings).zip(&self.sensors.readings) {
            let last = *cut;
            law.next_p_max(zero.splat(rating), vm, cut, tolerance);
            movement = movement + (*cut - last).abs();
        }
        movement.above(zero).any()
    }

    /// Returns the lanes in which some p changed, and the power that is curtailed.
    #[inline(always)]
    fn set_p<const VOLT_WATT: bool>(&mut self, cuts: &[R]) -> (R::Mask, R) {
        let (zero, inverters, power) = (self.zero, &self.flow.network.inverters, &mut self.flow.power[..]);
        let (mut movement, mut curtailed) = (zero, zero);
        let Outputs { available, p, q, .. } = self.outputs;
        let places = inverters.nodes.iter().zip(&inverters.ratings);
        for (index, (((&node, &rating), (last, &cut)), (&available, &q))) in
            places.zip(p.iter_mut().zip(cuts)).zip(available.iter().zip(q.iter())).enumerate()
        {
            let rating = zero.splat(rating);
            let mut p = within_rating(if VOLT_WATT { available.min(rating - cut) } else { available }, q, rating);
            if let Some(relays) = self.relays {
                let allowed = relays.allowed(index);
                p = p.replace(allowed.below(zero.splat(1.0)), p.min(allowed * rating)) * relays.connected[index];
            }
            let change = p - *last;
            power[node].re = power[node].re + change;
            *last = p;
            movement = movement.plus(change, change);
            curtailed = curtailed + (available - p);
        }
        (movement.above(zero), curtailed)
    }
}
