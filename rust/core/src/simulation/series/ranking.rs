//! Averages the watched voltages over each block, and finds in each week the means that a supply standard judges.
//!
//! There are four rules, each with a limit for each bus: for the highest mean but the tolerated ones, the lowest but the
//! tolerated ones, the highest of all, and the lowest of all. An *excess* is how far a voltage lies beyond its limit, so
//! a rule is met if that is zero or less. It is minus infinity for a bus without supply.

use crate::lanes::{Mask, Real};
use crate::powerflow::{Flow, Network};

pub const RULES: usize = 4;
/// Where some means are tolerated, those farther inside a limit than this are not ranked, which saves most of the work.
const RANKED_WITHIN_PU: f64 = 0.04;

pub struct Week<R> {
    /// For each rule: the largest excess, the position of its bus, and the block of that bus's farthest mean.
    pub rules: [[R; 3]; RULES],
    /// The highest voltage at any inverter: of a row, and of a mean.
    pub inverter_peaks: [R; 2],
}

/// The means of one bus in one week, on one side. The lower side holds them negated, so higher is always worse.
#[derive(Clone)]
struct Farthest<R> {
    value: R,
    block: R,
    /// From the worst down, one more than are tolerated; empty if none is.
    ranked: Vec<R>,
}

pub struct Ranking<'a, R> {
    limits_pu: &'a [[f64; RULES]],
    /// Of each watched bus in this block: the integral of its voltage, and the time with supply.
    integrals: Vec<(R, f64)>,
    inverter_integrals: Vec<R>,
    block_ms: f64,
    sides: Vec<[Farthest<R>; 2]>,
    inverter_peaks: [R; 2],
    /// Each bus's largest excess under each rule, over the weeks so far.
    pub by_bus: Vec<[R; RULES]>,
    zero: R,
}

impl<'a, R: Real> Ranking<'a, R> {
    #[inline(always)]
    pub fn new(network: &Network, limits_pu: &'a [f64], zero: R) -> Self {
        let (buses, none) = (network.watched_nodes.len(), zero.splat(f64::NEG_INFINITY));
        let side = Farthest { value: none, block: zero, ranked: Vec::new() };
        Self {
            limits_pu: limits_pu.as_chunks().0,
            integrals: vec![(zero, 0.0); buses],
            inverter_integrals: vec![zero; network.inverters.count()],
            block_ms: 0.0,
            sides: vec![[side.clone(), side]; buses],
            inverter_peaks: [zero; 2],
            by_bus: vec![[none; RULES]; buses],
            zero,
        }
    }

    #[inline(always)]
    pub fn begin_week(&mut self, tolerated: [usize; 2]) {
        let none = self.zero.splat(f64::NEG_INFINITY);
        for sides in &mut self.sides {
            for (side, tolerated) in sides.iter_mut().zip(tolerated) {
                side.value = none;
                side.ranked.clear();
                side.ranked.resize(if tolerated == 0 { 0 } else { tolerated + 1 }, none);
            }
        }
        self.inverter_peaks = [self.zero; 2];
    }

    /// Returns this row's largest excess over the first limit and under the second.
    #[inline(always)]
    pub fn add_row(&mut self, flow: &Flow<R>, duration_ms: f64) -> [R; 2] {
        let (zero, network, vm) = (self.zero, flow.network, &flow.vm[..]);
        let ([mut over, mut under], duration) = ([zero.splat(f64::NEG_INFINITY); 2], zero.splat(duration_ms));
        for ((&node, integral), limits) in network.watched_nodes.iter().zip(&mut self.integrals).zip(self.limits_pu) {
            if node != network.unsupplied() {
                *integral = (integral.0.plus(vm[node], duration), integral.1 + duration_ms);
                (over, under) =
                    (over.max(vm[node] - zero.splat(limits[0])), under.max(zero.splat(limits[1]) - vm[node]));
            }
        }
        for (&node, integral) in network.inverters.extreme_nodes[0].iter().zip(&mut self.inverter_integrals) {
            if node != network.unsupplied() {
                *integral = integral.plus(vm[node], duration);
                self.inverter_peaks[0] = self.inverter_peaks[0].max(vm[node]);
            }
        }
        self.block_ms += duration_ms;
        [over, under]
    }

    #[inline(always)]
    pub fn end_block(&mut self, block: usize) {
        let (zero, block) = (self.zero, self.zero.splat(block as f64));
        for ((integral, sides), limits) in self.integrals.iter_mut().zip(&mut self.sides).zip(self.limits_pu) {
            let (sum, supplied_ms) = std::mem::replace(integral, (zero, 0.0));
            if supplied_ms > 0.0 {
                let mean = sum * zero.splat(1.0 / supplied_ms);
                sides[0].add(mean, block, limits[0]);
                sides[1].add(zero - mean, block, -limits[1]);
            }
        }
        let mut highest = zero;
        for integral in &mut self.inverter_integrals {
            highest = highest.max(std::mem::replace(integral, zero));
        }
        self.inverter_peaks[1] = self.inverter_peaks[1].max(highest / zero.splat(std::mem::take(&mut self.block_ms)));
    }

    #[inline(always)]
    pub fn end_week(&mut self) -> Week<R> {
        let zero = self.zero;
        let mut rules = [[zero.splat(f64::NEG_INFINITY), zero, zero]; RULES];
        for (bus, ((sides, limits), so_far)) in self.sides.iter().zip(self.limits_pu).zip(&mut self.by_bus).enumerate()
        {
            for (rule, [excess, place, block]) in rules.iter_mut().enumerate() {
                let (side, limit) = (&sides[rule % 2], if rule % 2 == 0 { limits[rule] } else { -limits[rule] });
                let judged = match side.ranked.last() {
                    // A mean that was not ranked may be anywhere up to where ranking begins.
                    Some(&ranked) if rule < 2 => ranked.max(side.value.min(zero.splat(limit - RANKED_WITHIN_PU))),
                    _ => side.value,
                };
                let own = judged - zero.splat(limit);
                let worse = own.above(*excess);
                (*excess, *place) = (excess.replace(worse, own), place.replace(worse, zero.splat(bus as f64)));
                (*block, so_far[rule]) = (block.replace(worse, side.block), so_far[rule].max(own));
            }
        }
        Week { rules, inverter_peaks: self.inverter_peaks }
    }
}

impl<R: Real> Farthest<R> {
    #[inline(always)]
    fn add(&mut self, mut value: R, block: R, limit: f64) {
        let worse = value.above(self.value);
        (self.value, self.block) = (self.value.replace(worse, value), self.block.replace(worse, block));
        let Some(&last) = self.ranked.last() else { return };
        if value.above(last.max(value.splat(limit - RANKED_WITHIN_PU))).any() {
            for ranked in &mut self.ranked {
                (*ranked, value) = (ranked.max(value), ranked.min(value));
            }
        }
    }
}
