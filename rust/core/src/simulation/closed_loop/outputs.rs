//! The first part of a step: each inverter sets its p and q.

use super::ClosedLoop;
use crate::control::{Law, Nameplate, Outputs, room_sqr, within_rating};
use crate::lanes::{Mask, Real};
use crate::powerflow::Inverters;

impl<R: Real> ClosedLoop<'_, R> {
    /// Returns the lanes in which an output changed, and the total change of q.
    #[inline(always)]
    pub(super) fn set_outputs<L: Law<R>>(&mut self, law: L) -> (R::Mask, R) {
        self.zero.enter(
            #[inline(always)]
            || {
                self.sensors.read(&self.flow);
                let disconnected =
                    self.relays.as_ref().is_some_and(|relays| relays.any_disconnected || relays.any_ramping);
                let hindered = disconnected || self.settings.ramp.is_some() || self.pace.is_some();
                let (mut moved, mut drift, mut at_rating) = (self.zero.mask(false), self.zero, self.zero.mask(false));
                if !L::LIMITS_P {
                    // Each reading makes way for the q that it asks for, which keeps the state small.
                    let (inverters, Outputs { available, q, .. }) = (&self.flow.network.inverters, &self.outputs);
                    at_rating = want_q(law, inverters, available, q, &mut self.sensors.readings, self.zero);
                    (moved, drift) = self.set_q(hindered);
                }
                // Otherwise each inverter gives all that is available, as it did before.
                let curtailing = at_rating | self.tally.curtailed_power.abs().above(self.zero);
                if L::LIMITS_P || self.new_inputs || hindered || curtailing.any() {
                    moved = moved | self.set_p(law);
                }
                (moved, drift)
            },
        )
    }

    #[inline(always)]
    fn set_q(&mut self, hindered: bool) -> (R::Mask, R) {
        let (zero, inverters) = (self.zero, &self.flow.network.inverters);
        let wanted = &mut self.sensors.readings[..];
        if hindered {
            for (index, (q, &last)) in wanted.iter_mut().zip(&self.outputs.q).enumerate() {
                if let Some(pace) = self.pace {
                    *q = last.plus(zero.splat(pace), *q - last);
                } else if let Some(ramp) = self.settings.ramp {
                    let most = zero.splat(ramp * inverters.ratings[index]);
                    let (low, high) = (zero.splat(inverters.q_min[index]), zero.splat(inverters.q_max[index]));
                    *q = q.clamp(last - most, last + most).clamp(low, high);
                }
                if let Some(relays) = &self.relays {
                    *q = *q * relays.connected[index];
                }
            }
        }
        self.outputs.keep_capabilities(inverters, wanted);
        let (last, power) = (&mut self.outputs.q[..], &mut self.flow.power[..]);
        let (mut movement, mut drift, mut reactive) = (zero, zero, zero);
        for ((&node, last), &q) in inverters.nodes.iter().zip(last).zip(wanted.iter()) {
            let change = q - *last;
            power[node].im = power[node].im + change;
            *last = q;
            movement = movement.plus(change, change);
            drift = drift + change;
            reactive = reactive + q.abs();
        }
        self.tally.reactive_power = reactive;
        (movement.above(zero), drift)
    }

    #[inline(always)]
    fn set_p(&mut self, law: impl Law<R>) -> R::Mask {
        let (zero, inverters, power) = (self.zero, &self.flow.network.inverters, &mut self.flow.power[..]);
        let relays = self.relays.as_ref().filter(|relays| relays.any_disconnected || relays.any_ramping);
        let (mut movement, mut curtailed) = (zero, zero);
        let Outputs { available, p, q, .. } = &mut self.outputs;
        let places = inverters.nodes.iter().zip(&inverters.ratings);
        let states = p.iter_mut().zip(&mut self.law_memory).zip(&self.sensors.readings);
        for (index, (((&node, &rating), ((last, memory), &vm)), (&available, &q))) in
            places.zip(states).zip(available.iter().zip(q.iter())).enumerate()
        {
            let mut p = within_rating(law.next_p(rating, available, vm, memory), q, rating);
            if let Some(relays) = relays {
                let allowed = relays.allowed[index];
                p = p.replace(allowed.below(zero.splat(1.0)), p.min(allowed * zero.splat(rating)))
                    * relays.connected[index];
            }
            let change = p - *last;
            power[node].re = power[node].re + change;
            *last = p;
            movement = movement.plus(change, change);
            curtailed = curtailed + (available - p);
        }
        self.tally.curtailed_power = curtailed;
        movement.above(zero)
    }
}

/// Replaces each voltage by the q that the law wants, and returns the lanes in which some rating is
/// then exceeded. It has no sum, so for a single scenario the compiler spreads it over a register.
#[inline(always)]
fn want_q<R: Real>(
    law: impl Law<R>,
    inverters: &Inverters,
    available: &[R],
    last: &[R],
    vm: &mut [R],
    zero: R,
) -> R::Mask {
    let mut at_rating = zero.mask(false);
    let limits = inverters.ratings.iter().zip(&inverters.q_min).zip(&inverters.q_max);
    for (((slot, &last), &available), ((&rating, &low), &high)) in vm.iter_mut().zip(last).zip(available).zip(limits) {
        let q = law
            .next_q(Nameplate { rating, q_min: low, q_max: high }, last, available, *slot)
            .clamp(zero.splat(low), zero.splat(high));
        at_rating = at_rating | (available * available).above(room_sqr(q, rating));
        *slot = q;
    }
    at_rating
}
