//! One number for each of several independent scenarios, in a SIMD register.
//!
//! Kernels are written once over [`Real`]. They use only correctly rounded operations and never
//! let one lane steer another, so a scenario's result does not depend on its neighbours or on the
//! register width. Code that computes on lanes must be inlined into [`Real::enter`], which turns
//! the instruction set on.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};
use std::sync::OnceLock;

use pulp::{Arch, Simd, WithSimd};
use serde::Deserialize;

pub trait Mask: Copy + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self> {
    fn any(self) -> bool;
}

pub trait Real: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    const WIDTH: usize;
    type Mask: Mask;

    /// Runs `work` with this type's instruction set enabled.
    fn enter<T>(self, work: impl FnOnce() -> T) -> T;
    /// `value` in every lane. `self` only proves that the instruction set is there.
    fn splat(self, value: f64) -> Self;
    fn lanes(&self) -> &[f64];
    fn lanes_mut(&mut self) -> &mut [f64];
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
        match values.get(..Self::WIDTH) {
            Some(values) => self.lanes_mut().copy_from_slice(values),
            None => {
                let mut padded = [0.0; MOST_LANES];
                padded[..Self::WIDTH].copy_from_slice(self.lanes());
                copy_few(values, &mut padded);
                self.lanes_mut().copy_from_slice(&padded[..Self::WIDTH]);
            }
        }
        self
    }

    /// As many lanes as `target` holds.
    #[inline(always)]
    fn store(self, target: &mut [f64]) {
        match target.get_mut(..Self::WIDTH) {
            Some(target) => target.copy_from_slice(self.lanes()),
            None => {
                let mut lanes = [0.0; MOST_LANES];
                lanes[..Self::WIDTH].copy_from_slice(self.lanes());
                copy_few(&lanes, target);
            }
        }
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.lanes().iter().sum()
    }
}

const MOST_LANES: usize = 8;

/// Out of line, or the compiler merges it with the whole-register move into one slow `memcpy`.
#[cold]
#[inline(never)]
fn copy_few(from: &[f64], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}

/// A full register of scenarios.
#[derive(Clone, Copy)]
pub struct Wide<S: Simd>(S::f64s, S);

#[derive(Clone, Copy)]
pub struct WideMask<S: Simd>(S::m64s, S);

/// A single scenario that rounds as a lane of [`Wide`] does.
#[derive(Clone, Copy)]
pub struct Single<S: Simd>(f64, S);

macro_rules! operators {
    ($type:ident: $($trait:ident $method:ident |$simd:pat_param, $a:ident, $b:ident| $body:expr;)*) => {$(
        impl<S: Simd> $trait for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let ($simd, $a, $b) = (self.1, self.0, other.0);
                Self($body, self.1)
            }
        }
    )*};
}

operators! { Wide:
    Add add |simd, a, b| simd.add_f64s(a, b);
    Sub sub |simd, a, b| simd.sub_f64s(a, b);
    Mul mul |simd, a, b| simd.mul_f64s(a, b);
    Div div |simd, a, b| simd.div_f64s(a, b);
}
operators! { WideMask:
    BitAnd bitand |simd, a, b| simd.and_m64s(a, b);
    BitOr bitor |simd, a, b| simd.or_m64s(a, b);
}
operators! { Single:
    Add add |_, a, b| a + b;
    Sub sub |_, a, b| a - b;
    Mul mul |_, a, b| a * b;
    Div div |_, a, b| a / b;
}

impl<S: Simd> Not for WideMask<S> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(self.1.not_m64s(self.0), self.1)
    }
}

impl<S: Simd> Mask for WideMask<S> {
    #[inline(always)]
    fn any(self) -> bool {
        let bytes = bytemuck::bytes_of(&self.0);
        bytes != &[0; 64][..bytes.len()]
    }
}

impl Mask for bool {
    #[inline(always)]
    fn any(self) -> bool {
        self
    }
}

impl<S: Simd> Real for Wide<S> {
    const WIDTH: usize = S::F64_LANES;
    type Mask = WideMask<S>;

