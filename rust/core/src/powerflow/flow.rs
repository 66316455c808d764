//! The state of a power flow, and the iteration that solves it.

use super::Network;
use crate::lanes::{Complex, Mask, Real};

/// The iteration stops when no voltage moves by more than `step_pu`. What is left of the error is
/// about that times the largest voltage drop.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub step_pu: f64,
    pub iterations: usize,
}

impl Accuracy {
    pub const BATCH: Self = Self { step_pu: 1e-9, iterations: 1000 };
    pub const CLOSED_LOOP: Self = Self { step_pu: 5e-7, iterations: 1000 };
}

pub struct Flow<'a, R: Real> {
    pub network: &'a Network,
    /// Constant-power injection at each node.
    pub power: Vec<Complex<R>>,
    pub vm: Vec<R>,
    pub losses: R,
    /// `1 / conj(V)`, which turns power into current. It is the variable that is iterated.
    reciprocal: Vec<Complex<R>>,
    earlier_reciprocal: Vec<Complex<R>>,
    /// `1 / |V|`, refined along with `V` so that a step needs no division and no square root.
    inverse_vm: Vec<R>,
    /// Currents, then voltages.
    work: Vec<Complex<R>>,
    /// Power at 1 pu of the constant-current and constant-impedance part of each dependent device.
    dependent_power: Vec<[Complex<R>; 2]>,
    held_q: Vec<R>,
    held_error: Vec<R>,
    zero: R,
}

impl<'a, R: Real> Flow<'a, R> {
    #[inline(always)]
    pub fn new(network: &'a Network, zero: R) -> Self {
        let nought = Complex { re: zero, im: zero };
        let (unknowns, nodes) = (network.unknowns(), network.nodes());
        let mut flow = Self {
            network,
            power: vec![nought; nodes],
            vm: vec![zero; nodes],
            losses: zero,
            reciprocal: vec![nought; unknowns],
            earlier_reciprocal: vec![nought; unknowns],
            inverse_vm: vec![zero; unknowns],
            work: vec![nought; nodes],
            dependent_power: vec![[nought; 2]; network.voltage_dependent.len()],
            held_q: vec![zero; network.held.len()],
            held_error: vec![zero; network.held.len()],
            zero,
        };
        flow.restart();
        flow
    }

    /// Forgets the last solution.
    #[inline(always)]
    pub fn restart(&mut self) {
        let (network, zero) = (self.network, self.zero);
        for (k, (&voltage, &vm)) in network.start_voltage.iter().zip(&network.start_vm).enumerate() {
            self.vm[k] = zero.splat(vm);
            if k < network.unknowns() {
                let inverse = 1.0 / vm;
                let square = inverse * inverse;
                let reciprocal = Complex { re: voltage.re * square, im: voltage.im * square };
                self.reciprocal[k] = Complex::splat(zero, reciprocal);
                self.inverse_vm[k] = zero.splat(inverse);
            } else {
                self.work[k] = Complex::splat(zero, voltage);
            }
        }
        for (q, held) in self.held_q.iter_mut().zip(&network.held) {
            *q = zero.splat(held.start_q);
        }
    }

    /// Sets all injections from the input channels.
    #[inline(always)]
    pub fn inject(&mut self, channels: &[R]) {
        let (network, zero) = (self.network, self.zero);
        let (p, q) = channels.split_at(network.devices.len());
        let power = &mut self.power[..];
        for (power, &fixed) in power.iter_mut().zip(&network.fixed_power) {
            *power = Complex::splat(zero, fixed);
        }
        for ((device, &p), &q) in network.devices.iter().zip(p).zip(q) {
            let (scale, node) = (zero.splat(device.scale), &mut power[device.node]);
            *node = Complex { re: node.re.plus(p, scale), im: node.im.plus(q, scale) };
        }
        for (parts, shares) in self.dependent_power.iter_mut().zip(&network.voltage_dependent) {
            let device = &network.devices[shares.device];
            for (part, share) in parts.iter_mut().zip([shares.current, shares.impedance]) {
                part.re = p[shares.device] * zero.splat(device.scale * share.re);
                part.im = q[shares.device] * zero.splat(device.scale * share.im);
                let node = &mut power[device.node];
                *node = Complex { re: node.re - part.re, im: node.im - part.im };
            }
        }
    }

    /// Guesses that the voltage will move by `trend` times its last move.
    #[inline(always)]
    pub fn predict(&mut self, trend: R) {
        for (now, earlier) in self.reciprocal.iter_mut().zip(&mut self.earlier_reciprocal) {
            let (re, im) = (now.re - earlier.re, now.im - earlier.im);
            *earlier = *now;
            *now = Complex { re: now.re.plus(trend, re), im: now.im.plus(trend, im) };
        }
    }

    /// Solves the lanes in `active`, leaves the others as they are, and returns those that diverged.
    #[inline(always)]
    pub fn solve(&mut self, mut active: R::Mask, accuracy: Accuracy) -> R::Mask {
        let zero = self.zero;
        let mut diverged = zero.mask(false);
        for _ in 0..accuracy.iterations {
            let step_sqr = self.iterate(active);
            // NaN fails this comparison and the next, so it ends a lane as diverged.
            diverged = diverged | (active & !step_sqr.below(zero.splat(f64::INFINITY)));
            active = active & step_sqr.above(zero.splat(accuracy.step_pu * accuracy.step_pu));
            if !active.any() {
                break;
            }
        }
        diverged | active
    }

