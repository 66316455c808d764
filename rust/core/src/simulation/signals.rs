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

/// An interpolated table moves in steps of this length, or of a tenth of a row if that is shorter.
const LONGEST_TICK_MS: i64 = 1000;

/// Each row holds from its time to the next row's, or runs straight to it.
pub struct Table<'a> {
    pub times_ms: &'a [i64],
    pub values: &'a [f64],
    pub columns: usize,
    pub taps: Vec<Tap>,
    pub interpolate: bool,
}

impl Table<'_> {
    pub(super) fn row_at(&self, time_ms: i64) -> usize {
        self.times_ms.partition_point(|&time| time <= time_ms).saturating_sub(1)
    }

    pub(super) fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.columns..][..self.columns]
    }

    /// The length of `row` if the table runs from it to another.
    pub(super) fn slope_ms(&self, row: usize) -> Option<i64> {
        self.times_ms.get(row + 1).filter(|_| self.interpolate).map(|next| next - self.times_ms[row])
    }

    /// The share of the way from `row` to the next at `time_ms`, and when it next changes.
    pub(super) fn progress(&self, row: usize, time_ms: i64) -> Option<(f64, i64)> {
        let (start_ms, length_ms) = (self.times_ms[row], self.slope_ms(row)?.max(1));
        let tick_ms = (length_ms / 10).clamp(1, LONGEST_TICK_MS);
        let passed_ms = (time_ms - start_ms).max(0) / tick_ms * tick_ms;
        Some((passed_ms as f64 / length_ms as f64, start_ms + (passed_ms + tick_ms).min(length_ms)))
    }

    /// Calls `set(channel, value)` for each tap, `share` of the way from `row` to the next.
    #[inline(always)]
    pub(super) fn feed(&self, row: usize, share: f64, mut set: impl FnMut(usize, f64)) {
        let (from, to) = (self.row(row), self.row(row + usize::from(share > 0.0)));
        for tap in &self.taps {
            let start = from[tap.column];
            set(tap.channel, tap.factor * (start + share * (to[tap.column] - start)));
        }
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
    /// For each table, its row and the share of the way to the next.
    places: Vec<(usize, f64)>,
}

impl<'a> Playback<'a> {
    pub fn new(signals: &'a Signals, step_ms: u64) -> Self {
        Self { signals, step_ms, places: signals.tables.iter().map(|table| (table.row_at(0), 0.0)).collect() }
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
        let time_ms = (step * self.step_ms) as i64;
        for (table, (row, share)) in self.signals.tables.iter().zip(&mut self.places) {
            let before = (table.row(*row), *share);
            let mut next_ms = table.seek(row, time_ms);
            *share = 0.0;
            // Two equal rows, as at night, are one stretch without change.
            if let Some(on) = table.progress(*row, time_ms).filter(|_| table.row(*row) != table.row(*row + 1)) {
                (*share, next_ms) = (on.0, Some(on.1));
            }
            if let Some(next_ms) = next_ms {
                next_step = next_step.min((next_ms as u64).div_ceil(self.step_ms));
            }
            if step == 0 || *share > 0.0 || (table.row(*row), *share) != before {
                changed = true;
                table.feed(*row, *share, |channel, value| channels[channel] = channels[channel].splat(value));
            }
        }
        (changed, next_step)
    }
}
