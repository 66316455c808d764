//! Solves `Y V = I` from a stored factorisation, for all lanes at once.

use serde::Deserialize;

use super::ported::Ported;
use super::taps::Taps;
use crate::lanes::{Complex, Number, Real};

/// One node of a tree, with the multipliers of its elimination.
#[derive(Deserialize)]
pub struct TreeNode {
    parent: usize,
    /// Share of this node's current that reaches the parent.
    up: Complex<Number>,
    /// Share of the parent's voltage that reaches this node.
    down: Complex<Number>,
    impedance: Complex<Number>,
}

/// `x[target] += factor * x[source]`
#[derive(Deserialize)]
struct Update {
    target: usize,
    source: usize,
    factor: Complex<Number>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Factor {
    /// Trees that hang on a core, which comes first; then parents come before children. The core of a radial
    /// network is just its roots.
    Trees { core: Triangles, nodes: Vec<TreeNode> },
    /// The unknowns are ports of a larger circuit.
    Ported(Box<Ported>),
}

/// `Y = L D U` with unit triangles, as their updates in the order of substitution. They leave the
/// block of the `Taps` as it is.
#[derive(Deserialize)]
pub struct Triangles {
    lower: Vec<Update>,
    inverse_diagonal: Vec<Complex<Number>>,
    upper: Vec<Update>,
}

impl Triangles {
    pub fn size(&self) -> usize {
        self.inverse_diagonal.len()
    }

    fn fits(&self) -> bool {
        self.lower.iter().chain(&self.upper).all(|update| update.target.max(update.source) < self.size())
    }

    #[inline(always)]
    fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>], taps: &Taps<R>) {
        substitute(zero, &self.lower, x);
        for (value, inverse) in x.iter_mut().zip(&self.inverse_diagonal) {
            *value = value.times(*inverse);
        }
        taps.solve(x);
        substitute(zero, &self.upper, x);
    }
}

impl Factor {
    pub fn fits(&self, unknowns: usize) -> bool {
        match self {
            Self::Trees { core, nodes } => {
                let first = core.size();
                core.fits() && first + nodes.len() == unknowns && (first..).zip(nodes).all(|(k, node)| node.parent < k)
            }
            Self::Ported(ported) => ported.fits(unknowns),
        }
    }

    /// Puts the voltages into `x`. The currents are in `x` itself for trees, and at the start of `scratch` for ports.
    #[inline(always)]
    pub fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>], scratch: &mut [Complex<R>], taps: &Taps<R>) {
        match self {
            Self::Trees { core, nodes } => {
                let first = core.size();
                let x = &mut x[..first + nodes.len()];
                for (k, node) in (first..x.len()).zip(nodes).rev() {
                    x[node.parent] = x[node.parent].plus(Complex::splat(zero, node.up), x[k]);
                }
                core.solve(zero, x, taps);
                for (k, node) in (first..x.len()).zip(nodes) {
                    x[k] = x[k].times(node.impedance).plus(Complex::splat(zero, node.down), x[node.parent]);
                }
            }
            Self::Ported(ported) => ported.solve(zero, scratch, x, taps),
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
