//! The first part of a step: each inverter sets its p and q.

use super::ClosedLoop;
use crate::control::{Nameplate, Outputs};
use crate::lanes::{Mask, Real};
use crate::laws::{Law, room_sqr, within_rating};

impl<R: Real> ClosedLoop<'_, R> {
    /// Returns the lanes in which an output changed, and the total change of q.
    #[inline(always)]
    pub(super) fn set_outputs<L: Law<R>>(&mut self, law: L) -> (R::Mask, R) {
        self.zero.enter(
            #[inline(always)]
            || {
                let disconnected =
                    self.relays.as_ref().is_some_and(|relays| relays.any_disconnected || relays.any_ramping);
                let hindered = disconnected || self.settings.ramp.is_some() || self.pace.is_some();
                let plain =
                    !hindered && self.flow.network.inverters.capabilities.is_empty() && self.sensors.are_direct();
                if L::LIMITS_P || !plain {
                    self.sensors.read(&self.flow);
                }
                let (mut moved, drift, at_rating) = match (L::LIMITS_P, plain) {
                    (true, _) => (self.zero.mask(false), self.zero, self.zero.mask(false)),
                    (false, true) => self.set_q::<true>(law),
                    (false, false) => self.set_q::<false>(law),
                };
                // Otherwise each inverter gives all that is available, as it did before.
                let curtailing = at_rating | self.tally.curtailed_power.abs().above(self.zero);
                if L::LIMITS_P || self.new_inputs || hindered || curtailing.any() {
                    moved = moved | self.set_p(law);
                }
                (moved, drift)
            },
        )
    }

    /// Also returns the lanes in which some rating is exceeded. `PLAIN` inverters read their own voltage, with at
    /// most a bias, and nothing but their fixed limits stands between the law and the output.
    #[inline(always)]
    fn set_q<const PLAIN: bool>(&mut self, law: impl Law<R>) -> (R::Mask, R, R::Mask) {
        let (zero, inverters, count) = (self.zero, &self.flow.network.inverters, self.outputs.q.len());
        let (available, outputs) = (&self.outputs.available[..count], &mut self.outputs.q[..]);
        let (nodes, limits) = (&inverters.nodes[..count], [&inverters.ratings, &inverters.q_min, &inverters.q_max]);
        let [ratings, q_min, q_max] = [&limits[0][..count], &limits[1][..count], &limits[2][..count]];
        let (vm, power, biases) = (&self.flow.vm[..], &mut self.flow.power[..], &self.sensors.biases[..]);
        let (mut movement, mut drift, mut reactive, mut least_room) = (zero, zero, zero, zero);
        for index in 0..count {
            let plate = Nameplate {
                rating: zero.splat(ratings[index]),
                q_min: zero.splat(q_min[index]),
                q_max: zero.splat(q_max[index]),
            };
            let (node, last, available) = (nodes[index], outputs[index], available[index]);
            let reading = match (PLAIN, biases.get(index)) {
                (true, None) => vm[node],
                (true, Some(&bias)) => vm[node] + bias,
                (false, _) => self.sensors.readings[index],
            };
            let mut q = law.next_q(plate, last, available, reading).clamp(plate.q_min, plate.q_max);
            if !PLAIN {
                if let Some(pace) = self.pace {
                    q = last.plus(zero.splat(pace), q - last);
                } else if let Some(ramp) = self.settings.ramp {
                    let most = zero.splat(ramp) * plate.rating;
                    q = q.clamp(last - most, last + most).clamp(plate.q_min, plate.q_max);
                }
                if let Some(relays) = &self.relays {
                    q = q * relays.connected[index];
                }
                if let Some(&(low, high)) = self.outputs.q_ranges.get(index) {
                    q = q.clamp(low, high);
                }
            }
            let change = q - last;
            (outputs[index], power[node].im) = (q, power[node].im + change);
            (movement, drift, reactive) = (movement.plus(change, change), drift + change, reactive + q.abs());
            least_room = least_room.min(room_sqr(q, plate.rating) - available * available);
        }
        self.tally.reactive_power = reactive;
        (movement.above(zero), drift, least_room.below(zero))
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
            let rating = zero.splat(rating);
            let mut p = within_rating(law.next_p(rating, available, vm, memory), q, rating);
            if let Some(relays) = relays {
                let allowed = relays.allowed(index);
                p = p.replace(allowed.below(zero.splat(1.0)), p.min(allowed * rating)) * relays.connected[index];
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
