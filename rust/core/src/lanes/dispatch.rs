//! Picks the instruction set at run time.

use std::sync::OnceLock;

use pulp::{Arch, Scalar, Simd};

use super::Real;
use super::registers::{InstructionSet, Narrow, Single, Wide};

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

#[cfg(target_arch = "x86_64")]
impl InstructionSet for pulp::x86::V3 {
    type Register = std::arch::x86_64::__m256d;
}

#[cfg(target_arch = "x86_64")]
impl InstructionSet for pulp::x86::V4 {
    type Register = std::arch::x86_64::__m512d;
}

#[cfg(target_arch = "aarch64")]
impl InstructionSet for pulp::aarch64::Neon {
    type Register = std::arch::aarch64::float64x2_t;
}

/// Runs `kernel` on the lanes that `zero` makes from the instruction set, or alone if there is none.
macro_rules! dispatch {
    ($kernel:expr, $zero:expr) => {
        match arch() {
            #[cfg(target_arch = "x86_64")]
            Arch::V4(simd) => enter($kernel, $zero(simd)),
            #[cfg(target_arch = "x86_64")]
            Arch::V3(simd) => enter($kernel, $zero(simd)),
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(simd) => enter($kernel, $zero(simd)),
            _ => enter($kernel, plain()),
        }
    };
}

#[inline(always)]
fn enter<K: Kernel, R: Real>(kernel: K, zero: R) -> K::Output {
    zero.enter(
        #[inline(always)]
        || kernel.run(zero),
    )
}

/// A zero that computes alike on every processor.
pub fn plain() -> impl Real {
    alone(Scalar::new())
}

fn alone<S: Simd>(simd: S) -> Single<S> {
    Single(0.0, simd)
}

pub fn run_wide<K: Kernel>(kernel: K) -> K::Output {
    dispatch!(kernel, Wide::zero)
}

pub fn run_single<K: Kernel>(kernel: K) -> K::Output {
    dispatch!(kernel, alone)
}

/// How many scenarios share a register on this processor.
pub fn width() -> usize {
    Precision::Double.width()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    Double,
    Single,
}

impl Precision {
    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self {
            Self::Double => run_wide(kernel),
            Self::Single => dispatch!(kernel, Narrow::zero),
        }
    }

    pub fn width(self) -> usize {
        struct Width;
        impl Kernel for Width {
            type Output = usize;
            fn run<R: Real>(self, _: R) -> usize {
                R::WIDTH
            }
        }
        self.run(Width)
    }
}
