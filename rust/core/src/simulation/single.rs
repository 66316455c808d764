//! One run over recorded profiles, with the details that a report needs.

use serde::Deserialize;

use super::closed_loop::Observer;
use super::signals::{Playback, Signals};
use super::tally::Tally;
use super::{Scenario, Totals, run};
use crate::control::{Control, Outputs};
use crate::error::require;
use crate::lanes::{Kernel, Real, run_single};
use crate::powerflow::Flow;
use crate::{Progress, Result};

#[derive(Deserialize)]
pub struct Request {
    /// Traces are taken at `first_step`, `first_step + every`, ..., `samples` times.
    pub first_step: u64,
    pub every: u64,
    pub samples: usize,
    pub buses: Vec<usize>,
    pub inverters: Vec<usize>,
    /// The step after the last of each hour.
    pub hour_ends: Vec<u64>,
    /// Which day's errors the sensors have.
    pub day: u64,
    /// Voltages beyond the bins count in the outermost.
    pub bins: usize,
    pub first_edge_pu: f64,
    pub bin_width_pu: f64,
}

#[derive(Default)]
pub struct Details {
    /// (intervals, watched buses, [above, below]) in steps.
    pub counts: Vec<u32>,
    /// (intervals, places, [above, below]): the same with the steps that an inverter was off.
    pub breaches: Vec<u32>,
    /// (inverters, [reactive, curtailed, steps off, trips])
    pub inverters: Vec<f64>,
    /// (intervals, [reactive, lost, curtailed]) from the start to the end of each interval.
    pub energies: Vec<f64>,
    /// (hours, [lowest, highest], bins) in steps.
    pub histograms: Vec<u32>,
    pub violation_steps: Vec<u64>,
    /// (samples, the buses' vm, then the inverters' p, then their q).
    pub traces: Vec<f64>,
}

struct Recorder<'a> {
    request: &'a Request,
    details: Details,
    hour: usize,
    bins_per_pu: f64,
    next_trace: u64,
    traces_left: usize,
    last_run: u64,
}

impl Recorder<'_> {
    #[cold]
    fn trace<R: Real>(&mut self, flow: &Flow<R>, outputs: &Outputs<R>) {
        let (request, network, traces) = (self.request, flow.network, &mut self.details.traces);
        traces.extend(request.buses.iter().map(|&bus| match network.bus_nodes[bus] {
            node if node == network.unsupplied() => f64::NAN,
            node => flow.vm[node].lanes()[0],
        }));
        traces.extend(request.inverters.iter().map(|&inverter| outputs.p[inverter].lanes()[0]));
        traces.extend(request.inverters.iter().map(|&inverter| outputs.q[inverter].lanes()[0]));
        self.next_trace += request.every;
        self.traces_left -= 1;
    }

    #[inline(always)]
    fn see_run(&mut self, run: u64) {
        if run == 0 && self.last_run > 0 {
            self.details.violation_steps.push(self.last_run);
        }
        self.last_run = run;
    }
}

impl<R: Real> Observer<R> for Recorder<'_> {
    fn prepare(&mut self, steps: u64) {
        self.details.violation_steps.reserve(steps as usize / 2 + 1);
    }

    #[inline(always)]
    fn observe(&mut self, step: u64, flow: &Flow<R>, outputs: &Outputs<R>, tally: &Tally<R>) {
        let request = self.request;
        while step >= request.hour_ends[self.hour] {
            self.hour += 1;
        }
        for (side, vm) in [tally.range.0, tally.range.1].iter().enumerate() {
            let bin = ((vm.lanes()[0] - request.first_edge_pu) * self.bins_per_pu) as u32 as usize;
            self.details.histograms[(2 * self.hour + side) * request.bins + bin.min(request.bins - 1)] += 1;
        }
        self.see_run(tally.run.lanes()[0] as i64 as u64);
        if step == self.next_trace && self.traces_left > 0 {
            self.trace(flow, outputs);
        }
    }

    fn close_interval(&mut self, tally: &Tally<R>) {
        self.details.energies.extend(tally.energies.iter().map(|energy| energy.lanes()[0]));
    }
}

pub fn simulate(
    scenario: &Scenario,
    signals: &Signals,
    control: Control,
    request: &Request,
    progress: &Progress,
) -> Result<(Totals, Details)> {
    let network = scenario.stages[0];
    signals.check(network.channels())?;
    require(
        request.bins > 0
            && request.hour_ends.last() >= Some(&scenario.steps())
            && request.buses.iter().all(|&bus| bus < network.bus_nodes.len())
            && request.inverters.iter().all(|&inverter| inverter < network.inverters.count()),
        "the traces asked for do not fit the run",
    )?;
    run_single(Simulation { scenario, signals, controls: [control], request, progress })
}

struct Simulation<'a> {
    scenario: &'a Scenario<'a>,
    signals: &'a Signals<'a>,
    controls: [Control; 1],
    request: &'a Request,
    progress: &'a Progress,
}

impl Kernel for Simulation<'_> {
    type Output = Result<(Totals, Details)>;

    #[inline(always)]
    fn run<R: Real>(self, zero: R) -> Self::Output {
        let Self { scenario, signals, controls, request, progress } = self;
        let details = Details {
            histograms: vec![0; request.hour_ends.len() * 2 * request.bins],
            traces: Vec::with_capacity(request.samples * (request.buses.len() + 2 * request.inverters.len())),
            ..Details::default()
        };
        let mut recorder = Recorder {
            request,
            details,
            hour: 0,
            bins_per_pu: 1.0 / request.bin_width_pu,
            next_trace: request.first_step,
            traces_left: request.samples,
            last_run: 0,
        };
        let mut source = Playback::new(signals, scenario.settings.step_ms);
        let mut loops = run(scenario, &controls, &mut source, &mut recorder, (zero, &[request.day]), progress)?;
        recorder.see_run(0);
        recorder.details.counts = std::mem::take(&mut loops[0].tally.breaches.violations[0]);
        recorder.details.breaches = std::mem::take(&mut loops[0].tally.breaches.breaches[0]);
        loops[0].append_inverter_sums(0, &mut recorder.details.inverters);
        Ok((loops[0].totals(0), recorder.details))
    }
}
