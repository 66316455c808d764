//! Complex numbers, of constants or of lanes.

use std::ops::{Add, Sub};

use serde::Deserialize;

use super::{Constant, Number, Real};

#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub struct Complex<T> {
    pub re: T,
    pub im: T,
}

impl<R: Real> Complex<R> {
    #[inline(always)]
    pub fn splat(like: R, value: Complex<impl Constant>) -> Self {
        Self { re: like.splat(value.re), im: like.splat(value.im) }
    }

    #[inline(always)]
    pub fn times(self, factor: Complex<impl Constant>) -> Self {
        let Self { re, im } = Self::splat(self.re, factor);
        Self { re: (self.re * re).minus(self.im, im), im: (self.im * re).plus(self.re, im) }
    }

    #[inline(always)]
    pub fn zero(zero: R) -> Self {
        Self { re: zero, im: zero }
    }

    /// `other` where `mask` is set, else `self`.
    #[inline(always)]
    pub fn replace(self, mask: R::Mask, other: Self) -> Self {
        Self { re: self.re.replace(mask, other.re), im: self.im.replace(mask, other.im) }
    }

    pub fn lane(&self, lane: usize) -> nalgebra::Complex<f64> {
        nalgebra::Complex::new(self.re.lane(lane), self.im.lane(lane))
    }

    /// `self + a * b`
    #[inline(always)]
    pub fn plus(self, a: Self, b: Self) -> Self {
        Self { re: self.re.plus(a.re, b.re).minus(a.im, b.im), im: self.im.plus(a.re, b.im).plus(a.im, b.re) }
    }

    /// `self + conj(a) * b`
    #[inline(always)]
    pub fn plus_conj(self, a: Self, b: Self) -> Self {
        Self { re: self.re.plus(a.re, b.re).plus(a.im, b.im), im: self.im.plus(a.re, b.im).minus(a.im, b.re) }
    }

    /// `conj(self) * other`
    #[inline(always)]
    pub fn conj_times(self, other: Self) -> Self {
        Self { re: (self.re * other.re).plus(self.im, other.im), im: (self.re * other.im).minus(self.im, other.re) }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> R {
        (self.re * self.re).plus(self.im, self.im)
    }
}

impl<R: Real> Add for Complex<R> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<R: Real> Sub for Complex<R> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<C: Constant> Complex<C> {
    /// For arithmetic outside the lanes.
    pub fn value(self) -> nalgebra::Complex<f64> {
        nalgebra::Complex::new(self.re.double(), self.im.double())
    }
}

impl From<nalgebra::Complex<f64>> for Complex<Number> {
    fn from(value: nalgebra::Complex<f64>) -> Self {
        Self { re: value.re.into(), im: value.im.into() }
    }
}
