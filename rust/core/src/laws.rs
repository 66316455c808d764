//! The law by which an inverter sets its reactive and active power from the voltage that it measures.
//!
//! In each step:
//! 1. The reactive part gives the next q, which is then cut to the inverter's reactive limits.
//! 2. Volt/Watt, if there is one, moves a limit on the active power.
//! 3. p is the available power, cut to that limit and to what the rating leaves beside q.
//!
//! `vm` is the measured voltage in pu. Powers are in pu of the network, q is positive when injected, and curves
//! give shares of the rating. A `filter_coefficient` is the share of the way to its target that a first-order lag
//! covers in one step. `T` is `f64` as Python gives a law, and a register in the loop, where each lane may have
//! numbers of its own.

use serde::Deserialize;

use crate::curve::Curve;
use crate::lanes::{Mask, Real};

/// The incremental law without a filter is an integrator. Its steady state is taken as that of a droop which uses the
/// whole rating within a millionth of a pu.
const INTEGRATOR_SLOPE: f64 = 1e6;

#[derive(Deserialize, PartialEq)]
pub struct Law<T> {
    pub reactive: Reactive<T>,
    pub volt_watt: Option<VoltWatt<T>>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Reactive<T> {
    None,
    Incremental(Incremental<T>),
    VoltVar(VoltVar<T>),
    PowerFactor(PowerFactor<T>),
}

/// Equation 19a of the paper, with a deadband from `vm_low` to `vm_high`.
#[derive(Clone, Copy, Deserialize, PartialEq)]
pub struct Incremental<T> {
    /// An inverter's gain is `eta + eta_per_rating * rating`.
    eta: T,
    eta_per_rating: T,
    pub vm_low: T,
    pub vm_high: T,
    /// `(1 - eta) alpha`
    filter_coefficient: T,
}

#[derive(Deserialize, PartialEq)]
pub struct VoltVar<T> {
    pub curve: Curve<T>,
    pub filter_coefficient: T,
    pub scaling: Option<Scaling<T>>,
    pub active_priority: bool,
}

/// Scales each side of a curve down until it lies within an inverter's reactive limit.
#[derive(Clone, Copy, Deserialize, PartialEq)]
pub struct Scaling<T> {
    /// One over the highest value of the curve, and one over its lowest; zero for a side that it does not reach.
    per_highest: T,
    per_lowest: T,
}

#[derive(Deserialize, PartialEq)]
pub struct PowerFactor<T> {
    /// The power factor over the available power.
    curve: Curve<T>,
    /// That of the reactive power.
    sign: T,
}

#[derive(Deserialize, PartialEq)]
pub struct VoltWatt<T> {
    pub curve: Curve<T>,
    filter_coefficient: T,
}

impl<T: Copy> Law<T> {
    /// The same law with each number converted, always in the same order.
    pub fn map<U>(&self, mut convert: impl FnMut(T) -> U) -> Law<U> {
        let f = &mut convert;
        let reactive = match &self.reactive {
            Reactive::None => Reactive::None,
            Reactive::Incremental(law) => Reactive::Incremental(Incremental {
                eta: f(law.eta),
                eta_per_rating: f(law.eta_per_rating),
                vm_low: f(law.vm_low),
                vm_high: f(law.vm_high),
                filter_coefficient: f(law.filter_coefficient),
            }),
            Reactive::VoltVar(law) => Reactive::VoltVar(VoltVar {
                curve: law.curve.map(f),
                filter_coefficient: f(law.filter_coefficient),
                scaling: law.scaling.map(|s| Scaling { per_highest: f(s.per_highest), per_lowest: f(s.per_lowest) }),
                active_priority: law.active_priority,
            }),
            Reactive::PowerFactor(law) => {
                Reactive::PowerFactor(PowerFactor { curve: law.curve.map(f), sign: f(law.sign) })
            }
        };
        let volt_watt = (self.volt_watt.as_ref())
            .map(|law| VoltWatt { curve: law.curve.map(f), filter_coefficient: f(law.filter_coefficient) });
        Law { reactive, volt_watt }
    }
}

impl Law<f64> {
    /// In shares of the rating for each pu. That of the incremental law depends on the inverter, and counts as infinite.
    pub fn steepest_slope(&self) -> f64 {
        let volt_var = match &self.reactive {
            Reactive::Incremental(_) => return f64::INFINITY,
            Reactive::VoltVar(law) => Some(&law.curve),
            Reactive::None | Reactive::PowerFactor(_) => None,
        };
        let curves = volt_var.into_iter().chain(self.volt_watt.as_ref().map(|law| &law.curve));
        curves.flat_map(|curve| &curve.ramps).map(|ramp| ramp.slope.abs()).fold(0.0, f64::max)
    }

