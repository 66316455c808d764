//! Sums over the modes for every row and sample: matrix products whose results are large and need
//! one more step. Taking that step while a sum is still in its register saves a library product's
//! passes over memory.

use std::ops::Range;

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
/// Two of the widest registers.
const TILE: usize = 16;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Tile([f64; TILE]);

/// A (samples, modes) matrix in the order in which the sums read it: all modes of a few samples, then of the next.
pub struct Coordinates {
    tiles: Vec<Tile>,
    pub samples: usize,
    pub modes: usize,
}

impl Coordinates {
    pub fn new(matrix: &DMatrix<f64>) -> Self {
        let (samples, modes) = matrix.shape();
        let mut tiles = vec![Tile([0.0; TILE]); samples.div_ceil(TILE) * modes];
        for (mode, column) in matrix.as_slice().chunks_exact(samples).enumerate() {
            for (index, some) in column.chunks(TILE).enumerate() {
                tiles[index * modes + mode].0[..some.len()].copy_from_slice(some);
            }
        }
        Self { tiles, samples, modes }
    }
}

pub struct Products<'a, F> {
    pub coordinates: &'a Coordinates,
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
        let &Coordinates { ref tiles, samples, modes } = coordinates;
        let mut blocks = vec![[[0.0; 2]; ROWS]; (weights.len() / modes).div_ceil(ROWS) * modes];
        for (row, weights) in weights.chunks_exact(modes).enumerate() {
            for (block, &weight) in blocks[row / ROWS * modes..].iter_mut().zip(weights) {
                block[row % ROWS] = weight;
            }
        }
        let pair = 2 * R::WIDTH;
        for (start, tiles) in (0..).step_by(TILE).zip(tiles.chunks_exact(modes)) {
            for (block, (weights, out)) in blocks.chunks_exact(modes).zip(out.chunks_mut(2 * stride * ROWS)).enumerate()
            {
                for first in (start..samples.min(start + TILE)).step_by(pair) {
                    let sums = sums::<R, F>(zero, weights, tiles, (first - start).min(TILE - pair));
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
fn sums<R: Real, F: Finish>(
    zero: R,
    weights: &[[[f64; 2]; ROWS]],
    tiles: &[Tile],
    offset: usize,
) -> [[[R; 2]; 2]; ROWS] {
    let mut sums = [[[zero; 2]; 2]; ROWS];
    // AVX2 has half as many registers, and would spill the sums of all rows at once.
    if R::WIDTH == 4 && F::SECOND != Second::Nothing {
        add_rows::<R, F>(&mut sums, 0..ROWS / 2, weights, tiles, offset);
        add_rows::<R, F>(&mut sums, ROWS / 2..ROWS, weights, tiles, offset);
    } else {
        add_rows::<R, F>(&mut sums, 0..ROWS, weights, tiles, offset);
    }
    sums
}

#[inline(always)]
fn add_rows<R: Real, F: Finish>(
    sums: &mut [[[R; 2]; 2]; ROWS],
    rows: Range<usize>,
    weights: &[[[f64; 2]; ROWS]],
    tiles: &[Tile],
    offset: usize,
) {
    let any = sums[0][0][0];
    for (weights, Tile(tile)) in weights.iter().zip(tiles) {
        let values = [any.load(&tile[offset..][..R::WIDTH]), any.load(&tile[offset + R::WIDTH..][..R::WIDTH])];
        for row in rows.clone() {
            for half in 0..2 {
                let ([first, second], value) = (&mut sums[row][half], values[half]);
                *first = first.plus(any.splat(weights[row][0]), value);
                if F::SECOND != Second::Nothing {
                    let value = if F::SECOND == Second::Magnitudes { value.abs() } else { value };
                    *second = second.plus(any.splat(weights[row][1]), value);
                }
            }
        }
    }
}
