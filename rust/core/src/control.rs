//! What an inverter does with the voltage it reads.

use serde::Deserialize;

use crate::curve::Curve;
use crate::lanes::Real;
use crate::powerflow::{Flow, Inverters};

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

/// A Volt/Var curve as IEEE 1547 has it: the curve is limited first, and the lag comes after.
#[derive(Clone, Copy, Deserialize)]
pub struct Band {
    pub first_step: u64,
    /// There is no response between these two voltages.
    pub low: f64,
    pub high: f64,
    /// One over the change of voltage that takes q from zero to its limit.
    pub steepness: f64,
    /// Those limits, as shares of the rating. An inverter's own may be tighter.
    pub inject: f64,
    pub absorb: f64,
    pub leak: f64,
}

#[derive(Clone, Copy)]
pub struct Nameplate<R> {
    pub rating: R,
    pub q_min: R,
    pub q_max: R,
}

/// Curves give shares of the rating. `leak` is the part of the way to the curve covered in a step.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    None,
    Incremental(Vec<Gains>),
    Bands(Vec<Band>),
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

pub const PARAMETERS: usize = 6;

impl Control {
    /// The step at which a window begins, for the controls that have windows.
    pub fn first_step(&self, window: usize) -> Option<u64> {
        match self {
            Self::Incremental(windows) => windows.get(window).map(|gains| gains.first_step),
            Self::Bands(windows) => windows.get(window).map(|band| band.first_step),
            _ => None,
        }
    }

    /// The leak of a window, then its other numbers in the order of its law's fields.
    pub fn parameters(&self, window: usize) -> [f64; PARAMETERS] {
        match self {
            Self::Incremental(windows) => {
                windows.get(window).map(|w| [w.leak, w.eta, w.eta_per_rating, 1.0 - w.deadband, 1.0 + w.deadband, 0.0])
            }
            Self::Bands(windows) => {
                windows.get(window).map(|w| [w.leak, w.low, w.high, w.steepness, w.inject, w.absorb])
            }
            Self::VoltVar { leak, .. } | Self::VoltWatt { leak, .. } => Some([*leak; PARAMETERS]),
            Self::None | Self::PowerFactor { .. } => Some([1.0; PARAMETERS]),
        }
        .unwrap_or([0.0; PARAMETERS])
    }

    /// The least share of its past that an inverter forgets in a step.
    pub fn least_leak(&self) -> f64 {
        let later = (1..).take_while(|&window| self.first_step(window).is_some());
        later.fold(self.parameters(0)[0], |least, window| least.min(self.parameters(window)[0]))
    }
}

/// The inverters' state, one array a quantity: most steps touch only `q`.
pub struct Outputs<R> {
    pub available: Vec<R>,
    pub p: Vec<R>,
    pub q: Vec<R>,
    /// The least and the most q that each one's capability allows now; empty if none has one.
    pub q_ranges: Vec<(R, R)>,
}

impl<R: Real> Outputs<R> {
    #[inline(always)]
    pub fn new(inverters: &Inverters, zero: R) -> Self {
        let zeros = vec![zero; inverters.count()];
        let free = (zero.splat(f64::NEG_INFINITY), zero.splat(f64::INFINITY));
        let q_ranges = vec![free; if inverters.capabilities.is_empty() { 0 } else { inverters.count() }];
        Self { available: zeros.clone(), p: zeros.clone(), q: zeros, q_ranges }
    }

    /// Cuts each of `q` to its inverter's capability at the power that is available.
    #[inline(always)]
    pub fn keep_capabilities(&self, q: &mut [R]) {
        for (q, &(low, high)) in q.iter_mut().zip(&self.q_ranges) {
            *q = q.clamp(low, high);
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
            let available = self.available[capability.inverter];
            let rating = available.splat(network.inverters.ratings[capability.inverter]);
            let share = (available / rating).min(available.splat(1.0));
            self.q_ranges[capability.inverter] =
                (capability.low.at(share) * rating, capability.high.at(share) * rating);
        }
    }
}