    pub fn min_filter_coefficient(&self) -> f64 {
        let reactive = match &self.reactive {
            Reactive::Incremental(law) => law.filter_coefficient,
            Reactive::VoltVar(law) => law.filter_coefficient,
            Reactive::None | Reactive::PowerFactor(_) => 1.0,
        };
        self.volt_watt.as_ref().map_or(reactive, |law| reactive.min(law.filter_coefficient))
    }
}

impl<R: Real> Law<R> {
    /// Each lane gets the numbers of its own law. The laws must differ in nothing else.
    pub fn in_lanes<'a>(zero: R, law_of: impl Fn(usize) -> &'a Law<f64>) -> Self {
        let mut registers = Vec::new();
        law_of(0).map(|_| registers.push(zero));
        for lane in 0..R::WIDTH {
            let mut registers = registers.iter_mut();
            law_of(lane).map(|value| registers.next().map(|register| register.set_lane(lane, value)));
        }
        let mut registers = registers.into_iter();
        law_of(0).map(|_| registers.next().unwrap_or(zero))
    }

    pub fn follows_voltage(&self) -> bool {
        self.volt_watt.is_some() || matches!(self.reactive, Reactive::Incremental(_) | Reactive::VoltVar(_))
    }

    /// Where q ends if the measured voltage stays as it is, before the reactive limits.
    #[inline(always)]
    pub fn steady_q(&self, inverter: Inverter<R>) -> R {
        match &self.reactive {
            Reactive::None => inverter.vm.splat(0.0),
            Reactive::Incremental(law) => law.without_lag().pull(inverter.vm, inverter.rating),
            Reactive::VoltVar(law) => law.with_priority(law.target(inverter), inverter),
            Reactive::PowerFactor(law) => law.next_q(inverter),
        }
    }

    /// Where p ends beside that `q`.
    #[inline(always)]
    pub fn steady_p(&self, Inverter { rating, available, vm, .. }: Inverter<R>, q: R) -> R {
        match &self.volt_watt {
            Some(law) => within_rating(available.min(rating - law.steady_cut(rating, vm)), q, rating),
            None => within_rating(available, q, rating),
        }
    }
}

/// What a law knows of one inverter in a step.
#[derive(Clone, Copy)]
pub struct Inverter<R> {
    pub rating: R,
    pub q_min: R,
    pub q_max: R,
    pub q: R,
    pub available: R,
    pub vm: R,
}

/// A first-order lag.
#[derive(Clone, Copy)]
pub struct Lag<R> {
    coefficient: R,
    min_change: R,
}

impl<R: Real> Lag<R> {
    /// An output within `tolerance` times the rating of its steady state stops moving. That lets a
    /// settled network skip its power flow, and keeps a decaying output out of the subnormal range.
    #[inline(always)]
    pub fn new(coefficient: R, tolerance: R) -> Self {
        Self { coefficient, min_change: coefficient * tolerance }
    }

    #[inline(always)]
    fn moved(&self, value: R, change: R, rating: R) -> R {
        value + change.only(change.abs().above(self.min_change * rating))
    }

    #[inline(always)]
    pub fn towards(&self, value: R, target: R, rating: R) -> R {
        self.moved(value, (target - value) * self.coefficient, rating)
    }
}

impl<R: Real> Incremental<R> {
    #[inline(always)]
    pub fn next_q(&self, Inverter { rating, q, vm, .. }: Inverter<R>, tolerance: R) -> R {
        let change = self.pull(vm, rating).minus(self.filter_coefficient, q);
        Lag::new(self.filter_coefficient, tolerance).moved(q, change, rating)
    }

