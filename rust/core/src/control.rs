//! What an inverter does with the voltage it reads.

use serde::Deserialize;

use crate::lanes::{Mask, Real};
use crate::powerflow::{Flow, Inverter};

/// An output within this share of the rating of its resting point stops moving. That lets a
/// settled network skip its power flow, and keeps a decaying output out of the subnormal range.
const AT_REST: f64 = 2e-8;

#[derive(Clone, Copy, Deserialize)]
pub struct Gains {
    pub first_step: u64,
    /// An inverter's gain is `eta + eta_per_rating * rating`.
    pub eta: f64,
    pub eta_per_rating: f64,
    /// `(1 - eta) alpha`
    pub leak: f64,
    pub deadband: f64,
}

/// A piecewise-linear function: `first` plus, for each ramp, its slope times the part of it passed.
#[derive(Deserialize)]
pub struct Curve {
    first: f64,
    ramps: Vec<Ramp>,
}

#[derive(Deserialize)]
struct Ramp {
    start: f64,
    length: f64,
    slope: f64,
}

impl Curve {
    #[inline(always)]
    fn at<R: Real>(&self, x: R) -> R {
        let mut y = x.splat(self.first);
        for ramp in &self.ramps {
            let passed = (x - x.splat(ramp.start)).clamp(x.splat(0.0), x.splat(ramp.length));
            y = y.plus(passed, x.splat(ramp.slope));
        }
        y
    }
}

/// Curves give shares of the rating. `leak` is the part of the way to the curve covered in a step.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    None,
    Incremental(Vec<Gains>),
    VoltVar {
        curve: Curve,
        leak: f64,
        active_priority: bool,
    },
    /// The power factor over the available power; `sign` is that of the reactive power.
    PowerFactor {
        curve: Curve,
        sign: f64,
    },
    VoltWatt {
        curve: Curve,
        leak: f64,
    },
}

/// One inverter's state.
#[derive(Clone, Copy)]
pub struct Output<R> {
    pub available: R,
    pub p: R,
    pub q: R,
}

/// A rule for the next output, before ramp limits and protection.
pub trait Law<R: Real> {
    fn next_q(&self, inverter: &Inverter, output: &Output<R>, vm: R) -> R;

    /// The active power wanted, before the rating limits it. `memory` is the law's to use.
    #[inline(always)]
    fn next_p(&self, _inverter: &Inverter, output: &Output<R>, _vm: R, _memory: &mut R) -> R {
        output.available
    }
}

/// `value + change`, unless `value` is as good as at rest.
#[inline(always)]
fn settle<R: Real>(value: R, change: R, leak: f64, inverter: &Inverter) -> R {
    value + change.only(change.abs().above(value.splat(AT_REST * leak * inverter.rating)))
}

/// `value` cut to what the rating leaves beside `other`. The square root is taken only if needed.
#[inline(always)]
pub fn within_rating<R: Real>(value: R, other: R, rating: f64) -> R {
    let room_sqr = value.splat(rating * rating).minus(other, other);
    let over = (value * value).above(room_sqr);
    if over.any() {
        let zero = value.splat(0.0);
        let room = room_sqr.max(zero).sqrt();
        value.replace(over, value.clamp(zero - room, room))
    } else {
        value
    }
}

/// What is left of `value` beyond a band around zero.
#[inline(always)]
pub fn beyond<R: Real>(value: R, band: f64) -> R {
    value - value.clamp(value.splat(-band), value.splat(band))
}

#[inline(always)]
pub fn within_limits<R: Real>(q: R, inverter: &Inverter) -> R {
    q.clamp(q.splat(inverter.q_min), q.splat(inverter.q_max))
}

/// Sets the injections from the channels, with the inverters at the outputs they had.
#[inline(always)]
pub fn inject_with<R: Real>(flow: &mut Flow<R>, channels: &[R], outputs: &mut [Output<R>]) {
    flow.inject(channels);
    let network = flow.network;
    for (inverter, output) in network.inverters.iter().zip(outputs) {
        let scale = output.q.splat(network.devices[inverter.device].scale);
        output.available = channels[inverter.device] * scale;
        let node = &mut flow.power[inverter.node];
        node.re = node.re + (output.p - output.available);
        node.im = node.im + output.q;
    }
}

pub struct Idle;

impl<R: Real> Law<R> for Idle {
    #[inline(always)]
    fn next_q(&self, _: &Inverter, _: &Output<R>, vm: R) -> R {
        vm.splat(0.0)
    }
}

/// Equation 19a, with a deadband.
impl<R: Real> Law<R> for Gains {
    #[inline(always)]
    fn next_q(&self, inverter: &Inverter, output: &Output<R>, vm: R) -> R {
        let error = beyond(vm.splat(1.0) - vm, self.deadband);
        let pull = error * vm.splat(self.eta + self.eta_per_rating * inverter.rating);
        settle(output.q, pull.minus(vm.splat(self.leak), output.q), self.leak, inverter)
    }
}

pub struct VoltVar<'a> {
    pub curve: &'a Curve,
    pub leak: f64,
    pub active_priority: bool,
}

impl<R: Real> Law<R> for VoltVar<'_> {
    #[inline(always)]
    fn next_q(&self, inverter: &Inverter, output: &Output<R>, vm: R) -> R {
        let gap = self.curve.at(vm) * vm.splat(inverter.rating) - output.q;
        let q = settle(output.q, gap * vm.splat(self.leak), self.leak, inverter);
        if self.active_priority { within_rating(q, output.available, inverter.rating) } else { q }
    }
}

pub struct PowerFactor<'a> {
    pub curve: &'a Curve,
    pub sign: f64,
}

impl<R: Real> Law<R> for PowerFactor<'_> {
    #[inline(always)]
    fn next_q(&self, inverter: &Inverter, output: &Output<R>, vm: R) -> R {
        let (one, rating) = (vm.splat(1.0), vm.splat(inverter.rating));
        let cos = self.curve.at(output.available / rating).min(one);
        let apparent = (output.available / cos).min(rating);
        apparent * one.minus(cos, cos).sqrt() * vm.splat(self.sign)
    }
}

pub struct VoltWatt<'a> {
    pub curve: &'a Curve,
    pub leak: f64,
}

impl<R: Real> Law<R> for VoltWatt<'_> {
    #[inline(always)]
    fn next_q(&self, _: &Inverter, _: &Output<R>, vm: R) -> R {
        vm.splat(0.0)
    }

    /// `cut` is how far the power limit lies below the rating.
    #[inline(always)]
    fn next_p(&self, inverter: &Inverter, output: &Output<R>, vm: R, cut: &mut R) -> R {
        let rating = vm.splat(inverter.rating);
        let gap = rating.minus(self.curve.at(vm), rating) - *cut;
        *cut = settle(*cut, gap * vm.splat(self.leak), self.leak, inverter);
        output.available.min(rating - *cut)
    }
}
