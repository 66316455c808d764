//! Recorded time series, as the input channels read them.

use serde::Deserialize;

use super::Source;
use crate::Result;
use crate::error::require;
use crate::lanes::Real;

/// `channel = factor * column`
#[derive(Deserialize)]
pub struct Tap {
    pub channel: usize,
    pub column: usize,
    pub factor: f64,
}

/// Each row holds from its time to the next row's.
pub struct Table<'a> {
    pub times_ms: &'a [i64],
    pub values: &'a [f64],
    pub columns: usize,
    pub taps: Vec<Tap>,
}

impl Table<'_> {
    pub(super) fn row_at(&self, time_ms: i64) -> usize {
        self.times_ms.partition_point(|&time| time <= time_ms).saturating_sub(1)
    }

    pub(super) fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    /// Moves `row` on to `time_ms`, and returns when the row after it begins.
    #[inline(always)]
    pub(super) fn seek(&self, row: &mut usize, time_ms: i64) -> Option<i64> {
        while self.times_ms.get(*row + 1).is_some_and(|&time| time <= time_ms) {
            *row += 1;
        }
        self.times_ms.get(*row + 1).copied()
    }
}

pub struct Signals<'a> {
    /// The value of every channel that no table feeds.
    pub constants: &'a [f64],
    pub tables: Vec<Table<'a>>,
}

impl Signals<'_> {
    pub(super) fn check(&self, channels: usize) -> Result<()> {
        let fits = |table: &Table| {
            !table.times_ms.is_empty()
                && table.values.len() == table.times_ms.len() * table.columns
                && table.taps.iter().all(|tap| tap.channel < channels && tap.column < table.columns)
        };
        require(self.constants.len() == channels && self.tables.iter().all(fits), "the profiles do not fit the network")
    }
}

/// Plays the signals from time zero, the same in every lane.
pub(super) struct Playback<'a> {
    signals: &'a Signals<'a>,
    step_ms: u64,
    rows: Vec<usize>,
}

impl<'a> Playback<'a> {
    pub fn new(signals: &'a Signals, step_ms: u64) -> Self {
        Self { signals, step_ms, rows: signals.tables.iter().map(|table| table.row_at(0)).collect() }
    }
}

impl<R: Real> Source<R> for Playback<'_> {
    #[inline(always)]
    fn advance(&mut self, step: u64, _: usize, channels: &mut [R]) -> (bool, u64) {
        if step == 0 {
            for (channel, &value) in channels.iter_mut().zip(self.signals.constants) {
                *channel = channel.splat(value);
            }
        }
        let (mut changed, mut next_step) = (false, u64::MAX);
        for (table, row) in self.signals.tables.iter().zip(&mut self.rows) {
            let before = table.row(*row);
            if let Some(next_ms) = table.seek(row, (step * self.step_ms) as i64) {
                next_step = next_step.min((next_ms as u64).div_ceil(self.step_ms));
            }
            let values = table.row(*row);
            if step == 0 || values != before {
                changed = true;
                for tap in &table.taps {
                    channels[tap.channel] = channels[tap.channel].splat(tap.factor * values[tap.column]);
                }
            }
        }
        (changed, next_step)
    }
}
