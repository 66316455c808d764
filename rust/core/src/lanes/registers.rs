//! The kinds of lanes: a register in double or in single precision, and one scenario alone.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};

use pulp::Simd;

use super::{Constant, Mask, Real};

/// pulp's vectors are only aligned as their elements are. In an array of them, most would straddle two
/// cache lines, and take twice as long to move.
pub trait InstructionSet: Simd {
    type Register: Copy;
}

macro_rules! operators {
    ($type:ident<$bound:ident> $(+ $rest:tt)?: $trait:ident $method:ident |$simd:pat_param, $a:ident, $b:ident| $body:expr) => {
        impl<S: $bound> $trait for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let ($simd, $a, $b) = (self.1, self.0, other.0);
                Self($body, self.1 $(, $rest)?)
            }
        }
    };
}

macro_rules! register {
    (
        $(#[$doc:meta])* $name:ident($vector:ident of $float:ident from $rounded:ident) in $mask:ident($bits:ident):
        $splat:ident $add:ident $sub:ident $mul:ident $div:ident $plus:ident $minus:ident $abs:ident $sqrt:ident
        $max:ident $min:ident $above:ident $select:ident $keep:ident $and:ident $or:ident $not:ident
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub struct $name<S: InstructionSet>(S::$vector, S, [S::Register; 0]);

        #[derive(Clone, Copy)]
        pub struct $mask<S: Simd>(S::$bits, S);

        operators!($name<InstructionSet> + []: Add add |simd, a, b| simd.$add(a, b));
        operators!($name<InstructionSet> + []: Sub sub |simd, a, b| simd.$sub(a, b));
        operators!($name<InstructionSet> + []: Mul mul |simd, a, b| simd.$mul(a, b));
        operators!($name<InstructionSet> + []: Div div |simd, a, b| simd.$div(a, b));
        operators!($mask<Simd>: BitAnd bitand |simd, a, b| simd.$and(a, b));
        operators!($mask<Simd>: BitOr bitor |simd, a, b| simd.$or(a, b));

        impl<S: Simd> Not for $mask<S> {
            type Output = Self;
            #[inline(always)]
            fn not(self) -> Self {
                Self(self.1.$not(self.0), self.1)
            }
        }

        impl<S: Simd> Mask for $mask<S> {
            #[inline(always)]
            fn any(self) -> bool {
                let bytes = bytemuck::bytes_of(&self.0);
                bytes != &[0; 64][..bytes.len()]
            }
        }

        impl<S: InstructionSet> $name<S> {
            #[inline(always)]
            pub fn zero(simd: S) -> Self {
                Self(simd.$splat(0.0), simd, [])
            }
        }

        impl<S: InstructionSet> Real for $name<S> {
            const WIDTH: usize = size_of::<S::$vector>() / size_of::<$float>();
            type Float = $float;
            type Mask = $mask<S>;

            #[inline(always)]
            fn enter<T>(self, work: impl FnOnce() -> T) -> T {
                self.1.vectorize(work)
            }
            #[inline(always)]
            fn splat(self, value: impl Constant) -> Self {
                Self(self.1.$splat(value.$rounded()), self.1, [])
            }
            #[inline(always)]
            fn lanes(&self) -> &[$float] {
                bytemuck::cast_slice(std::slice::from_ref(&self.0))
            }
            #[inline(always)]
            fn lanes_mut(&mut self) -> &mut [$float] {
                bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
            }
            #[inline(always)]
            fn set_lane(&mut self, lane: usize, value: f64) {
                self.lanes_mut()[lane] = value.$rounded();
            }
            #[inline(always)]
            fn plus(self, a: Self, b: Self) -> Self {
                Self(self.1.$plus(a.0, b.0, self.0), self.1, [])
            }
            #[inline(always)]
            fn minus(self, a: Self, b: Self) -> Self {
                Self(self.1.$minus(a.0, b.0, self.0), self.1, [])
            }
            #[inline(always)]
            fn abs(self) -> Self {
                Self(self.1.$abs(self.0), self.1, [])
            }
            #[inline(always)]
            fn sqrt(self) -> Self {
                Self(self.1.$sqrt(self.0), self.1, [])
            }
            #[inline(always)]
            fn max(self, other: Self) -> Self {
                Self(self.1.$max(self.0, other.0), self.1, [])
            }
            #[inline(always)]
            fn min(self, other: Self) -> Self {
                Self(self.1.$min(self.0, other.0), self.1, [])
            }
            #[inline(always)]
            fn above(self, other: Self) -> Self::Mask {
                $mask(self.1.$above(self.0, other.0), self.1)
            }
            #[inline(always)]
            fn replace(self, mask: Self::Mask, other: Self) -> Self {
                Self(self.1.$select(mask.0, other.0, self.0), self.1, [])
            }
            #[inline(always)]
            fn only(self, mask: Self::Mask) -> Self {
                // A mask that fills a register is quicker to apply than to select by.
                match bytemuck::try_cast(mask.0) {
                    Ok(bits) => Self(self.1.$keep(bits, self.0), self.1, []),
                    Err(_) => self.splat(0.0).replace(mask, self),
                }
            }
        }
    };
}

register! {
    /// A full register of scenarios.
    Wide(f64s of f64 from double) in WideMask(m64s):
    splat_f64s add_f64s sub_f64s mul_f64s div_f64s mul_add_e_f64s negate_mul_add_e_f64s abs_f64s sqrt_f64s
    max_f64s min_f64s greater_than_f64s select_f64s and_f64s and_m64s or_m64s not_m64s
}

register! {
    /// Twice as many, in single precision.
    Narrow(f32s of f32 from single) in NarrowMask(m32s):
    splat_f32s add_f32s sub_f32s mul_f32s div_f32s mul_add_e_f32s negate_mul_add_e_f32s abs_f32s sqrt_f32s
    max_f32s min_f32s greater_than_f32s select_f32s and_f32s and_m32s or_m32s not_m32s
}

/// A single scenario that rounds as a lane of [`Wide`] does.
#[derive(Clone, Copy)]
pub struct Single<S: Simd>(pub(super) f64, pub(super) S);

operators!(Single<Simd>: Add add |_, a, b| a + b);
operators!(Single<Simd>: Sub sub |_, a, b| a - b);
operators!(Single<Simd>: Mul mul |_, a, b| a * b);
operators!(Single<Simd>: Div div |_, a, b| a / b);

impl Mask for bool {
    #[inline(always)]
    fn any(self) -> bool {
        self
    }
}

impl<S: Simd> Real for Single<S> {
    const WIDTH: usize = 1;
    type Float = f64;
    type Mask = bool;

    #[inline(always)]
    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        self.1.vectorize(work)
    }
    #[inline(always)]
    fn splat(self, value: impl Constant) -> Self {
        Self(value.double(), self.1)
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
    fn set_lane(&mut self, _: usize, value: f64) {
        self.0 = value;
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
