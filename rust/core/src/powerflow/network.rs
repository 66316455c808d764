//! One switching state of a network, in per unit.

use std::collections::HashSet;

use serde::Deserialize;

use super::factor::Factor;
use super::meters::{BranchMonitor, LossTerms};
use super::phases::Phases;
use super::taps::{RegulatingEquipment, Taps};
use crate::Result;
use crate::curve::Curve;
use crate::error::require;
use crate::lanes::{Complex, Number, plain};
use crate::regulators::Regulator;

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
    pub(crate) fixed_power: Vec<Complex<Number>>,
    pub(crate) held: Vec<HeldNode>,
    pub(crate) loss_terms: LossTerms,
    pub(crate) devices: Vec<Device>,
    pub(crate) voltage_dependent: Vec<VoltageDependence>,
    /// Source `s` of these reads channel `2 D + s`, the shift of its voltage from the set-point.
    pub(crate) sources: Vec<Source>,
    pub(crate) inverters: Inverters,
    pub(crate) bus_nodes: Vec<usize>,
    pub(crate) watched_nodes: Vec<usize>,
    /// Those of lines, then those of transformers.
    pub(crate) monitors: [Vec<BranchMonitor>; 2],
    #[serde(default)]
    pub(crate) phases: Option<Phases>,
    /// The iteration never waits for smaller steps than this, which rounding may not allow.
    #[serde(default)]
    pub(crate) min_step_pu: f64,
    #[serde(default)]
    pub(crate) equipment: RegulatingEquipment,
    /// One for each element of the equipment.
    #[serde(default)]
    pub(crate) regulators: Vec<Regulator>,
    /// The solution without injections, for all nodes.
    #[serde(skip)]
    pub(crate) no_load: Vec<Complex<Number>>,
}

#[derive(Deserialize)]
pub struct Source {
    /// None if it is out of service, or another holds its node.
    pub node: Option<usize>,
    /// The current that a shift of 1 pu drives into each neighbour.
    pub drives: Vec<(usize, Complex<f64>)>,
}

/// A generator that holds a voltage magnitude with its reactive power.
#[derive(Deserialize)]
pub struct HeldNode {
    /// One node, or its phases. They share its reactive power evenly, and their mean is held at `vm`.
    pub nodes: Vec<usize>,
    pub vm: f64,
    pub start_q: f64,
    #[serde(default)]
    pub q_range: Option<(f64, f64)>,
    /// Change of this generator's reactive power for a unit voltage error at each held node.
    pub gain: Vec<f64>,
}

/// Something whose power is an input. Device `d` of `D` reads channels `d` (P) and `D + d` (Q).
#[derive(Deserialize)]
pub struct Device {
    pub node: usize,
    /// From the input's unit and sign to an injection in per unit.
    pub scale: Number,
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
    pub ratings: Vec<Number>,
    pub q_min: Vec<Number>,
    pub q_max: Vec<Number>,
    pub capabilities: Vec<Capability>,
    /// Where the protection finds each one's highest and lowest voltage.
    #[serde(skip)]
    pub extreme_nodes: [Vec<usize>; 2],
}

/// Further limits on an inverter's q, over its available power. Both are shares of the rating.
#[derive(Deserialize)]
pub struct Capability {
    pub inverter: usize,
    pub low: Curve,
    pub high: Curve,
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

    /// The number of values that meters can name: the voltages, then the currents of the equipment.
    pub fn metered(&self) -> usize {
        self.equipment.currents() + if let Factor::Ported(ported) = &self.factor { ported.values } else { self.nodes() }
    }

    /// The room that the factors need beside the nodes.
    pub fn scratch(&self) -> usize {
        if self.phases.is_some() { self.metered() } else { 0 }
    }

    pub fn channels(&self) -> usize {
        2 * self.devices.len() + self.sources.len()
    }

