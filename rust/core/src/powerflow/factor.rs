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
    Radial { roots: usize, nodes: Vec<TreeNode> },
    /// `Y = L D U` with unit triangles, as their updates in the order of substitution.
    Meshed { lower: Vec<Update>, inverse_diagonal: Vec<Complex<f64>>, upper: Vec<Update> },
}

impl Factor {
    pub fn fits(&self, unknowns: usize) -> bool {
        match self {
            Self::Radial { roots, nodes } => {
                nodes.len() == unknowns
                    && *roots <= unknowns
                    && nodes.iter().enumerate().skip(*roots).all(|(k, node)| node.parent < k)
            }
            Self::Meshed { lower, inverse_diagonal, upper } => {
                inverse_diagonal.len() == unknowns
                    && lower.iter().chain(upper).all(|u| u.target.max(u.source) < unknowns)
            }
        }
    }

    /// Turns the currents in `x` into voltages.
    #[inline(always)]
    pub fn solve<R: Real>(&self, zero: R, x: &mut [Complex<R>]) {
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
            Self::Meshed { lower, inverse_diagonal, upper } => {
                substitute(zero, lower, x);
                for (value, inverse) in x.iter_mut().zip(inverse_diagonal) {
                    *value = value.times(*inverse);
                }
                substitute(zero, upper, x);
            }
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
