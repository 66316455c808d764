//! The voltage that the controllers read: that of the step before, perhaps late, noisy and biased.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Settings;
use super::days::{Generator, Purpose, generator};
use crate::lanes::Real;
use crate::powerflow::Flow;

pub struct Sensors<R> {
    pub readings: Vec<R>,
    /// The readings were taken before the network was switched.
    remembered: bool,
    /// Each inverter's error for the whole run; empty if there is none.
    pub biases: Vec<R>,
    noise_pu: f64,
    generators: Vec<Generator>,
    /// The voltages of the last steps, as a ring of one run of inverters a step.
    delay_line: Vec<R>,
    oldest: usize,
}

impl<R: Real> Sensors<R> {
    /// Without noise and delay, until `arm`.
    pub fn new(settings: &Settings, inverters: usize, zero: R, streams: &[u64]) -> Self {
        let mut biases = vec![zero; if settings.bias_pu > 0.0 { inverters } else { 0 }];
        for (lane, &day) in streams.iter().enumerate() {
            let mut generator = generator(settings.seed, day, Purpose::Bias);
            for bias in &mut biases {
                bias.lanes_mut()[lane] = settings.bias_pu * generator.sample::<f64, _>(StandardNormal);
            }
        }
        Self {
            biases,
            readings: vec![zero; inverters],
            remembered: false,
            noise_pu: 0.0,
            generators: streams.iter().map(|&day| generator(settings.seed, day, Purpose::Noise)).collect(),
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

    #[inline(always)]
    fn copy_voltages(&mut self, flow: &Flow<R>) {
        let vm = &flow.vm[..];
        for (reading, &node) in self.readings.iter_mut().zip(&flow.network.inverters.nodes) {
            *reading = vm[node];
        }
    }

    pub fn remember(&mut self, flow: &Flow<R>) {
        self.copy_voltages(flow);
        self.remembered = true;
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

    #[cold]
    fn distort(&mut self) {
        if !self.delay_line.is_empty() {
            let count = self.readings.len();
            self.delay_line[self.oldest..][..count].swap_with_slice(&mut self.readings);
            self.oldest = (self.oldest + count) % self.delay_line.len();
        }
        if self.noise_pu > 0.0 {
            for reading in &mut self.readings {
                for (value, generator) in reading.lanes_mut().iter_mut().zip(&mut self.generators) {
                    *value += self.noise_pu * generator.sample::<f64, _>(StandardNormal);
                }
            }
        }
    }
}
