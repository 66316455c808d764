//! The rules by which an inverter sets its next output. Each lane may have numbers of its own.

use crate::control::Nameplate;
use crate::curve::Curve;
use crate::lanes::{Mask, Real};

/// A rule for the next output, before ramp limits and protection.
pub trait Law<R: Real>: Copy {
    /// A law sets either q or, if this is true, a limit on p.
    const LIMITS_P: bool = false;

    fn next_q(&self, plate: Nameplate<R>, q: R, available: R, vm: R) -> R;

    /// The active power wanted, before the rating limits it. `memory` is the law's to use.
    #[inline(always)]
    fn next_p(&self, _rating: R, available: R, _vm: R, _memory: &mut R) -> R {
        available
    }
}

#[derive(Clone, Copy)]
pub struct Lag<R> {
    /// The part of the way to the resting point that a step covers.
    leak: R,
    least_change: R,
}

impl<R: Real> Lag<R> {
    /// An output within `at_rest` times the rating of its resting point stops moving. That lets a
    /// settled network skip its power flow, and keeps a decaying output out of the subnormal range.
    #[inline(always)]
    pub fn new(leak: R, at_rest: f64) -> Self {
        Self { leak, least_change: leak * leak.splat(at_rest) }
    }

    #[inline(always)]
    fn moved(&self, value: R, change: R, rating: R) -> R {
        value.replace(change.abs().above(self.least_change * rating), value + change)
    }

    #[inline(always)]
    fn towards(&self, value: R, target: R, rating: R) -> R {
        self.moved(value, (target - value) * self.leak, rating)
    }
}

/// The square of what the rating leaves beside `power`.
#[inline(always)]
pub fn room_sqr<R: Real>(power: R, rating: R) -> R {
    (rating * rating).minus(power, power)
}

/// `value` cut to what the rating leaves beside `other`. The square root is taken only if needed.
#[inline(always)]
pub fn within_rating<R: Real>(value: R, other: R, rating: R) -> R {
    let room_sqr = room_sqr(other, rating);
    let over = (value * value).above(room_sqr);
    if over.any() {
        let zero = value.splat(0.0);
        let room = room_sqr.max(zero).sqrt();
        value.replace(over, value.clamp(zero - room, room))
    } else {
        value
    }
}

#[derive(Clone, Copy)]
pub struct Idle;

impl<R: Real> Law<R> for Idle {
    #[inline(always)]
    fn next_q(&self, _: Nameplate<R>, _: R, _: R, vm: R) -> R {
        vm.splat(0.0)
    }
}

/// Equation 19a, with a deadband from `low` to `high`.
#[derive(Clone, Copy)]
pub struct Incremental<R> {
    pub lag: Lag<R>,
    pub eta: R,
    pub eta_per_rating: R,
    pub low: R,
    pub high: R,
}

impl<R: Real> Law<R> for Incremental<R> {
    #[inline(always)]
    fn next_q(&self, Nameplate { rating, .. }: Nameplate<R>, q: R, _: R, vm: R) -> R {
        let pull = (vm.clamp(self.low, self.high) - vm) * self.eta.plus(self.eta_per_rating, rating);
        self.lag.moved(q, pull.minus(self.lag.leak, q), rating)
    }
}

/// See [`crate::control::Band`].
#[derive(Clone, Copy)]
pub struct Banded<R> {
    pub lag: Lag<R>,
    pub low: R,
    pub high: R,
    pub steepness: R,
    pub inject: R,
    pub absorb: R,
}

impl<R: Real> Law<R> for Banded<R> {
    #[inline(always)]
    fn next_q(&self, plate: Nameplate<R>, q: R, _: R, vm: R) -> R {
        let (zero, one) = (vm.splat(0.0), vm.splat(1.0));
        let share = ((vm.clamp(self.low, self.high) - vm) * self.steepness).clamp(zero - one, one);
        let inject = (self.inject * plate.rating).min(plate.q_max);
        let absorb = (self.absorb * plate.rating).min(zero - plate.q_min);
        self.lag.towards(q, share * inject.replace(share.below(zero), absorb), plate.rating)
    }
}

#[derive(Clone, Copy)]
pub struct VoltVar<'a, R> {
    pub lag: Lag<R>,
    pub curve: &'a Curve,
    pub active_priority: bool,
}

impl<R: Real> Law<R> for VoltVar<'_, R> {
    #[inline(always)]
    fn next_q(&self, Nameplate { rating, .. }: Nameplate<R>, q: R, available: R, vm: R) -> R {
        let q = self.lag.towards(q, self.curve.at(vm) * rating, rating);
        if self.active_priority { within_rating(q, available, rating) } else { q }
    }
}

#[derive(Clone, Copy)]
pub struct PowerFactor<'a> {
    pub curve: &'a Curve,
    pub sign: f64,
}

impl<R: Real> Law<R> for PowerFactor<'_> {
    #[inline(always)]
    fn next_q(&self, Nameplate { rating, .. }: Nameplate<R>, _: R, available: R, vm: R) -> R {
        let one = vm.splat(1.0);
        let cos = self.curve.at(available / rating).min(one);
        let apparent = (available / cos).min(rating);
        apparent * one.minus(cos, cos).sqrt() * vm.splat(self.sign)
    }
}

#[derive(Clone, Copy)]
pub struct VoltWatt<'a, R> {
    pub lag: Lag<R>,
    pub curve: &'a Curve,
}

impl<R: Real> Law<R> for VoltWatt<'_, R> {
    const LIMITS_P: bool = true;

    #[inline(always)]
    fn next_q(&self, _: Nameplate<R>, _: R, _: R, vm: R) -> R {
        vm.splat(0.0)
    }

    /// `cut` is how far the power limit lies below the rating.
    #[inline(always)]
    fn next_p(&self, rating: R, available: R, vm: R, cut: &mut R) -> R {
        *cut = self.lag.towards(*cut, rating.minus(self.curve.at(vm), rating), rating);
        available.min(rating - *cut)
    }
}
