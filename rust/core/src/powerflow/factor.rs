//! Solves `Y V = I` from a stored factorisation, for all lanes at once.

use serde::Deserialize;

use crate::lanes::{Complex, Real};

/// One node of a tree, with the multipliers of its elimination.
#[derive(Deserialize)]
#[repr(align(64))]
pub struct TreeNode {
    parent: usize,
    /// Share of this node's current that reaches the parent.
    up: Complex<f64>,
    /// Share of the parent's voltage that reaches this node.
    down: Complex<f64>,
    impedance: Complex<f64>,
}

/// `x[target] += factor * x[source]`
#[derive(Deserialize)]
pub struct Update {
    target: usize,
    source: usize,
    factor: Complex<f64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Factor {
    /// A forest, roots first and parents before children: one sweep up and one down.
    Radial {
        roots: usize,
        nodes: Vec<TreeNode>,
    },
    Meshed(Triangles),
    /// The unknowns are ports of a larger circuit.
    Ported(Ported),
}

/// `Y = L D U` with unit triangles, as their updates in the order of substitution.
#[derive(Deserialize)]
pub struct Triangles {
    lower: Vec<Update>,
    inverse_diagonal: Vec<Complex<f64>>,
    upper: Vec<Update>,
}

impl Triangles {
    fn fits(&self, unknowns: usize) -> bool {
        self.inverse_diagonal.len() == unknowns
            && within(&self.lower, unknowns, unknowns)
            && within(&self.upper, unknowns, unknowns)
    }

    #[inline(always)]
    fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>]) {
        substitute(zero, &self.lower, x);
        for (value, inverse) in x.iter_mut().zip(&self.inverse_diagonal) {
            *value = value.times(*inverse);
        }
        substitute(zero, &self.upper, x);
    }
}

/// From the ports' currents to the conductors' and their voltages, and back to the ports'.
#[derive(Deserialize)]
pub struct Ported {
    inward: Vec<Update>,
    circuit: Triangles,
    outward: Vec<Update>,
    /// All three as one matrix, if that is quicker: for each `BAND` of rows and each column, the real and the
    /// imaginary parts.
    dense: Vec<[[f64; BAND]; 2]>,
}

/// Rows whose sums a single scenario keeps in registers. Lanes keep a quarter as many.
const BAND: usize = 32;

impl Ported {
    pub fn conductors(&self) -> usize {
        self.circuit.inverse_diagonal.len()
    }

    #[inline(always)]
    pub fn conductor_voltages<R: Real>(&self, zero: R, currents: &[Complex<R>], voltages: &mut [Complex<R>]) {
        transfer(zero, &self.inward, currents, voltages);
        self.circuit.solve(zero, voltages);
    }

    /// Out of line, to keep the balanced iteration small.
    #[inline(never)]
    fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        zero.enter(
            #[inline(always)]
            || {
                if self.dense.is_empty() {
                    self.conductor_voltages(zero, x, scratch);
                    return transfer(zero, &self.outward, scratch, x);
                }
                scratch.copy_from_slice(x);
                for (band, voltages) in self.dense.chunks_exact(scratch.len()).zip(x.chunks_mut(BAND)) {
                    if R::WIDTH == 1 {
                        multiply::<R, BAND>(zero, band, 0, scratch, voltages);
                    } else {
                        for (part, voltages) in voltages.chunks_mut(BAND / 4).enumerate() {
                            multiply::<R, { BAND / 4 }>(zero, band, part * (BAND / 4), scratch, voltages);
                        }
                    }
                }
            },
        );
    }
}

/// For a single scenario the compiler spreads the rows over its registers.
#[inline(always)]
fn multiply<R: Real, const ROWS: usize>(
    zero: R,
    band: &[[[f64; BAND]; 2]],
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

fn within(updates: &[Update], targets: usize, sources: usize) -> bool {
    updates.iter().all(|update| update.target < targets && update.source < sources)
}

#[inline(always)]
fn transfer<R: Real>(zero: R, updates: &[Update], from: &[Complex<R>], to: &mut [Complex<R>]) {
    to.fill(Complex { re: zero, im: zero });
    for update in updates {
        to[update.target] = to[update.target].plus(Complex::splat(zero, update.factor), from[update.source]);
    }
}

impl Factor {
    pub fn fits(&self, unknowns: usize) -> bool {
        match self {
            Self::Radial { roots, nodes } => {
                nodes.len() == unknowns
                    && *roots <= unknowns
                    && nodes.iter().enumerate().skip(*roots).all(|(k, node)| node.parent < k)
            }
            Self::Meshed(triangles) => triangles.fits(unknowns),
            Self::Ported(ported @ Ported { inward, circuit, outward, dense }) => {
                let conductors = ported.conductors();
                circuit.fits(conductors)
                    && within(inward, conductors, unknowns)
                    && within(outward, unknowns, conductors)
                    && (dense.is_empty() || dense.len() == unknowns * unknowns.div_ceil(BAND))
            }
        }
    }

    /// The room that `solve` needs.
    pub fn scratch(&self, unknowns: usize) -> usize {
        match self {
            Self::Ported(ported) if ported.dense.is_empty() => ported.conductors(),
            Self::Ported(_) => unknowns,
            _ => 0,
        }
    }

    /// Turns the currents in `x` into voltages.
    #[inline(always)]
    pub fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>], scratch: &mut [Complex<R>]) {
        match self {
            Self::Radial { roots, nodes } => {
                let x = &mut x[..nodes.len()];
                let first = (*roots).min(nodes.len());
                for k in (first..nodes.len()).rev() {
                    let node = &nodes[k];
                    x[node.parent] = x[node.parent].plus(Complex::splat(zero, node.up), x[k]);
                }
                for (root, node) in x.iter_mut().zip(&nodes[..first]) {
                    *root = root.times(node.impedance);
                }
                for k in first..nodes.len() {
                    let node = &nodes[k];
                    let own = x[k].times(node.impedance);
                    x[k] = own.plus(Complex::splat(zero, node.down), x[node.parent]);
                }
            }
            Self::Meshed(triangles) => triangles.solve(zero, x),
            Self::Ported(ported) => ported.solve(zero, x, scratch),
        }
    }
}

#[inline(always)]
fn substitute<R: Real>(zero: R, updates: &[Update], x: &mut [Complex<R>]) {
    for update in updates {
        let factor = Complex::splat(zero, update.factor);
        x[update.target] = x[update.target].plus(factor, x[update.source]);
    }
}
