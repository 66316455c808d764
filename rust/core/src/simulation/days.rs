//! Random days around a forecast, made as they are needed. Each lane has its own generator, seeded
//! by the study's seed and the day's number alone.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};
use serde::Deserialize;

use super::signals::Signals;
use super::{Settings, Source};
use crate::Result;
use crate::error::require;
use crate::lanes::Real;
use crate::powerflow::Network;

pub(super) type Generator = Xoshiro256PlusPlus;

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Profiles,
    Noise,
}

pub(super) fn generator(seed: u64, day: u64, purpose: Purpose) -> Generator {
    // Hash the seed first, or (seed, day + 1) and (seed + 1, day) could be the same day.
    let study: u64 = SplitMix64::seed_from_u64(seed).random();
    Generator::seed_from_u64(study ^ (2 * day + purpose as u64))
}

/// Relative errors of one kind of device: one common to all, and one of each device's own.
#[derive(Deserialize)]
pub struct ErrorGroup {
    devices: Vec<usize>,
    common: f64,
    local: f64,
    /// Whether Q errs along with P, which keeps the power factor.
    with_q: bool,
}

/// A stretch of the past that stands for an interval.
#[derive(Deserialize)]
pub struct PastBlock {
    start_ms: i64,
    length_ms: i64,
    /// The row of `references` that was expected of it.
    reference: usize,
}

pub enum Errors<'a> {
    /// `source_pu` is the standard deviation of one error that all sources share.
    Gaussian { groups: Vec<ErrorGroup>, source_pu: f64 },
    /// Replays the past's deviations from its references, scaled to the forecast by at most `largest_scale`.
    Replay { past: Signals<'a>, blocks: Vec<Vec<PastBlock>>, references: &'a [f64], largest_scale: f64 },
}

pub struct DayModel<'a> {
    /// (intervals, channels)
    pub forecast: &'a [f64],
    /// The most that each channel can be.
    pub ceilings: &'a [f64],
    /// The channels after twice this many are the sources' voltages, whose errors are added and not scaled.
    pub devices: usize,
    pub correlation_time_s: f64,
    pub errors: Errors<'a>,
}

impl DayModel<'_> {
    pub(super) fn check(&self, intervals: usize, network: &Network) -> Result<()> {
        let channels = network.channels();
        let fits = match &self.errors {
            Errors::Gaussian { groups, .. } => groups.iter().flat_map(|g| &g.devices).all(|&d| d < self.devices),
            Errors::Replay { past, blocks, references, .. } => {
                past.check(channels)?;
                let fits = |b: &PastBlock| b.length_ms > 0 && (b.reference + 1) * channels <= references.len();
                blocks.len() == intervals && blocks.iter().all(|b| !b.is_empty() && b.iter().all(fits))
            }
        };
        require(
            fits && self.devices == network.devices.len()
                && self.forecast.len() == intervals * channels
                && self.ceilings.len() == channels,
            "the uncertainty model does not fit the study",
        )
    }
}

/// Where one lane is in the past.
#[derive(Clone, Default)]
struct Cursor {
    block: usize,
    offset_ms: i64,
    rows: Vec<usize>,
}

pub(super) struct Days<'a, R: Real> {
    model: &'a DayModel<'a>,
    interval_ends: &'a [u64],
    steps_a_draw: u64,
    draw_ms: i64,
    /// The correlation of one draw with the next.
    persistence: f64,
    interval: Option<usize>,
    generators: Vec<Generator>,
    /// Gaussian: standard normal states, for each group the common one and then the local ones.
    states: Vec<Vec<R>>,
    source_state: R,
    shocks: Vec<R>,
    /// Replay: `channel = offset + scale * past`.
    cursors: Vec<Cursor>,
    past: Vec<R>,
    offsets: Vec<R>,
    scales: Vec<R>,
    zero: R,
}

impl<'a, R: Real> Days<'a, R> {
    pub fn new(model: &'a DayModel, settings: &'a Settings, zero: R, days: &[u64]) -> Self {
        let steps_a_draw = (1000 / settings.step_ms).max(1);
        let draw_ms = steps_a_draw * settings.step_ms;
        let channels = vec![zero; model.ceilings.len()];
        let mut past = channels.clone();
        let (mut states, mut cursor) = (Vec::new(), Cursor::default());
        match &model.errors {
            Errors::Gaussian { groups, .. } => states.extend(groups.iter().map(|g| vec![zero; 1 + g.devices.len()])),
            Errors::Replay { past: signals, .. } => {
                cursor.rows = vec![0; signals.tables.len()];
                past.iter_mut().zip(signals.constants).for_each(|(past, &value)| past.lanes_mut().fill(value));
            }
        }
        Self {
            model,
            interval_ends: &settings.interval_ends,
            steps_a_draw,
            draw_ms: draw_ms as i64,
            persistence: (-(draw_ms as f64) / (1000.0 * model.correlation_time_s)).exp(),
            interval: None,
            generators: days.iter().map(|&day| generator(settings.seed, day, Purpose::Profiles)).collect(),
            shocks: vec![zero; states.iter().map(Vec::len).max().unwrap_or(0)],
            states,
            source_state: zero,
            cursors: vec![cursor; days.len()],
            past,
            offsets: channels.clone(),
            scales: channels,
            zero,
        }
    }