    /// Checks every length and index once, so that the kernels cannot go out of bounds.
    pub fn checked(mut self) -> Result<Self> {
        let (unknowns, nodes) = (self.unknowns(), self.nodes());
        require(
            unknowns < nodes && self.start_vm.len() == nodes && self.fixed_power.len() == nodes,
            "the node arrays differ in length",
        )?;
        require(self.factor.fits(unknowns), "the factorisation does not fit the nodes")?;
        require(
            self.held.iter().all(|h| h.nodes.iter().all(|&node| node < unknowns) && h.gain.len() == self.held.len()),
            "the voltage-controlled nodes do not fit the network",
        )?;
        let Inverters { devices, ratings, q_min, q_max, .. } = &self.inverters;
        require(
            [devices.len(), ratings.len(), q_min.len(), q_max.len()] == [self.inverters.count(); 4],
            "the inverter arrays differ in length",
        )?;
        require(
            self.inverters.capabilities.iter().all(|c| c.inverter < self.inverters.count()),
            "a capability belongs to no inverter",
        )?;
        let fits = |source: &Source| {
            source.node.is_none_or(|node| (unknowns..nodes).contains(&node))
                && source.drives.iter().all(|drive| drive.0 < unknowns)
        };
        require(self.sources.iter().all(fits), "the sources do not fit the network")?;
        let mut named_nodes = (self.devices.iter().map(|d| d.node))
            .chain(self.inverters.nodes.iter().copied())
            .chain(self.bus_nodes.iter().chain(&self.watched_nodes).copied());
        require(named_nodes.all(|node| node < nodes), "a node index is out of range")?;
        let mut named_devices =
            (self.inverters.devices.iter().copied()).chain(self.voltage_dependent.iter().map(|v| v.device));
        require(named_devices.all(|d| d < self.devices.len()), "a device index is out of range")?;
        require(
            self.phases.is_some() == matches!(self.factor, Factor::Ported(_))
                && self.phases.iter().all(|phases| phases.fits(unknowns, nodes, self.devices.len())),
            "the phases do not fit the network",
        )?;
        self.phases.iter_mut().for_each(|phases| phases.legs.sort_by_key(|leg| leg.law));
        let bundled: HashSet<usize> = self.phases.iter().flat_map(|phases| &phases.bundles).map(|b| b.node).collect();
        let inverter_nodes = &self.inverters.nodes;
        self.inverters.extreme_nodes = [1, 2]
            .map(|next| inverter_nodes.iter().map(|node| node + next * usize::from(bundled.contains(node))).collect());
        let placed = match &self.factor {
            Factor::Trees { core, .. } => self.equipment.place(core.size(), unknowns..nodes),
            Factor::Ported(ported) => self.equipment.place(ported.values, 0..0),
        };
        require(
            placed
                && self.regulators.len() == self.equipment.elements.len()
                && self.regulators.iter().all(|regulator| regulator.fits(self.equipment.meters.len())),
            "the regulators do not fit the network",
        )?;
        require(self.calibrate(), "a meter's node index is out of range")?;
        Ok(self)
    }

    /// Solves for the voltages without injections. Returns whether the meters fit them.
    fn calibrate(&mut self) -> bool {
        let zero = plain();
        let mut voltages: Vec<_> = self.source_current.iter().map(|&current| Complex::splat(zero, current)).collect();
        let (mut values, taps) = (vec![Complex::zero(zero); self.scratch()], Taps::new(&self.equipment, zero));
        if let Factor::Ported(ported) = &self.factor {
            values[..voltages.len()].copy_from_slice(&voltages);
            ported.meter(zero, &mut values, &taps);
        }
        self.factor.solve(zero, &mut voltages, &mut values, &taps);
        let fixed = self.start_voltage[self.unknowns()..].iter().map(|voltage| voltage.value());
        let no_load: Vec<_> = voltages.iter().map(|voltage| voltage.lane(0)).chain(fixed).collect();
        self.no_load = no_load.iter().map(|&voltage| voltage.into()).collect();
        let mut metered =
            if self.phases.is_some() { values.iter().map(|value| value.lane(0)).collect() } else { no_load.clone() };
        metered.resize(self.metered(), 0.0.into());
        let sources = if self.phases.is_some() { 0..0 } else { self.unknowns()..self.nodes() };
        self.loss_terms.calibrate(&metered, sources)
            && self.monitors.iter_mut().flatten().all(|monitor| monitor.terms.calibrate(&metered))
            && self.equipment.calibrate(&metered)
    }
}
