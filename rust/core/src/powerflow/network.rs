//! One switching state of a network, in per unit.

use serde::Deserialize;

use super::factor::Factor;
use crate::Result;
use crate::error::require;
use crate::lanes::Complex;

/// Nodes are numbered: those to solve for, then the sources, then one that stands for "not supplied".
#[derive(Deserialize)]
pub struct Network {
    pub(crate) factor: Factor,
    /// What the sources drive into each unknown node when it is at zero volts.
    pub(crate) source_current: Vec<Complex<f64>>,
    /// The first guess, for all nodes; the sources keep theirs.
    pub(crate) start_voltage: Vec<Complex<f64>>,
    /// Its magnitude, given apart so that a set-point is not disturbed by rounding.
    pub(crate) start_vm: Vec<f64>,
    /// Injections that no input changes, for all nodes.
    pub(crate) fixed_power: Vec<Complex<f64>>,
    pub(crate) held: Vec<HeldNode>,
    pub(crate) loss_terms: Vec<LossTerm>,
    pub(crate) devices: Vec<Device>,
    pub(crate) voltage_dependent: Vec<VoltageDependence>,
    pub(crate) inverters: Inverters,
    pub(crate) bus_nodes: Vec<usize>,
    pub(crate) watched_nodes: Vec<usize>,
}

/// A node whose voltage magnitude a generator holds.
#[derive(Deserialize)]
pub struct HeldNode {
    pub node: usize,
    pub start_q: f64,
    /// Change of this generator's reactive power for a unit voltage error at each held node.
    pub gain: Vec<f64>,
}

/// Losses are the power injected at unknown nodes plus all `Re(factor V[from] conj(V[to]))`.
#[derive(Deserialize)]
pub struct LossTerm {
    pub from: usize,
    pub to: usize,
    pub factor: Complex<f64>,
}

/// Something whose power is an input. Device `d` of `D` reads channels `d` (P) and `D + d` (Q).
#[derive(Deserialize)]
pub struct Device {
    pub node: usize,
    /// From the input's unit and sign to an injection in per unit.
    pub scale: f64,
}

/// Shares of a device's P (`re`) and Q (`im`) that follow the voltage and its square.
#[derive(Deserialize)]
pub struct VoltageDependence {
    pub device: usize,
    pub current: Complex<f64>,
    pub impedance: Complex<f64>,
}

/// One array a field, so that a register can take several inverters at once.
#[derive(Deserialize)]
pub struct Inverters {
    pub devices: Vec<usize>,
    pub nodes: Vec<usize>,
    pub ratings: Vec<f64>,
    pub q_min: Vec<f64>,
    pub q_max: Vec<f64>,
}

impl Inverters {
    pub fn count(&self) -> usize {
        self.nodes.len()
    }
}

impl Network {
    pub fn unknowns(&self) -> usize {
        self.source_current.len()
    }

    pub fn nodes(&self) -> usize {
        self.start_voltage.len()
    }

    pub fn unsupplied(&self) -> usize {
        self.nodes() - 1
    }

    pub fn channels(&self) -> usize {
        2 * self.devices.len()
    }

    /// Checks every length and index once, so that the kernels cannot go out of bounds.
    pub fn checked(self) -> Result<Self> {
        let (unknowns, nodes) = (self.unknowns(), self.nodes());
        require(
            unknowns < nodes && self.start_vm.len() == nodes && self.fixed_power.len() == nodes,
            "the node arrays differ in length",
        )?;
        require(self.factor.fits(unknowns), "the factorisation does not fit the nodes")?;
        require(
            self.held.iter().all(|h| h.node < unknowns && h.gain.len() == self.held.len()),
            "the voltage-controlled nodes do not fit the network",
        )?;
        let Inverters { devices, ratings, q_min, q_max, .. } = &self.inverters;
        require(
            [devices.len(), ratings.len(), q_min.len(), q_max.len()] == [self.inverters.count(); 4],
            "the inverter arrays differ in length",
        )?;
        let mut named_nodes = (self.devices.iter().map(|d| d.node))
            .chain(self.inverters.nodes.iter().copied())
            .chain(self.loss_terms.iter().map(|t| t.from.max(t.to)))
            .chain(self.bus_nodes.iter().chain(&self.watched_nodes).copied());
        require(named_nodes.all(|node| node < nodes), "a node index is out of range")?;
        let mut named_devices =
            (self.inverters.devices.iter().copied()).chain(self.voltage_dependent.iter().map(|v| v.device));
        require(named_devices.all(|d| d < self.devices.len()), "a device index is out of range")?;
        Ok(self)
    }
}
