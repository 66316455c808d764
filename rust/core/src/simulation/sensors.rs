//! The voltage that the controllers read, when it is not simply that of the step before.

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
    noise_pu: f64,
    generators: Vec<Generator>,
    /// The voltages of the last steps, as a ring of one run of inverters a step.
    delay_line: Vec<R>,
    oldest: usize,
}

impl<R: Real> Sensors<R> {
    pub fn new(settings: &Settings, flow: &Flow<R>, zero: R, streams: &[u64]) -> Self {
        let count = flow.network.inverters.len();
        let at_start = flow.network.inverters.iter().map(|inverter| flow.vm[inverter.node]);
        Self {
            readings: vec![zero; count],
            remembered: false,
            noise_pu: settings.noise_pu,
            generators: streams.iter().map(|&day| generator(settings.seed, day, Purpose::Noise)).collect(),
            delay_line: at_start.cycle().take(count * settings.delay_steps).collect(),
            oldest: 0,
        }
    }

    #[inline(always)]
    pub fn imperfect(&self) -> bool {
        self.noise_pu > 0.0 || !self.delay_line.is_empty()
    }

    pub fn remember(&mut self, flow: &Flow<R>) {
        for (reading, inverter) in self.readings.iter_mut().zip(&flow.network.inverters) {
            *reading = flow.vm[inverter.node];
        }
        self.remembered = true;
    }

    /// Fills `readings` and returns true, unless the flow's own voltages will do.
    #[inline(always)]
    pub fn read(&mut self, flow: &Flow<R>) -> bool {
        let needed = self.remembered || self.imperfect();
        if needed {
            self.distort(flow);
        }
        needed
    }

    #[cold]
    fn distort(&mut self, flow: &Flow<R>) {
        if !self.remembered {
            self.remember(flow);
        }
        self.remembered = false;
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