    /// Every error follows its own stationary first-order autoregression.
    #[inline(always)]
    fn gaussian(&mut self, groups: &[ErrorGroup], source_pu: f64, forecast: &[f64], channels: &mut [R]) {
        let zero = self.zero;
        let kept = if self.interval.is_some() { self.persistence } else { 0.0 };
        let (kept, fresh) = (zero.splat(kept), zero.splat((1.0 - kept * kept).sqrt()));
        let q_offset = self.model.devices;
        for (group, states) in groups.iter().zip(&mut self.states) {
            // At night PV has no error to draw. Its states wait, and stay standard normal.
            let idle = group.devices.iter().all(|&device| forecast[device] == 0.0);
            if idle && !group.with_q && self.interval.is_some() {
                continue;
            }
            let shocks = &mut self.shocks[..states.len()];
            fill_normal(&mut self.generators, shocks);
            for (state, &shock) in states.iter_mut().zip(shocks.iter()) {
                *state = (*state * kept).plus(fresh, shock);
            }
            let shared = zero.splat(1.0).plus(zero.splat(group.common), states[0]);
            for (&device, &own) in group.devices.iter().zip(&states[1..]) {
                let factor = shared.plus(zero.splat(group.local), own).max(zero);
                channels[device] = (factor * zero.splat(forecast[device])).min(zero.splat(self.model.ceilings[device]));
                if group.with_q {
                    channels[q_offset + device] = factor * zero.splat(forecast[q_offset + device]);
                }
            }
        }
        if source_pu > 0.0 {
            let mut shock = [zero];
            fill_normal(&mut self.generators, &mut shock);
            self.source_state = (self.source_state * kept).plus(fresh, shock[0]);
            for (channel, &shift) in channels.iter_mut().zip(forecast).skip(2 * q_offset) {
                *channel = zero.splat(shift).plus(zero.splat(source_pu), self.source_state);
            }
        }
    }

    /// A stationary bootstrap: each lane plays the past on, and jumps to a random day and time of
    /// the same interval after an exponential wait.
    #[inline(always)]
    fn replay(&mut self, interval: usize, forecast: &[f64], channels: &mut [R]) {
        let Errors::Replay { past, blocks, references, largest_scale } = &self.model.errors else { return };
        let blocks = &blocks[interval];
        for (lane, (cursor, generator)) in self.cursors.iter_mut().zip(&mut self.generators).enumerate() {
            let jump = self.interval != Some(interval) || generator.random::<f64>() >= self.persistence;
            cursor.offset_ms += self.draw_ms;
            if jump {
                cursor.block = generator.random_range(0..blocks.len() as u64) as usize;
                let block = &blocks[cursor.block];
                cursor.offset_ms = generator.random_range(0..block.length_ms);
                let reference = &references[block.reference * forecast.len()..];
                for (channel, (&now, &then)) in forecast.iter().zip(reference).enumerate() {
                    let fixed = then == 0.0 || channel >= 2 * self.model.devices;
                    let scale = if fixed { 1.0 } else { (now / then).clamp(0.0, *largest_scale) };
                    self.scales[channel].lanes_mut()[lane] = scale;
                    self.offsets[channel].lanes_mut()[lane] = now - scale * then;
                }
            }
            let block = &blocks[cursor.block];
            let leap = jump || cursor.offset_ms >= block.length_ms;
            if leap {
                cursor.offset_ms %= block.length_ms;
            }
            let time_ms = block.start_ms + cursor.offset_ms;
            for (table, row) in past.tables.iter().zip(&mut cursor.rows) {
                let before = *row;
                if leap {
                    *row = table.row_at(time_ms);
                }
                table.seek(row, time_ms);
                if leap || *row != before {
                    let values = table.row(*row);
                    for tap in &table.taps {
                        self.past[tap.channel].lanes_mut()[lane] = tap.factor * values[tap.column];
                    }
                }
            }
        }
        for (index, (channel, &ceiling)) in channels.iter_mut().zip(self.model.ceilings).enumerate() {
            *channel = self.offsets[index].plus(self.scales[index], self.past[index]).min(self.zero.splat(ceiling));
        }
    }
}

#[inline(never)]
fn fill_normal<R: Real>(generators: &mut [Generator], shocks: &mut [R]) {
    for (lane, generator) in generators.iter_mut().enumerate().take(R::WIDTH) {
        // A copy can live in registers.
        let mut local = generator.clone();
        for shock in shocks.iter_mut() {
            shock.lanes_mut()[lane] = local.sample(StandardNormal);
        }
        *generator = local;
    }
}

impl<R: Real> Source<R> for Days<'_, R> {
    fn advance(&mut self, step: u64, interval: usize, channels: &mut [R]) -> (bool, u64) {
        let model = self.model;
        let forecast = &model.forecast[interval * channels.len()..][..channels.len()];
        self.zero.enter(
            #[inline(always)]
            || match &model.errors {
                Errors::Gaussian { groups, source_pu } => {
                    if self.interval != Some(interval) {
                        for (channel, &value) in channels.iter_mut().zip(forecast) {
                            *channel = channel.splat(value);
                        }
                    }
                    self.gaussian(groups, *source_pu, forecast, channels);
                }
                Errors::Replay { .. } => self.replay(interval, forecast, channels),
            },
        );
        self.interval = Some(interval);
        (true, (step + self.steps_a_draw).min(self.interval_ends[interval]))
    }
}
