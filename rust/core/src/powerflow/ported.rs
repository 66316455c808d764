//! The factors of an unbalanced network, whose unknowns are voltages between pairs of conductors.

use serde::Deserialize;

use super::factor::{Triangles, Update, within};
use super::taps::Taps;
use crate::lanes::{Complex, Constant, Kernel, Real, run_wide};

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

/// The registers of complex sums that a pass over the columns keeps. More would spill under AVX2.
const SUMS: usize = 4;
/// As many rows as the widest of them hold.
const BAND: usize = 8 * SUMS;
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
                if R::WIDTH == 1 {
                    run_wide(RowsInLanes { dense: &self.dense, currents, x });
                } else if R::NARROW {
                    multiply(zero, &self.narrow_dense, currents, x);
                } else {
                    multiply(zero, &self.dense, currents, x);
                }
            },
        );
    }
}

#[inline(always)]
fn multiply<R: Real>(zero: R, dense: &[[[impl Constant; BAND]; 2]], currents: &[Complex<R>], x: &mut [Complex<R>]) {
    for (band, voltages) in dense.chunks_exact(currents.len()).zip(x.chunks_mut(BAND)) {
        for (first, voltages) in (0..BAND).step_by(SUMS).zip(voltages.chunks_mut(SUMS)) {
            let mut sums = [Complex::zero(zero); SUMS];
            for ([re, im], &current) in band.iter().zip(currents) {
                let (re, im) = (&re[first..][..SUMS], &im[first..][..SUMS]);
                for (row, sum) in sums.iter_mut().enumerate() {
                    *sum = sum.plus(Complex { re: zero.splat(re[row]), im: zero.splat(im[row]) }, current);
                }
            }
            voltages.copy_from_slice(&sums[..voltages.len()]);
        }
    }
}

/// The same product for a single scenario, which leaves the lanes free for the rows.
struct RowsInLanes<'a, R> {
    dense: &'a [[[f64; BAND]; 2]],
    currents: &'a [Complex<R>],
    x: &'a mut [Complex<R>],
}

impl<R: Real> Kernel for RowsInLanes<'_, R> {
    type Output = ();

    #[inline(always)]
    fn run<W: Real>(self, zero: W) {
        let rows = SUMS * W::WIDTH;
        for (band, voltages) in self.dense.chunks_exact(self.currents.len()).zip(self.x.chunks_mut(BAND)) {
            for (first, voltages) in (0..BAND).step_by(rows).zip(voltages.chunks_mut(rows)) {
                let mut sums = [Complex::zero(zero); SUMS];
                for (parts, current) in band.iter().zip(self.currents) {
                    let current = Complex { re: zero.splat(current.re.lane(0)), im: zero.splat(current.im.lane(0)) };
                    let (re, im) = (&parts[0][first..][..rows], &parts[1][first..][..rows]);
                    for (register, sum) in sums.iter_mut().enumerate() {
                        let own = register * W::WIDTH..(register + 1) * W::WIDTH;
                        *sum = sum.plus(Complex { re: zero.load(&re[own.clone()]), im: zero.load(&im[own]) }, current);
                    }
                }
                for (row, voltage) in voltages.iter_mut().enumerate() {
                    let value = sums[row / W::WIDTH].lane(row % W::WIDTH);
                    voltage.re.set_lane(0, value.re);
                    voltage.im.set_lane(0, value.im);
                }
            }
        }
    }
}

#[inline(always)]
fn transfer<R: Real>(zero: R, updates: &[Update], from: &[Complex<R>], to: &mut [Complex<R>]) {
    to.fill(Complex { re: zero, im: zero });
    for update in updates {
        to[update.target] = to[update.target].plus(Complex::splat(zero, update.factor), from[update.source]);
    }
}
