//! The factors of an unbalanced network, whose unknowns are voltages between pairs of conductors.

use serde::Deserialize;

use super::factor::{Triangles, Update, within};
use super::taps::Taps;
use crate::lanes::{Complex, Constant, Real};

/// From the ports' currents to the conductors' and their voltages, and back to the ports'.
#[derive(Deserialize)]
pub struct Ported {
    inward: Vec<Update>,
    circuit: Triangles,
    outward: Vec<Update>,
    /// All three as one matrix, if that is quicker: for each `BAND` of rows and each column, the real and the
    /// imaginary parts.
    dense: Vec<[[f64; BAND]; 2]>,
    #[serde(skip)]
    narrow_dense: Vec<[[Rounded; BAND]; 2]>,
}

#[derive(Clone, Copy)]
struct Rounded(f32);

impl Constant for Rounded {
    #[inline(always)]
    fn double(self) -> f64 {
        self.0.into()
    }
    #[inline(always)]
    fn single(self) -> f32 {
        self.0
    }
}

/// Rows whose sums a single scenario keeps in registers. Lanes keep a quarter as many.
const BAND: usize = 32;
/// In lanes, a term of the dense product takes about half as long as an update.
const DENSE_ADVANTAGE: usize = 2;

impl Ported {
    pub fn round_dense(&mut self) {
        self.narrow_dense = self.dense.iter().map(|parts| parts.map(|band| band.map(|z| Rounded(z as f32)))).collect();
    }

    pub fn conductors(&self) -> usize {
        self.circuit.size()
    }

    pub fn is_dense(&self) -> bool {
        !self.dense.is_empty()
    }

    pub fn fits(&self, ports: usize) -> bool {
        self.circuit.fits()
            && within(&self.inward, self.conductors(), ports)
            && within(&self.outward, ports, self.conductors())
            && (self.dense.is_empty() || self.dense.len() == ports * ports.div_ceil(BAND))
    }

    #[inline(always)]
    pub fn conductor_voltages<R: Real>(
        &self,
        zero: R,
        currents: &[Complex<R>],
        voltages: &mut [Complex<R>],
        taps: &Taps<R>,
    ) {
        transfer(zero, &self.inward, currents, voltages);
        self.circuit.solve(zero, voltages, taps);
    }

    /// Out of line, to keep the balanced iteration small.
    #[inline(never)]
    pub fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>], scratch: &mut [Complex<R>], taps: &Taps<R>) {
        zero.enter(
            #[inline(always)]
            || {
                let updates = 2 * self.inward.len() + self.circuit.updates();
                if self.dense.is_empty() || (R::WIDTH > 1 && x.len() * x.len() > DENSE_ADVANTAGE * updates) {
                    self.conductor_voltages(zero, x, scratch, taps);
                    return transfer(zero, &self.outward, scratch, x);
                }
                let currents = &mut scratch[..x.len()];
                currents.copy_from_slice(x);
                if R::NARROW {
                    multiply_bands(zero, &self.narrow_dense, currents, x);
                } else {
                    multiply_bands(zero, &self.dense, currents, x);
                }
            },
        );
    }
}

#[inline(always)]
fn multiply_bands<R: Real>(
    zero: R,
    dense: &[[[impl Constant; BAND]; 2]],
    currents: &[Complex<R>],
    x: &mut [Complex<R>],
) {
    for (band, voltages) in dense.chunks_exact(currents.len()).zip(x.chunks_mut(BAND)) {
        if R::WIDTH == 1 {
            multiply::<R, BAND>(zero, band, 0, currents, voltages);
        } else {
            for (part, voltages) in voltages.chunks_mut(BAND / 4).enumerate() {
                multiply::<R, { BAND / 4 }>(zero, band, part * (BAND / 4), currents, voltages);
            }
        }
    }
}

/// For a single scenario the compiler spreads the rows over its registers.
#[inline(always)]
fn multiply<R: Real, const ROWS: usize>(
    zero: R,
    band: &[[[impl Constant; BAND]; 2]],
    first: usize,
    currents: &[Complex<R>],
    voltages: &mut [Complex<R>],
) {
    let (mut sums_re, mut sums_im) = ([zero; ROWS], [zero; ROWS]);
    for ([re, im], current) in band.iter().zip(currents) {
        let (re, im) = (&re[first..][..ROWS], &im[first..][..ROWS]);
        for row in 0..ROWS {
            sums_re[row] = sums_re[row].plus(zero.splat(re[row]), current.re).minus(zero.splat(im[row]), current.im);
        }
        for row in 0..ROWS {
            sums_im[row] = sums_im[row].plus(zero.splat(re[row]), current.im).plus(zero.splat(im[row]), current.re);
        }
    }
    for (row, voltage) in voltages.iter_mut().enumerate() {
        *voltage = Complex { re: sums_re[row], im: sums_im[row] };
    }
}

#[inline(always)]
fn transfer<R: Real>(zero: R, updates: &[Update], from: &[Complex<R>], to: &mut [Complex<R>]) {
    to.fill(Complex { re: zero, im: zero });
    for update in updates {
        to[update.target] = to[update.target].plus(Complex::splat(zero, update.factor), from[update.source]);
    }
}
