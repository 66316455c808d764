//! What is read off a solution beside the magnitudes: currents and losses.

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
    /// `factor V0[from]` and `V0[to]`
    #[serde(skip)]
    at_no_load: [Complex<Number>; 2],
}

/// Losses are the power injected at unknown nodes plus all `Re(factor V[from] conj(V[to]))`. With a `Ported` factor
/// these are its values.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct LossTerms {
    terms: Vec<LossTerm>,
    #[serde(skip)]
    at_no_load: Number,
}

impl LossTerms {
    /// Returns whether all its nodes are among these.
    pub fn calibrate(&mut self, no_load: &[Value<f64>]) -> bool {
        let terms = self.terms.iter_mut().map(|term| {
            let (from, to) = (no_load.get(term.from)? * term.factor.value(), *no_load.get(term.to)?);
            term.at_no_load = [from.into(), to.into()];
            Some((from * to.conj()).re)
        });
        terms.sum::<Option<f64>>().map(|sum| self.at_no_load = sum.into()).is_some()
    }

    #[inline(always)]
    pub fn read<R: Real>(&self, deviations: &[Complex<R>], zero: R) -> R {
        let mut sums = [zero.splat(self.at_no_load), zero];
        for term in &self.terms {
            let (from, to) = (deviations[term.from].times(term.factor), deviations[term.to]);
            let (base, whole) =
                (Complex::splat(zero, term.at_no_load[0]), to + Complex::splat(zero, term.at_no_load[1]));
            sums = [
                sums[0] + (from.re * whole.re).plus(from.im, whole.im),
                sums[1] + (base.re * to.re).plus(base.im, to.im),
            ];
        }
        sums[0] + sums[1]
    }
}
