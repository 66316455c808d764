//! Sums over the modes for every row and sample: matrix products whose results are large and need
//! one more step. Taking that step while a sum is still in its register saves a library product's
//! passes over memory.

use nalgebra::DMatrix;

use crate::lanes::{Kernel, Real};

/// What the second of a row's two sums is taken over.
#[derive(Clone, Copy, PartialEq)]
pub enum Second {
    Nothing,
    Coordinates,
    Magnitudes,
}

/// Turns a row's two sums into its two outputs.
pub trait Finish {
    const SECOND: Second;
    /// How many of the outputs are wanted.
    const OUTPUTS: usize = 2;

    /// `samples` are the first and the number of those in the registers.
    fn outputs<R: Real>(&self, row: usize, samples: (usize, usize), sums: [R; 2]) -> [R; 2];
}

/// Rows that share a pass over the coordinates. With two registers of samples and two sums, their
/// accumulators fill half of the AVX-512 registers.
const ROWS: usize = 4;
/// Registers of coordinates that are packed at a time, to stay in the first-level cache.
const PANEL: usize = 256;

pub struct Products<'a, F> {
    /// (samples, modes)
    pub coordinates: &'a DMatrix<f64>,
    /// For each row, its weight of each mode in the two sums.
    pub weights: &'a [[f64; 2]],
    pub finish: F,
    /// Two runs of `stride` a row.
    pub out: &'a mut [f64],
    pub stride: usize,
}

impl<F: Finish> Kernel for Products<'_, F> {
    type Output = ();

    #[inline(always)]
    fn run<R: Real>(self, zero: R) {
        let Self { coordinates, weights, finish, out, stride } = self;
        let (samples, modes) = coordinates.shape();
        let mut blocks = vec![[[0.0; 2]; ROWS]; (weights.len() / modes).div_ceil(ROWS) * modes];
        for (row, weights) in weights.chunks_exact(modes).enumerate() {
            for (block, &weight) in blocks[row / ROWS * modes..].iter_mut().zip(weights) {
                block[row % ROWS] = weight;
            }
        }
        let (pair, pairs) = (2 * R::WIDTH, PANEL.div_ceil(2 * modes));
        let mut panel = vec![[zero; 2]; modes * pairs];
        for start in (0..samples).step_by(pair * pairs) {
            let end = samples.min(start + pair * pairs);
            for (mode, column) in coordinates.as_slice().chunks_exact(samples).enumerate() {
                for (index, first) in (start..end).step_by(R::WIDTH).enumerate() {
                    panel[index / 2 * modes + mode][index % 2] = zero.load(&column[first..]);
                }
            }
            for (block, (weights, out)) in blocks.chunks_exact(modes).zip(out.chunks_mut(2 * stride * ROWS)).enumerate()
            {
                for (index, first) in (start..end).step_by(pair).enumerate() {
                    let sums = sums::<R, F>(zero, weights, &panel[index * modes..]);
                    // The same call twice: the first has constant sizes, and unrolls without checks.
                    if out.len() == 2 * stride * ROWS && first + pair <= samples {
                        write(&finish, &sums, block * ROWS, (first, pair), out, stride);
                    } else {
                        let rows = out.len() / (2 * stride);
                        write(&finish, &sums[..rows], block * ROWS, (first, pair.min(samples - first)), out, stride);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn write<R: Real, F: Finish>(
    finish: &F,
    sums: &[[[R; 2]; 2]],
    first_row: usize,
    (first, count): (usize, usize),
    out: &mut [f64],
    stride: usize,
) {
    let split = count.min(R::WIDTH);
    for (row, &[low, high]) in sums.iter().enumerate() {
        let low = finish.outputs(first_row + row, (first, split), low);
        let high = finish.outputs(first_row + row, (first + split, count - split), high);
        for side in 0..F::OUTPUTS {
            let target = &mut out[(2 * row + side) * stride + first..][..count];
            low[side].store(&mut target[..split]);
            high[side].store(&mut target[split..]);
        }
    }
}

#[inline(always)]
fn sums<R: Real, F: Finish>(zero: R, weights: &[[[f64; 2]; ROWS]], panel: &[[R; 2]]) -> [[[R; 2]; 2]; ROWS] {
    let mut sums = [[[zero; 2]; 2]; ROWS];
    for (weights, values) in weights.iter().zip(panel) {
        for row in 0..ROWS {
            for half in 0..2 {
                let ([first, second], value) = (&mut sums[row][half], values[half]);
                *first = first.plus(zero.splat(weights[row][0]), value);
                if F::SECOND != Second::Nothing {
                    let value = if F::SECOND == Second::Magnitudes { value.abs() } else { value };
                    *second = second.plus(zero.splat(weights[row][1]), value);
                }
            }
        }
    }
    sums
}