    #[inline(always)]
    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        self.1.vectorize(work)
    }
    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.1.splat_f64s(value), self.1)
    }
    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(&self.0))
    }
    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
    }
    #[inline(always)]
    fn plus(self, a: Self, b: Self) -> Self {
        Self(self.1.mul_add_e_f64s(a.0, b.0, self.0), self.1)
    }
    #[inline(always)]
    fn minus(self, a: Self, b: Self) -> Self {
        Self(self.1.negate_mul_add_e_f64s(a.0, b.0, self.0), self.1)
    }
    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.1.abs_f64s(self.0), self.1)
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.1.sqrt_f64s(self.0), self.1)
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(self.1.max_f64s(self.0, other.0), self.1)
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(self.1.min_f64s(self.0, other.0), self.1)
    }
    #[inline(always)]
    fn above(self, other: Self) -> Self::Mask {
        WideMask(self.1.greater_than_f64s(self.0, other.0), self.1)
    }
    #[inline(always)]
    fn replace(self, mask: Self::Mask, other: Self) -> Self {
        Self(self.1.select_f64s(mask.0, other.0, self.0), self.1)
    }
}

impl<S: Simd> Real for Single<S> {
    const WIDTH: usize = 1;
    type Mask = bool;

    #[inline(always)]
    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        self.1.vectorize(work)
    }
    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(value, self.1)
    }
    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        std::slice::from_ref(&self.0)
    }
    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(&mut self.0)
    }
    #[inline(always)]
    fn plus(self, a: Self, b: Self) -> Self {
        // Without the instruction, a fused multiply-add is emulated and very slow.
        self.splat(if S::IS_SCALAR { self.0 + a.0 * b.0 } else { a.0.mul_add(b.0, self.0) })
    }
    #[inline(always)]
    fn minus(self, a: Self, b: Self) -> Self {
        self.plus(self.splat(-a.0), b)
    }
    #[inline(always)]
    fn abs(self) -> Self {
        self.splat(self.0.abs())
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        self.splat(self.0.sqrt())
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        if self.0 > other.0 { self } else { other }
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        if self.0 < other.0 { self } else { other }
    }
    #[inline(always)]
    fn above(self, other: Self) -> bool {
        self.0 > other.0
    }
    #[inline(always)]
    fn replace(self, mask: bool, other: Self) -> Self {
        if mask { other } else { self }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Complex<T> {
    pub re: T,
    pub im: T,
}

impl<R: Real> Complex<R> {
    #[inline(always)]
    pub fn splat(like: R, value: Complex<f64>) -> Self {
        Self { re: like.splat(value.re), im: like.splat(value.im) }
    }

    #[inline(always)]
    pub fn times(self, factor: Complex<f64>) -> Self {
        let Self { re, im } = Self::splat(self.re, factor);
        Self { re: (self.re * re).minus(self.im, im), im: (self.im * re).plus(self.re, im) }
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

    #[inline(always)]
    pub fn norm_sqr(self) -> R {
        (self.re * self.re).plus(self.im, self.im)
    }
}

/// Work that is generic over the lane type. `zero` is the seed from which it makes other values.
pub trait Kernel {
    type Output;
    fn run<R: Real>(self, zero: R) -> Self::Output;
}

/// The best instruction set of this processor, or a lesser one named by `VVC_FAST_SIMD`.
fn arch() -> Arch {
    static ARCH: OnceLock<Arch> = OnceLock::new();
    *ARCH.get_or_init(|| match std::env::var("VVC_FAST_SIMD").as_deref() {
        Ok("scalar") => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::new(),
    })
}

struct InWide<K>(K);
struct InSingle<K>(K);

impl<K: Kernel> WithSimd for InWide<K> {
    type Output = K::Output;
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> K::Output {
        self.0.run(Wide(simd.splat_f64s(0.0), simd))
    }
}

impl<K: Kernel> WithSimd for InSingle<K> {
    type Output = K::Output;
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> K::Output {
        self.0.run(Single(0.0, simd))
    }
}

pub fn run_wide<K: Kernel>(kernel: K) -> K::Output {
    arch().dispatch(InWide(kernel))
}

pub fn run_single<K: Kernel>(kernel: K) -> K::Output {
    arch().dispatch(InSingle(kernel))
}

/// How many scenarios share a register on this processor.
pub fn width() -> usize {
    struct Width;
    impl Kernel for Width {
        type Output = usize;
        fn run<R: Real>(self, _: R) -> usize {
            R::WIDTH
        }
    }
    run_wide(Width)
}
