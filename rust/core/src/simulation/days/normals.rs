//! Standard normal numbers for all lanes at once. Each lane gets the very numbers that `StandardNormal` would
//! draw from its `Xoshiro256PlusPlus`, since stored checkpoints rely on those.

use std::convert::Infallible;

use rand::{RngExt, SeedableRng, TryRng};
use rand_distr::StandardNormal;
use rand_xoshiro::SplitMix64;

use crate::lanes::Real;

const MAX_LANES: usize = 16;
/// The lanes whose generators share an AVX2 register.
const GROUP: usize = 4;
/// The four words of each generator of a group.
type Words = [[u64; GROUP]; 4];

/// A generator from a function that gives its bits.
struct Bits<F>(F);

impl<F: FnMut() -> u64> TryRng for Bits<F> {
    type Error = Infallible;

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0())
    }

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.0() >> 32) as u32)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.fill_with(|| self.0() as u8);
        Ok(())
    }
}

pub struct Normals([Words; MAX_LANES / GROUP]);

/// A step of xoshiro256++.
#[inline(always)]
fn next_bits(words: &mut Words, lane: usize) -> u64 {
    let [a, b, c, d] = [words[0][lane], words[1][lane], words[2][lane], words[3][lane]];
    (words[0][lane], words[1][lane]) = (a ^ b ^ d, a ^ b ^ c);
    (words[2][lane], words[3][lane]) = (a ^ c ^ (b << 17), (b ^ d).rotate_left(45));
    a.wrapping_add(d).rotate_left(23).wrapping_add(a)
}

impl Normals {
    /// Lanes past the end of `seeds` follow the last.
    pub fn new(seeds: &[u64]) -> Self {
        let mut groups = [Words::default(); MAX_LANES / GROUP];
        for lane in 0..MAX_LANES {
            let mut spread = SplitMix64::seed_from_u64(seeds[lane.min(seeds.len() - 1)]);
            groups[lane / GROUP].iter_mut().for_each(|word| word[lane % GROUP] = spread.random());
        }
        Self(groups)
    }

    #[inline(never)]
    pub fn fill<R: Real>(&mut self, values: &mut [R]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new().filter(|_| R::WIDTH >= GROUP) {
            return avx2::fill(simd, &mut self.0, values);
        }
        for lane in 0..R::WIDTH {
            let mut generator = Bits(|| next_bits(&mut self.0[lane / GROUP], lane % GROUP));
            values.iter_mut().for_each(|value| value.set_lane(lane, generator.sample(StandardNormal)));
        }
    }
}

/// The usual case of the library's ziggurat, for a group at a time. The compiler does not find these instructions itself.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::sync::LazyLock;

    use pulp::x86::V3;
    use pulp::{cast, f64x4, u64x4};

    use super::{Bits, GROUP, Real, RngExt, StandardNormal, Words, next_bits};

    const LAYERS: usize = 256;

    /// The width of each layer, and of the one above. They are private, but a draw halfway out gives half of one.
    static WIDTHS: LazyLock<[[f64; 2]; LAYERS]> = LazyLock::new(|| {
        let width = |layer: usize| {
            // All ones after that pass the test of the topmost layer, where every draw needs one.
            let mut bits = [3 << 62 | layer as u64].into_iter();
            let half: f64 = Bits(|| bits.next().unwrap_or(u64::MAX)).sample(StandardNormal);
            if layer < LAYERS { 2.0 * half } else { 0.0 }
        };
        std::array::from_fn(|layer| [width(layer), width(layer + 1)])
    });

    #[inline(always)]
    pub fn fill<R: Real>(simd: V3, groups: &mut [Words], values: &mut [R]) {
        let widths = &*WIDTHS;
        simd.vectorize(
            #[inline(always)]
            || {
                for (first, stored) in (0..R::WIDTH).step_by(GROUP).zip(groups) {
                    let mut words: [u64x4; 4] = cast(*stored);
                    for value in &mut *values {
                        let bits = next_bits_of_all(simd, &mut words);
                        let u64x4(a, b, c, d) = bits;
                        let of = |bits: u64| cast(widths[bits as usize % LAYERS]);
                        let even = simd.avx._mm256_set_m128d(of(c), of(a));
                        let odd = simd.avx._mm256_set_m128d(of(d), of(b));
                        let own: f64x4 = cast(simd.avx._mm256_unpacklo_pd(even, odd));
                        let above: f64x4 = cast(simd.avx._mm256_unpackhi_pd(even, odd));
                        let two_to_four = simd.or_u64x4(simd.shr_const_u64x4::<12>(bits), cast([2f64; GROUP]));
                        let mut drawn = simd.mul_f64x4(own, simd.sub_f64x4(cast(two_to_four), simd.splat_f64x4(3.0)));
                        let outside =
                            simd.avx._mm256_movemask_pd(cast(simd.cmp_ge_f64x4(simd.abs_f64x4(drawn), above)));
                        if outside != 0 {
                            *stored = cast(words);
                            drawn = cast(finish(stored, cast(bits), cast(drawn), outside));
                            words = cast(*stored);
                        }
                        for (lane, drawn) in cast::<_, [f64; GROUP]>(drawn).into_iter().enumerate() {
                            value.set_lane(first + lane, drawn);
                        }
                    }
                    *stored = cast(words);
                }
            },
        );
    }

    #[inline(always)]
    fn next_bits_of_all(simd: V3, words: &mut [u64x4; 4]) -> u64x4 {
        let [a, b, c, d] = *words;
        let (ac, bd, sum) = (simd.xor_u64x4(a, c), simd.xor_u64x4(b, d), simd.wrapping_add_u64x4(a, d));
        let last = simd.or_u64x4(simd.shl_const_u64x4::<45>(bd), simd.shr_const_u64x4::<19>(bd));
        *words =
            [simd.xor_u64x4(a, bd), simd.xor_u64x4(b, ac), simd.xor_u64x4(ac, simd.shl_const_u64x4::<17>(b)), last];
        simd.wrapping_add_u64x4(simd.or_u64x4(simd.shl_const_u64x4::<23>(sum), simd.shr_const_u64x4::<41>(sum)), a)
    }

    /// The library takes the one draw in seventy that falls outside the layer above. `lanes` has a bit for each.
    #[cold]
    #[inline(never)]
    fn finish(words: &mut Words, bits: [u64; GROUP], mut drawn: [f64; GROUP], mut lanes: i32) -> [f64; GROUP] {
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize;
            let mut first = Some(bits[lane]);
            drawn[lane] = Bits(|| first.take().unwrap_or_else(|| next_bits(words, lane))).sample(StandardNormal);
            lanes &= lanes - 1;
        }
        drawn
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::lanes::{Kernel, run_single, run_wide};

    struct Compare;

    impl Kernel for Compare {
        type Output = ();

        fn run<R: Real>(self, zero: R) {
            let (seeds, mut values) = (Vec::from_iter(5..5 + R::WIDTH as u64), vec![zero; 30_000]);
            Normals::new(&seeds).fill(&mut values);
            for (lane, &seed) in seeds.iter().enumerate() {
                let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
                assert!(values.iter().all(|value| value.lane(lane) == generator.sample::<f64, _>(StandardNormal)));
            }
        }
    }

    #[test]
    fn each_lane_gets_the_librarys_numbers() {
        run_wide(Compare);
        run_single(Compare);
    }
}