    /// One iteration of the lanes in `active`. Returns the square of the largest move, or NaN.
    #[inline(always)]
    pub fn iterate(&mut self, active: R::Mask) -> R {
        let zero = self.zero;
        zero.enter(
            #[inline(always)]
            || {
                let injected = self.set_currents();
                self.network.factor.solve(zero, &mut self.work);
                let step_sqr = if (!active).any() {
                    self.take_voltages::<true>(active)
                } else {
                    self.take_voltages::<false>(active)
                };
                self.losses = self.losses.replace(active, injected + self.loss_terms());
                self.steer_generators(active).max(step_sqr)
            },
        )
    }

    /// Returns the active power injected at the unknown nodes.
    #[inline(always)]
    fn set_currents(&mut self) -> R {
        let (network, zero) = (self.network, self.zero);
        let unknowns = network.unknowns();
        let (work, power) = (&mut self.work[..unknowns], &self.power[..unknowns]);
        let reciprocal = &self.reciprocal[..unknowns];
        for k in 0..unknowns {
            let source = Complex::splat(zero, network.source_current[k]);
            work[k] = source.plus_conj(power[k], reciprocal[k]);
        }
        let mut injected = total_active(zero, power);
        for (parts, shares) in self.dependent_power.iter().zip(&network.voltage_dependent) {
            let node = network.devices[shares.device].node;
            if node < unknowns {
                let vm = zero.splat(1.0) / reciprocal[node].norm_sqr().sqrt();
                let [current, impedance] = *parts;
                let power = Complex {
                    re: current.re.plus(impedance.re, vm) * vm,
                    im: current.im.plus(impedance.im, vm) * vm,
                };
                work[node] = work[node].plus_conj(power, reciprocal[node]);
                injected = injected + power.re;
            }
        }
        for (&q, held) in self.held_q.iter().zip(&network.held) {
            let power = Complex { re: zero, im: q };
            work[held.node] = work[held.node].plus_conj(power, reciprocal[held.node]);
        }
        injected
    }

    #[inline(always)]
    fn take_voltages<const MASKED: bool>(&mut self, active: R::Mask) -> R {
        let (zero, unknowns) = (self.zero, self.network.unknowns());
        let (one, half, three_eighths) = (zero.splat(1.0), zero.splat(0.5), zero.splat(0.375));
        let (work, reciprocal) = (&self.work[..unknowns], &mut self.reciprocal[..unknowns]);
        let (vm, inverse_vm) = (&mut self.vm[..unknowns], &mut self.inverse_vm[..unknowns]);
        let mut largest = Largest::new(zero);
        for k in 0..unknowns {
            let (voltage, old, inverse) = (work[k], reciprocal[k], inverse_vm[k]);
            let square = voltage.norm_sqr();
            // One third-order step towards 1 / sqrt(square).
            let error = one.minus(square, inverse * inverse);
            let refined = inverse.plus(inverse * error, half.plus(three_eighths, error));
            let scale = refined * refined;
            let new = Complex { re: voltage.re * scale, im: voltage.im * scale };
            largest.see(Complex { re: new.re - old.re, im: new.im - old.im }.norm_sqr());
            if MASKED {
                reciprocal[k].re = old.re.replace(active, new.re);
                reciprocal[k].im = old.im.replace(active, new.im);
                inverse_vm[k] = inverse.replace(active, refined);
                vm[k] = vm[k].replace(active, square * refined);
            } else {
                (reciprocal[k], inverse_vm[k], vm[k]) = (new, refined, square * refined);
            }
        }
        largest.or_nan()
    }

    #[inline(always)]
    fn loss_terms(&self) -> R {
        let mut sum = self.zero;
        for term in &self.network.loss_terms {
            let (from, to) = (self.work[term.from].times(term.factor), self.work[term.to]);
            sum = sum.plus(from.re, to.re).plus(from.im, to.im);
        }
        sum
    }

    /// Corrects the generators' reactive power. Returns the square of their largest voltage error.
    #[inline(always)]
    fn steer_generators(&mut self, active: R::Mask) -> R {
        let (network, zero) = (self.network, self.zero);
        let mut largest = zero;
        for (error, held) in self.held_error.iter_mut().zip(&network.held) {
            let set_point = zero.splat(network.start_vm[held.node]);
            let vm = &mut self.vm[held.node];
            *error = (set_point - *vm).only(active);
            largest = largest.max(*error * *error);
            // A set-point on a limit must not flicker across it.
            *vm = set_point;
        }
        for (q, held) in self.held_q.iter_mut().zip(&network.held) {
            for (&gain, &error) in held.gain.iter().zip(&self.held_error) {
                *q = q.plus(zero.splat(gain), error);
            }
        }
        largest
    }
}

/// Four running sums, because one would wait on its own last addition.
#[inline(always)]
fn total_active<R: Real>(zero: R, power: &[Complex<R>]) -> R {
    let mut sums = [zero; 4];
    let (fours, rest) = power.as_chunks::<4>();
    for four in fours {
        for (sum, power) in sums.iter_mut().zip(four) {
            *sum = *sum + power.re;
        }
    }
    for power in rest {
        sums[0] = sums[0] + power.re;
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// A maximum that keeps NaN, which the instruction alone would drop.
struct Largest<R> {
    value: R,
    sum: R,
}

impl<R: Real> Largest<R> {
    #[inline(always)]
    fn new(zero: R) -> Self {
        Self { value: zero, sum: zero }
    }

    #[inline(always)]
    fn see(&mut self, value: R) {
        self.value = self.value.max(value);
        self.sum = self.sum + value;
    }

    #[inline(always)]
    fn or_nan(self) -> R {
        self.value.plus(self.sum, self.sum.splat(0.0))
    }
}
