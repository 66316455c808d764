//! The control of a run, which is a law for each window of time, and the inverters' outputs.

use serde::Deserialize;

use crate::lanes::{Constant, Mask, Real};
use crate::laws::{Law, Reactive, VoltVar, room_sqr};
use crate::powerflow::{Capability, Flow, Inverters};

/// Keeps rounding from putting a Volt/Watt floor under a step of the capability at the same share of the rating.
const FLOOR_SLACK: f64 = 1e-6;
const ROOM_SLACK: f64 = 1e-6;

#[derive(Deserialize)]
pub struct Window {
    pub first_step: u64,
    pub law: Law<f64>,
}

/// At least one window. Their laws differ only in their numbers, so that they can share a register.
#[derive(Deserialize)]
#[serde(try_from = "Vec<Window>")]
pub struct Control {
    pub windows: Vec<Window>,
}

impl TryFrom<Vec<Window>> for Control {
    type Error = &'static str;

    fn try_from(windows: Vec<Window>) -> Result<Self, Self::Error> {
        let first = windows.first().ok_or("a control needs a window")?.law.map(|_| ());
        let alike = windows.iter().all(|window| window.law.map(|_| ()) == first);
        alike.then_some(Self { windows }).ok_or("the laws of a control must differ only in their numbers")
    }
}

impl Control {
    /// Whether the curve of some window is scaled down for some inverter.
    pub fn scales_curves(&self, inverters: &Inverters) -> bool {
        let limits = || inverters.q_min.iter().zip(&inverters.q_max).zip(&inverters.ratings);
        self.windows.iter().any(|window| match &window.law.reactive {
            Reactive::VoltVar(VoltVar { scaling: Some(scaling), .. }) => {
                limits().any(|((q_min, q_max), rating)| scaling.acts(q_min.double(), q_max.double(), rating.double()))
            }
            _ => false,
        })
    }

    /// That of the slowest filter in any window.
    pub fn min_filter_coefficient(&self) -> f64 {
        self.windows.iter().map(|window| window.law.min_filter_coefficient()).fold(f64::INFINITY, f64::min)
    }
}

/// The inverters' state, one array a quantity: most steps touch only `q`.
pub struct Outputs<R> {
    pub available: Vec<R>,
    /// The square of the q that fits beside the available power, less a little for rounding.
    pub q_room_sqr: Vec<R>,
    pub p: Vec<R>,
    pub q: Vec<R>,
    /// The least and the most q that each one's capability allows now; empty if none has one.
    pub q_ranges: Vec<(R, R)>,
    /// Whether some of `q_ranges` may be for less than the available power.
    pub ranges_cut: bool,
    /// The q that each one would give if it had not ceased; empty without momentary cessation.
    pub withheld_q: Vec<R>,
    /// Each one's multiple of its rating and limits; empty for 1. Only a steady state can have others.
    pub sizes: Vec<R>,
}

impl<R: Real> Outputs<R> {
    #[inline(always)]
    pub fn new(inverters: &Inverters, zero: R) -> Self {
        let zeros = vec![zero; inverters.count()];
        let free = (zero.splat(f64::NEG_INFINITY), zero.splat(f64::INFINITY));
        let q_ranges = vec![free; if inverters.capabilities.is_empty() { 0 } else { inverters.count() }];
        Self {
            available: zeros.clone(),
            q_room_sqr: zeros.clone(),
            p: zeros.clone(),
            q: zeros,
            q_ranges,
            ranges_cut: false,
            withheld_q: Vec::new(),
            sizes: Vec::new(),
        }
    }

    /// Sets the injections from the channels, with the inverters at the outputs they had.
    #[inline(always)]
    pub fn inject(&mut self, flow: &mut Flow<R>, channels: &[R]) {
        flow.inject(channels);
        let (network, power) = (flow.network, &mut flow.power[..]);
        let outputs = self.available.iter_mut().zip(&self.p).zip(&self.q);
        let places = network.inverters.devices.iter().zip(&network.inverters.nodes);
        for ((&device, &node), ((available, &p), &q)) in places.zip(outputs) {
            *available = channels[device] * q.splat(network.devices[device].scale);
            let node = &mut power[node];
            (node.re, node.im) = (node.re + (p - *available), node.im + q);
        }
        for capability in &network.inverters.capabilities {
            self.set_q_range(&network.inverters, capability, self.available[capability.inverter]);
        }
    }

    /// Brings `q_room_sqr` up to date with the available power.
    #[inline(always)]
    pub fn measure_room(&mut self, inverters: &Inverters) {
        for ((room, &available), &rating) in self.q_room_sqr.iter_mut().zip(&self.available).zip(&inverters.ratings) {
            *room = room_sqr(available, available.splat(rating) * available.splat(1.0 - ROOM_SLACK));
        }
    }

    /// Takes each capability at the power that Volt/Watt leaves, whose limit lies `cut_of(inverter, rating)` below the
    /// rating.
    #[inline(always)]
    pub fn follow_volt_watt(&mut self, inverters: &Inverters, cut_of: impl Fn(usize, R) -> R) {
        let were_cut = std::mem::take(&mut self.ranges_cut);
        for capability in &inverters.capabilities {
            let (available, rating) =
                (self.available[capability.inverter], self.rating(inverters, capability.inverter));
            let p_max = rating * rating.splat(1.0 + FLOOR_SLACK) - cut_of(capability.inverter, rating);
            let is_cut = p_max.below(available).any();
            if is_cut || were_cut {
                self.set_q_range(inverters, capability, available.min(p_max));
            }
            self.ranges_cut |= is_cut;
        }
    }

    #[inline(always)]
    fn rating(&self, inverters: &Inverters, inverter: usize) -> R {
        let rating = self.q[inverter].splat(inverters.ratings[inverter]);
        if let Some(&size) = self.sizes.get(inverter) { rating * size } else { rating }
    }

    #[inline(always)]
    fn set_q_range(&mut self, inverters: &Inverters, capability: &Capability, p: R) {
        let rating = self.rating(inverters, capability.inverter);
        let share = (p / rating).min(p.splat(1.0));
        self.q_ranges[capability.inverter] = (capability.low.at(share) * rating, capability.high.at(share) * rating);
    }
}