    #[inline(always)]
    pub fn gain(&self, rating: R) -> R {
        self.eta.plus(self.eta_per_rating, rating)
    }

    #[inline(always)]
    pub fn pull(&self, vm: R, rating: R) -> R {
        (vm.clamp(self.vm_low, self.vm_high) - vm) * self.gain(rating)
    }

    /// The law that gives this one's steady state in one step: its gains are in q for each pu beyond the deadband.
    #[inline(always)]
    pub fn without_lag(&self) -> Self {
        let (zero, coefficient) = (self.eta.splat(0.0), self.filter_coefficient);
        let integrator = zero.splat(INTEGRATOR_SLOPE).only((self.eta + self.eta_per_rating).above(zero));
        Self {
            eta: (self.eta / coefficient).only(coefficient.above(zero)),
            eta_per_rating: integrator.replace(coefficient.above(zero), self.eta_per_rating / coefficient),
            filter_coefficient: zero.splat(1.0),
            ..*self
        }
    }
}

impl Scaling<f64> {
    /// Whether the curve goes beyond a limit of this inverter.
    pub fn acts(&self, q_min: f64, q_max: f64, rating: f64) -> bool {
        [(q_max, self.per_highest), (q_min, self.per_lowest)].iter().any(|&(q, per)| per != 0.0 && q * per < rating)
    }
}

impl<R: Real> Scaling<R> {
    /// The reactive power that this value of the curve stands for.
    #[inline(always)]
    pub fn q_of(&self, share: R, inverter: Inverter<R>) -> R {
        let (mut base, injecting) = (inverter.q_min * self.per_lowest, share.above(share.splat(0.0)));
        // Branching pays only for a single lane.
        if R::WIDTH > 1 || injecting.any() {
            base = base.replace(injecting, inverter.q_max * self.per_highest);
        }
        share * base.min(inverter.rating)
    }
}

impl<R: Real> VoltVar<R> {
    #[inline(always)]
    pub fn next_q(&self, inverter: Inverter<R>, lag: Lag<R>) -> R {
        self.with_priority(lag.towards(inverter.q, self.target(inverter), inverter.rating), inverter)
    }

    #[inline(always)]
    fn target(&self, inverter: Inverter<R>) -> R {
        let share = self.curve.at_lanes(inverter.vm);
        if let Some(scaling) = &self.scaling { scaling.q_of(share, inverter) } else { share * inverter.rating }
    }

    #[inline(always)]
    fn with_priority(&self, q: R, inverter: Inverter<R>) -> R {
        if self.active_priority { within_rating(q, inverter.available, inverter.rating) } else { q }
    }
}

impl<R: Real> PowerFactor<R> {
    #[inline(always)]
    pub fn next_q(&self, Inverter { rating, available, .. }: Inverter<R>) -> R {
        let one = rating.splat(1.0);
        let cos = self.curve.at_lanes(available / rating).min(one);
        (available / cos).min(rating) * one.minus(cos, cos).sqrt() * self.sign
    }
}

impl<R: Real> VoltWatt<R> {
    /// The most active power allowed. `cut` is the filter's state: how far that limit lies below the rating.
    #[inline(always)]
    pub fn next_p_max(&self, rating: R, vm: R, cut: &mut R, tolerance: R) -> R {
        *cut = Lag::new(self.filter_coefficient, tolerance).towards(*cut, self.steady_cut(rating, vm), rating);
        rating - *cut
    }

    /// False if in each lane the curve allows the whole rating at all of these voltages.
    #[inline(always)]
    pub fn may_cut(&self, voltages: &[R]) -> bool {
        let first = self.curve.first;
        let (mut highest, mut cuts) = (first.splat(0.0), first.below(first.splat(1.0)));
        for vm in voltages {
            highest = vm.max(highest);
        }
        for ramp in &self.curve.ramps {
            cuts = cuts | highest.above(ramp.start);
        }
        cuts.any()
    }

    #[inline(always)]
    pub fn steady_cut(&self, rating: R, vm: R) -> R {
        rating.minus(self.curve.at_lanes(vm), rating)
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
