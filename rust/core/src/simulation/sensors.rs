//! The voltage that the controllers read: that of the step before, perhaps late, noisy and biased.

use super::Settings;
use super::days::{Normals, Purpose, seeds};
use crate::lanes::Real;
use crate::powerflow::Flow;

pub struct Sensors<R> {
    pub readings: Vec<R>,
    /// The readings were taken before the network was switched.
    remembered: bool,
    /// Each inverter's error for the whole run; empty if there is none.
    pub biases: Vec<R>,
    noise_pu: f64,
    normals: Box<Normals>,
    noise: Vec<R>,
    /// The voltages of the last steps, as a ring of one run of inverters a step.
    delay_line: Vec<R>,
    oldest: usize,
}

/// Each inverter's measurement error for a whole run: its own, plus what all have in common. Empty if there is none.
#[inline(always)]
pub fn biases<R: Real>(settings: &Settings, inverters: usize, zero: R, streams: &[u64]) -> Vec<R> {
    let biased = settings.bias_pu > 0.0
        || settings.common_bias_pu > 0.0
        || settings.offset_pu != 0.0
        || !settings.given_errors_pu.is_empty();
    let (mut biases, mut drawn) = (vec![zero; if biased { inverters } else { 0 }], [zero]);
    let streams = settings.installation.as_ref().map_or(streams, std::slice::from_ref);
    Normals::new(&seeds(settings.seed, streams, Purpose::Bias)).fill(&mut biases);
    Normals::new(&seeds(settings.seed, streams, Purpose::CommonBias)).fill(&mut drawn);
    let common = drawn[0] * zero.splat(settings.common_bias_pu) + zero.splat(settings.offset_pu);
    for bias in &mut biases {
        *bias = *bias * zero.splat(settings.bias_pu) + common;
    }
    for (bias, &given) in biases.iter_mut().zip(&settings.given_errors_pu) {
        *bias = *bias + zero.splat(given);
    }
    biases
}

impl<R: Real> Sensors<R> {
    /// Without noise and delay, until `arm`.
    #[inline(always)]
    pub fn new(settings: &Settings, inverters: usize, zero: R, streams: &[u64]) -> Self {
        Self {
            biases: biases(settings, inverters, zero, streams),
            readings: vec![zero; inverters],
            remembered: false,
            noise_pu: 0.0,
            normals: Box::new(Normals::new(&seeds(settings.seed, streams, Purpose::Noise))),
            noise: vec![zero; inverters],
            delay_line: Vec::new(),
            oldest: 0,
        }
    }

    pub fn arm(&mut self, settings: &Settings, flow: &Flow<R>) {
        let at_start = flow.network.inverters.nodes.iter().map(|&node| flow.vm[node]);
        self.delay_line = at_start.cycle().take(self.readings.len() * settings.delay_steps).collect();
        self.noise_pu = settings.noise_pu;
    }

    #[inline(always)]
    pub fn imperfect(&self) -> bool {
        self.noise_pu > 0.0 || !self.delay_line.is_empty()
    }

    /// Whether each reading is just the present voltage and its bias.
    #[inline(always)]
    pub fn are_direct(&self) -> bool {
        !self.imperfect() && !self.remembered
    }

    #[inline(always)]
    fn copy_voltages(&mut self, flow: &Flow<R>) {
        let vm = &flow.vm[..];
        for (reading, &node) in self.readings.iter_mut().zip(&flow.network.inverters.nodes) {
            *reading = vm[node];
        }
    }

    pub fn remember(&mut self, flow: &Flow<R>) {
        if !std::mem::replace(&mut self.remembered, true) {
            self.copy_voltages(flow);
        }
    }

    #[inline(always)]
    pub fn read(&mut self, flow: &Flow<R>) {
        if !std::mem::take(&mut self.remembered) {
            self.copy_voltages(flow);
        }
        if self.imperfect() {
            self.distort();
        }
        for (reading, &bias) in self.readings.iter_mut().zip(&self.biases) {
            *reading = *reading + bias;
        }
    }

    /// Visits the voltages that are still to be read. `remember` must come first.
    pub fn visit_memory(&mut self, gap_pu: f64, visit: &mut dyn FnMut(&mut R, f64)) {
        self.delay_line.rotate_left(std::mem::take(&mut self.oldest));
        self.readings.iter_mut().chain(&mut self.delay_line).for_each(|vm| visit(vm, gap_pu));
    }

    #[inline(always)]
    fn distort(&mut self) {
        if !self.delay_line.is_empty() {
            let count = self.readings.len();
            self.delay_line[self.oldest..][..count].swap_with_slice(&mut self.readings);
            self.oldest = (self.oldest + count) % self.delay_line.len();
        }
        if let Some(&like) = self.readings.first().filter(|_| self.noise_pu > 0.0) {
            self.normals.fill(&mut self.noise);
            for (reading, &noise) in self.readings.iter_mut().zip(&self.noise) {
                *reading = *reading + noise * like.splat(self.noise_pu);
            }
        }
    }
}
