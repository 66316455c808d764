//! The samples of one interval and island, projected once on the eigenbasis.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use nalgebra::{DMatrix, DMatrixViewMut};

use super::{Basis, Bound, RowLimits};
use crate::Result;
use crate::error::require;

thread_local! {
    /// Products land here, so that no call pays for fresh pages.
    static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

pub struct Part {
    basis: Arc<Basis>,
    /// `c = P'(1 - rho)` as (samples, modes).
    coordinates: DMatrix<f64>,
    magnitudes: OnceLock<DMatrix<f64>>,
    mean_squares: Vec<f64>,
    /// The watched buses' rho, one run of samples a bus.
    rho: Vec<f64>,
}

impl Part {
    /// Both arrays hold one run of samples for each inverter or bus.
    pub fn new(basis: Arc<Basis>, rho_inverters: &[f64], rho_watched: &[f64]) -> Result<Self> {
        let modes = basis.eigenvalues.len();
        let samples = rho_inverters.len() / modes;
        require(
            samples > 0
                && rho_inverters.len() == modes * samples
                && rho_watched.len() == (basis.limits.len() - modes) * samples,
            "the samples do not fit the eigenbasis",
        )?;
        let errors = DMatrix::from_iterator(samples, modes, rho_inverters.iter().map(|rho| 1.0 - rho));
        let coordinates = errors * &basis.projection;
        let mean_squares = coordinates.column_iter().map(|c| c.norm_squared() / samples as f64).collect();
        Ok(Self { basis, coordinates, magnitudes: OnceLock::new(), mean_squares, rho: rho_watched.to_vec() })
    }

    pub(super) fn rows(&self) -> usize {
        self.basis.limits.len()
    }

    pub(super) fn samples(&self) -> usize {
        self.coordinates.nrows()
    }

    pub(super) fn limits(&self, row: usize) -> RowLimits {
        self.basis.limits[row]
    }

    /// (modes, rows): the rows' responses times `factor / (lambda + sigma)^power`.
    fn weights(&self, rows: &[usize], sigma: f64, factor: f64, power: i32) -> DMatrix<f64> {
        let mut weights = self.basis.responses.select_columns(rows);
        let scales: Vec<f64> =
            self.basis.eigenvalues.iter().map(|l| factor / (l + sigma).powi(power)).collect();
        for column in weights.as_mut_slice().chunks_exact_mut(scales.len()) {
            column.iter_mut().zip(&scales).for_each(|(weight, scale)| *weight *= scale);
        }
        weights
    }

    /// Lends two buffers of one run of samples for each of `rows`.
    fn with_scratch(&self, rows: usize, work: impl FnOnce(&mut [f64], &mut [f64])) {
        SCRATCH.with_borrow_mut(|scratch| {
            let size = rows * self.samples();
            if scratch.len() < 2 * size {
                scratch.resize(2 * size, 0.0);
            }
            let (first, second) = scratch[..2 * size].split_at_mut(size);
            work(first, second);
        });
    }

    /// Calls `visit(line, values, slopes)` with the samples of q or v of each row, and of their
    /// derivative in sigma if `with_slopes`.
    pub(super) fn with_values(
        &self,
        sigma: f64,
        rows: &[usize],
        with_slopes: bool,
        mut visit: impl FnMut(usize, &[f64], &[f64]),
    ) {
        let (samples, modes) = self.coordinates.shape();
        self.with_scratch(rows.len(), |values, slopes| {
            if sigma.is_finite() {
                product(&self.coordinates, &self.weights(rows, sigma, 1.0, 1), values);
            } else {
                values.fill(0.0);
            }
            if with_slopes {
                product(&self.coordinates, &self.weights(rows, sigma, -1.0, 2), slopes);
            }
            let lines = values.chunks_exact_mut(samples).zip(slopes.chunks_exact(samples));
            for (line, (values, slopes)) in lines.enumerate() {
                if let Some(bus) = rows[line].checked_sub(modes) {
                    let rho = &self.rho[bus * samples..][..samples];
                    values.iter_mut().zip(rho).for_each(|(value, rho)| *value += rho);
                }
                visit(line, values, slopes);
            }
        });
    }

    /// Writes two runs of `stride` a row. The positive terms of a sum add up to half of the sum
    /// plus the sum of the magnitudes, so the valid bound takes two matrix products.
    pub(super) fn bounds(&self, bound: Bound, rows: &[usize], stride: usize, out: &mut [f64]) {
        let samples = self.samples();
        self.with_scratch(rows.len(), |signed, absolute| {
            match bound {
                Bound::Valid { sigma_low } => {
                    let weights = self.weights(rows, sigma_low, 1.0, 3);
                    product(&self.coordinates, &weights, signed);
                    product(self.magnitudes.get_or_init(|| self.coordinates.abs()), &weights.abs(), absolute);
                }
                Bound::Paper => {
                    product(&self.coordinates, &self.weights(rows, 0.0, 4.0, 3), signed);
                    absolute.fill(0.0);
                }
            }
            let lines = signed.chunks_exact(samples).zip(absolute.chunks_exact(samples));
            for ((&row, (signed, absolute)), out) in
                rows.iter().zip(lines).zip(out.chunks_exact_mut(2 * stride))
            {
                for (side, out) in self.limits(row).sides().iter().zip(out.chunks_exact_mut(stride)) {
                    for ((out, signed), absolute) in out.iter_mut().zip(signed).zip(absolute) {
                        let m = side.scale * signed + side.scale.abs() * absolute;
                        *out = if m > 0.0 { m } else { 0.0 };
                    }
                }
            }
        });
    }

    pub(super) fn objective(&self, sigma: f64) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for (eigenvalue, mean_square) in self.basis.eigenvalues.iter().zip(&self.mean_squares) {
            let inverse = 1.0 / (eigenvalue + sigma);
            let term = mean_square * inverse * inverse;
            sums = [sums[0] + term, sums[1] - term * inverse, sums[2] + term * inverse * inverse];
        }
        sums
    }
}

fn product(left: &DMatrix<f64>, right: &DMatrix<f64>, out: &mut [f64]) {
    DMatrixViewMut::from_slice(out, left.nrows(), right.ncols()).gemm(1.0, left, right, 0.0);
}
