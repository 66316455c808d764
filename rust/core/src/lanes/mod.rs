//! One number for each of several independent scenarios, in a SIMD register.
//!
//! Kernels are written once over [`Real`]. They use only correctly rounded operations and never
//! let one lane steer another, so a scenario's result does not depend on its neighbours or on the
//! register width. Code that computes on lanes must be inlined into [`Real::enter`], which turns
//! the instruction set on.

mod complex;
mod dispatch;
mod registers;

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::Deserialize;

pub use complex::Complex;
pub use dispatch::{Kernel, Precision, plain, run_single, run_wide, width};

/// What can be put in all lanes, in either precision.
pub trait Constant: Copy {
    fn double(self) -> f64;
    fn single(self) -> f32;
}

impl Constant for f64 {
    #[inline(always)]
    fn double(self) -> f64 {
        self
    }
    #[inline(always)]
    fn single(self) -> f32 {
        self as f32
    }
}

impl Constant for f32 {
    #[inline(always)]
    fn double(self) -> f64 {
        self.into()
    }
    #[inline(always)]
    fn single(self) -> f32 {
        self
    }
}

/// A constant that is used at every step. Rounding it each time would cost more than the arithmetic.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(from = "f64")]
#[repr(C, packed(4))]
pub struct Number(f64, f32);

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self(value, value as f32)
    }
}

impl Constant for Number {
    #[inline(always)]
    fn double(self) -> f64 {
        self.0
    }
    #[inline(always)]
    fn single(self) -> f32 {
        self.1
    }
}

pub trait Mask: Copy + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self> {
    fn any(self) -> bool;
}

pub trait Real: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    const WIDTH: usize;
    /// Whether a lane is in single precision.
    const NARROW: bool = size_of::<Self::Float>() < size_of::<f64>();
    type Float: Pod + Into<f64>;
    type Mask: Mask;

    /// Runs `work` with this type's instruction set enabled.
    fn enter<T>(self, work: impl FnOnce() -> T) -> T;
    /// `value` in every lane. `self` only proves that the instruction set is there.
    fn splat(self, value: impl Constant) -> Self;
    fn lanes(&self) -> &[Self::Float];
    fn lanes_mut(&mut self) -> &mut [Self::Float];
    fn set_lane(&mut self, lane: usize, value: f64);
    /// `self + a * b`
    fn plus(self, a: Self, b: Self) -> Self;
    /// `self - a * b`
    fn minus(self, a: Self, b: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn max(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn above(self, other: Self) -> Self::Mask;
    /// `other` where `mask` is set, else `self`.
    fn replace(self, mask: Self::Mask, other: Self) -> Self;

    #[inline(always)]
    fn lane(&self, lane: usize) -> f64 {
        self.lanes()[lane].into()
    }

    #[inline(always)]
    fn below(self, other: Self) -> Self::Mask {
        other.above(self)
    }

    #[inline(always)]
    fn clamp(self, low: Self, high: Self) -> Self {
        self.max(low).min(high)
    }

    /// `self` where `mask` is set, else zero.
    #[inline(always)]
    fn only(self, mask: Self::Mask) -> Self {
        self.splat(0.0).replace(mask, self)
    }

    #[inline(always)]
    fn mask(self, set: bool) -> Self::Mask {
        self.splat(f64::from(u8::from(set))).above(self.splat(0.0))
    }

    /// The first of `values`; lanes past their end stay as they are.
    #[inline(always)]
    fn load(mut self, values: &[f64]) -> Self {
        const { assert!(!Self::NARROW) };
        let lanes: &mut [f64] = cast_slice_mut(self.lanes_mut());
        match values.get(..Self::WIDTH) {
            Some(values) => lanes.copy_from_slice(values),
            None => {
                let mut padded = [0.0; MAX_LANES];
                padded[..Self::WIDTH].copy_from_slice(lanes);
                copy_few(values, &mut padded);
                lanes.copy_from_slice(&padded[..Self::WIDTH]);
            }
        }
        self
    }

    /// As many lanes as `target` holds.
    #[inline(always)]
    fn store(self, target: &mut [f64]) {
        const { assert!(!Self::NARROW) };
        match target.get_mut(..Self::WIDTH) {
            Some(target) => target.copy_from_slice(cast_slice(self.lanes())),
            None => {
                let mut lanes = [0.0; MAX_LANES];
                lanes[..Self::WIDTH].copy_from_slice(cast_slice(self.lanes()));
                copy_few(&lanes, target);
            }
        }
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.lanes().iter().map(|&lane| lane.into()).sum()
    }
}

const MAX_LANES: usize = 8;

/// Out of line, or the compiler merges it with the whole-register move into one slow `memcpy`.
#[cold]
#[inline(never)]
fn copy_few(from: &[f64], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}
