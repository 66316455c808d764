//! The factors of an unbalanced network, whose unknowns are voltages between pairs of conductors.
//!
//! They come as weighted sums over one array of values: the ports' currents, what the conductors carry, and their
//! voltages. `phases/substitution.py` makes them.

use serde::Deserialize;

use super::taps::Taps;
use crate::lanes::{Complex, Constant, Real};

#[derive(Deserialize)]
pub struct Ported {
    pub values: usize,
    /// The sums before the block of the `Taps` and after it. They give what `outward` and the regulators read.
    inner: [Sums; 2],
    /// The ports' voltages.
    outward: Sums,
    /// Like `inner`, for what the branch monitors read.
    metering: [Sums; 2],
}

impl Ported {
    pub fn fits(&self, ports: usize) -> bool {
        ports <= self.values
            && self.outward.fit(ports, self.values)
            && self.inner.iter().chain(&self.metering).all(|sums| sums.fit(self.values, self.values))
    }

    /// `values` begins with the ports' currents. Out of line, to keep the balanced iteration small.
    #[inline(never)]
    pub fn solve<R: Real>(&self, zero: R, values: &mut [Complex<R>], voltages: &mut [Complex<R>], taps: &Taps<R>) {
        substitute(&self.inner, zero, values, taps);
        zero.enter(
            #[inline(always)]
            || self.outward.compute(zero, values, Some(voltages)),
        );
    }

    /// Sets the values that the branch monitors read.
    pub fn meter<R: Real>(&self, zero: R, values: &mut [Complex<R>], taps: &Taps<R>) {
        substitute(&self.metering, zero, values, taps);
    }
}

#[inline(never)]
fn substitute<R: Real>([before, after]: &[Sums; 2], zero: R, values: &mut [Complex<R>], taps: &Taps<R>) {
    zero.enter(
        #[inline(always)]
        || {
            before.compute(zero, values, None);
            taps.solve(values);
            after.compute(zero, values, None);
        },
    );
}

#[derive(Deserialize)]
struct ListedSums {
    sums: Vec<[u32; 2]>,
    sources: Vec<u32>,
    factors: Vec<[f64; 2]>,
}

/// The terms are kept in each precision apart, since a large network is as quick as they fit the cache.
#[derive(Deserialize)]
#[serde(from = "ListedSums")]
struct Sums {
    /// The target of each, and the number of its terms.
    sums: Vec<[u32; 2]>,
    terms: Vec<(u32, Complex<f64>)>,
    narrow_terms: Vec<(u32, Complex<f32>)>,
}

impl From<ListedSums> for Sums {
    fn from(ListedSums { sums, sources, factors }: ListedSums) -> Self {
        let terms: Vec<_> =
            sources.into_iter().zip(factors).map(|(from, [re, im])| (from, Complex { re, im })).collect();
        let narrow_terms =
            terms.iter().map(|&(from, z)| (from, Complex { re: z.re as f32, im: z.im as f32 })).collect();
        Self { sums, terms, narrow_terms }
    }
}

impl Sums {
    fn fit(&self, targets: usize, sources: usize) -> bool {
        self.sums.iter().all(|sum| (sum[0] as usize) < targets)
            && self.sums.iter().map(|sum| sum[1] as usize).sum::<usize>() == self.terms.len()
            && self.terms.iter().all(|term| (term.0 as usize) < sources)
    }

    /// Puts each sum into `targets`, or else into `values` for the later ones.
    #[inline(always)]
    fn compute<R: Real>(&self, zero: R, values: &mut [Complex<R>], targets: Option<&mut [Complex<R>]>) {
        if R::NARROW {
            self.compute_with(&self.narrow_terms, zero, values, targets);
        } else {
            self.compute_with(&self.terms, zero, values, targets);
        }
    }

    #[inline(always)]
    fn compute_with<R: Real>(
        &self,
        mut terms: &[(u32, Complex<impl Constant>)],
        zero: R,
        values: &mut [Complex<R>],
        mut targets: Option<&mut [Complex<R>]>,
    ) {
        for &[target, count] in &self.sums {
            let (own, later) = terms.split_at(count as usize);
            // Two running sums, because one would wait twice on each term.
            let (mut by_re, mut by_im) = (Complex::zero(zero), Complex::zero(zero));
            for &(source, factor) in own {
                let (Complex { re, im }, value) = (Complex::splat(zero, factor), values[source as usize]);
                by_re = Complex { re: by_re.re.plus(re, value.re), im: by_re.im.plus(re, value.im) };
                by_im = Complex { re: by_im.re.minus(im, value.im), im: by_im.im.plus(im, value.re) };
            }
            targets.as_deref_mut().unwrap_or(values)[target as usize] = by_re + by_im;
            terms = later;
        }
    }
}
