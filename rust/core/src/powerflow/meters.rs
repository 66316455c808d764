//! What is read off a solution beside the magnitudes: currents and losses.

use std::collections::BTreeMap;
use std::ops::Range;

use nalgebra::Complex as Value;
use serde::Deserialize;

use crate::lanes::{Complex, Number, Real};

/// A current or a voltage: the sum of the terms `factor V[node]`. With a `Ported` factor these are its
/// values.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct Meter {
    terms: Vec<(usize, Complex<Number>)>,
    #[serde(skip)]
    at_no_load: Complex<Number>,
}

impl Meter {
    /// Returns whether all its nodes are among these.
    pub fn calibrate(&mut self, no_load: &[Value<f64>]) -> bool {
        let terms = self.terms.iter().map(|&(node, factor)| Some(no_load.get(node)? * factor.value()));
        terms.sum::<Option<Value<f64>>>().map(|sum| self.at_no_load = sum.into()).is_some()
    }

    #[inline(always)]
    pub fn read<R: Real>(&self, deviations: &[Complex<R>], zero: R) -> Complex<R> {
        let mut sum = Complex::splat(zero, self.at_no_load);
        for &(node, factor) in &self.terms {
            sum = sum.plus(Complex::splat(zero, factor), deviations[node]);
        }
        sum
    }
}

/// One end of a branch, and its current over its rating.
#[derive(Deserialize)]
pub struct BranchMonitor {
    pub branch: usize,
    pub terms: Meter,
}

#[derive(Deserialize)]
struct LossTerm {
    from: usize,
    to: usize,
    factor: Complex<Number>,
}

/// Losses are the power injected at unknown nodes plus all `Re(factor V[from] conj(V[to]))`. With a `Ported` factor
/// these are its values.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct LossTerms {
    /// Those that are on a source's node come last, once calibrated.
    terms: Vec<LossTerm>,
    #[serde(skip)]
    without_sources: usize,
    #[serde(skip)]
    at_no_load: Number,
    /// The losses' slope in the real and the imaginary part of a node's deviation.
    #[serde(skip)]
    slopes: Vec<(usize, Complex<Number>)>,
}

impl LossTerms {
    /// Returns whether all its nodes are among these. `sources` deviate only when they are shifted.
    pub fn calibrate(&mut self, no_load: &[Value<f64>], sources: Range<usize>) -> bool {
        let (mut at_no_load, mut slopes) = (0.0, BTreeMap::<usize, Value<f64>>::new());
        for &LossTerm { from, to, factor } in &self.terms {
            let (Some(at_from), Some(at_to)) = (no_load.get(from), no_load.get(to)) else { return false };
            at_no_load += (factor.value() * at_from * at_to.conj()).re;
            *slopes.entry(from).or_default() += factor.value().conj() * at_to;
            *slopes.entry(to).or_default() += factor.value() * at_from;
        }
        let on_source = |term: &LossTerm| sources.contains(&term.from) || sources.contains(&term.to);
        self.terms.sort_by_key(on_source);
        self.without_sources = self.terms.partition_point(|term| !on_source(term));
        self.at_no_load = at_no_load.into();
        self.slopes = slopes.into_iter().map(|(node, slope)| (node, slope.into())).collect();
        true
    }

    #[inline(always)]
    pub fn read<R: Real>(&self, deviations: &[Complex<R>], shifted: bool, zero: R) -> R {
        let mut sums = Complex { re: zero.splat(self.at_no_load), im: zero };
        for &(node, slope) in &self.slopes {
            sums = plus_by_parts(sums, Complex::splat(zero, slope), deviations[node]);
        }
        for term in if shifted { &self.terms } else { &self.terms[..self.without_sources] } {
            sums = plus_by_parts(sums, deviations[term.from].times(term.factor), deviations[term.to]);
        }
        sums.re + sums.im
    }
}

/// Adds the two halves of `Re(a conj(b))` apart, so that neither waits for the other.
#[inline(always)]
fn plus_by_parts<R: Real>(sums: Complex<R>, a: Complex<R>, b: Complex<R>) -> Complex<R> {
    Complex { re: sums.re.plus(a.re, b.re), im: sums.im.plus(a.im, b.im) }
}
