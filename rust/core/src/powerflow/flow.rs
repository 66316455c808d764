//! The state of a power flow, and the iteration that solves it.

use super::Network;
use super::factor::Factor;
use super::phases::PhaseState;
use crate::lanes::{Complex, Mask, Real};

/// The iteration stops when no voltage moves by this much. What is left of the error is about that
/// times the largest voltage drop.
pub const BATCH_STEP_PU: f64 = 1e-9;
/// Convergence slows without bound towards voltage collapse.
const MOST_ITERATIONS: usize = 1000;
/// After this many, each load stays on the piece of its law that it is on.
const FREE_ITERATIONS: usize = 100;

pub struct Flow<'a, R: Real> {
    pub network: &'a Network,
    /// Constant-power injection at each node.
    pub power: Vec<Complex<R>>,
    pub vm: Vec<R>,
    pub losses: R,
    /// `1 / conj(V)`, which turns power into current. It is the variable that is iterated.
    reciprocal: Vec<Complex<R>>,
    earlier_reciprocal: Vec<Complex<R>>,
    inverse_vm: Vec<R>,
    /// Currents, then voltages.
    work: Vec<Complex<R>>,
    /// Power at 1 pu of the constant-current and constant-impedance part of each dependent device.
    dependent_power: Vec<[Complex<R>; 2]>,
    held_q: Vec<R>,
    held_error: Vec<R>,
    /// How far each source is from its set-point, and whether any is.
    shifts: Vec<R>,
    shifted: bool,
    phases: Option<PhaseState<'a, R>>,
    scratch: Vec<Complex<R>>,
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
            shifts: vec![zero; network.sources.len()],
            shifted: false,
            phases: network.phases.as_ref().map(|phases| PhaseState::new(phases, zero)),
            scratch: vec![nought; network.factor.scratch(unknowns)],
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
                let square = 1.0 / (vm * vm);
                let reciprocal = Complex { re: voltage.re * square, im: voltage.im * square };
                self.reciprocal[k] = Complex::splat(zero, reciprocal);
                self.inverse_vm[k] = zero.splat(1.0 / vm);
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
        self.shift_sources(&q[p.len()..]);
        let power = &mut self.power[..];
        for (power, &fixed) in power.iter_mut().zip(&network.fixed_power) {
            *power = Complex::splat(zero, fixed);
        }
        for ((device, &p), &q) in network.devices.iter().zip(p).zip(q) {
            let (scale, node) = (zero.splat(device.scale), &mut power[device.node]);
            *node = Complex { re: node.re.plus(p, scale), im: node.im.plus(q, scale) };
        }
        if let Some(phases) = &mut self.phases {
            phases.inject(&network.devices, p, q, power);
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

    #[inline(always)]
    fn shift_sources(&mut self, shifts: &[R]) {
        let (network, zero) = (self.network, self.zero);
        self.shifts.copy_from_slice(shifts);
        self.shifted = false;
        for (source, &shift) in network.sources.iter().zip(shifts) {
            let Some(node) = source.node else { continue };
            let factor = zero.splat(1.0).plus(shift, zero.splat(1.0 / network.start_vm[node]));
            self.vm[node] = zero.splat(network.start_vm[node]) + shift;
            self.work[node] = Complex { re: factor, im: zero }.times(network.start_voltage[node]);
            self.shifted |= shift.abs().above(zero).any();
        }
    }

    #[inline(always)]
    pub fn fix_load_pieces(&mut self, fixed: bool) {
        if let Some(phases) = &mut self.phases {
            phases.pieces_fixed = fixed;
        }
    }

    /// The complex voltages that gauges name. `work` would not do: it also moves in lanes that are frozen.
    #[inline(always)]
    pub fn voltages(&self, voltages: &mut [Complex<R>]) {
        if let (Factor::Ported(ported), Some(phases)) = (&self.network.factor, &self.phases) {
            return ported.conductor_voltages(self.zero, &phases.currents, voltages);
        }
        let (unknown, fixed) = voltages.split_at_mut(self.reciprocal.len());
        for ((voltage, reciprocal), &inverse) in unknown.iter_mut().zip(&self.reciprocal).zip(&self.inverse_vm) {
            let square = self.zero.splat(1.0) / (inverse * inverse);
            *voltage = Complex { re: reciprocal.re * square, im: reciprocal.im * square };
        }
        fixed.copy_from_slice(&self.work[self.reciprocal.len()..]);
    }

    /// Guesses that the voltage will move by `trend` times its last move.
    #[inline(always)]
    pub fn predict(&mut self, trend: R) {
        for (now, earlier) in self.reciprocal.iter().zip(&mut self.earlier_reciprocal) {
            let (re, im) = (now.re - earlier.re, now.im - earlier.im);
            *earlier = Complex { re: now.re.plus(trend, re), im: now.im.plus(trend, im) };
        }
        std::mem::swap(&mut self.reciprocal, &mut self.earlier_reciprocal);
    }

    /// The largest distance of a voltage from its first guess, which has no load. It is about the
    /// factor by which an iteration shrinks the error.
    #[inline(always)]
    pub fn largest_drop(&self) -> R {
        let mut largest = self.zero;
        for (&reciprocal, &start) in self.reciprocal.iter().zip(&self.network.start_voltage) {
            let ratio = reciprocal.times(Complex { re: start.re, im: -start.im });
            largest = largest.max(Complex { re: ratio.re - self.zero.splat(1.0), im: ratio.im }.norm_sqr());
        }
        // Generators' voltages converge at a pace of their own, and their first guess has load.
        let least = if self.held_q.is_empty() { 0.0 } else { 0.5 };
        largest.sqrt().max(self.zero.splat(self.network.phases.as_ref().map_or(least, |phases| phases.least_drop)))
    }

    /// Solves the lanes in `active`, leaves the others as they are, and returns those that diverged.
    #[inline(always)]
    pub fn solve(&mut self, mut active: R::Mask, step_pu: R) -> R::Mask {
        for iteration in 0..MOST_ITERATIONS {
            active = active & !self.iterate(active, step_pu);
            if !active.any() {
                break;
            }
            self.fix_load_pieces(iteration >= FREE_ITERATIONS);
        }
        self.fix_load_pieces(false);
        active
    }

    /// One iteration of the lanes in `active`. Returns those in which no voltage moved by `step_pu`;
    /// NaN is never among them.
    #[inline(always)]
    pub fn iterate(&mut self, active: R::Mask, step_pu: R) -> R::Mask {
        let zero = self.zero;
        zero.enter(
            #[inline(always)]
            || {
                let mut injected = self.set_currents();
                if let Some(phases) = &mut self.phases {
                    let state = (&self.power[..], &self.reciprocal[..], &self.vm[..]);
                    injected = injected + phases.add_currents(state, &mut self.work, active, zero);
                }
                self.network.factor.solve(zero, &mut self.work[..self.reciprocal.len()], &mut self.scratch);
                let step_sqr = step_pu * step_pu;
                let (voltage, reciprocal, vm) = (&self.work[..], &mut self.reciprocal[..], &mut self.vm[..]);
                let settled = if (!active).any() {
                    take_voltages::<R, true>(voltage, reciprocal, &mut self.inverse_vm, vm, active, step_sqr)
                } else {
                    take_voltages::<R, false>(voltage, reciprocal, &mut self.inverse_vm, vm, active, step_sqr)
                };
                if let Some(phases) = &self.phases {
                    phases.measure_bundles(&mut self.vm, zero);
                }
                self.losses = self.losses.replace(active, injected + self.loss_terms());
                settled & self.steer_generators(active).below(step_sqr)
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
        node_currents(zero, &network.source_current, power, reciprocal, work);
        if self.shifted {
            for (source, &shift) in network.sources.iter().zip(&self.shifts) {
                for &(node, drive) in &source.drives {
                    let Complex { re, im } = work[node];
                    work[node] =
                        Complex { re: re.plus(shift, zero.splat(drive.re)), im: im.plus(shift, zero.splat(drive.im)) };
                }
            }
        }
        let mut injected = total_active(zero, power);
        for (parts, shares) in self.dependent_power.iter().zip(&network.voltage_dependent) {
            let node = network.devices[shares.device].node;
            if node < unknowns {
                let vm = zero.splat(1.0) / reciprocal[node].norm_sqr().sqrt();
                let [current, impedance] = *parts;
                let power =
                    Complex { re: current.re.plus(impedance.re, vm) * vm, im: current.im.plus(impedance.im, vm) * vm };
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

// The two passes below have no sum and no branch, so for a single scenario the compiler spreads the
// nodes over a register.

#[inline(always)]
fn node_currents<R: Real>(
    zero: R,
    source: &[Complex<f64>],
    power: &[Complex<R>],
    reciprocal: &[Complex<R>],
    current: &mut [Complex<R>],
) {
    for (((current, &source), &power), &reciprocal) in current.iter_mut().zip(source).zip(power).zip(reciprocal) {
        *current = Complex::splat(zero, source).plus_conj(power, reciprocal);
    }
}

/// `1 / |V|` comes from its last value by one third-order step, and converges along with `V`. That
/// saves a division and a square root a node, which would cost more than all the rest. With the error cut
/// off below, the step always moves towards the true value, however far the voltage has jumped.
#[inline(always)]
fn take_voltages<R: Real, const MASKED: bool>(
    voltage: &[Complex<R>],
    reciprocal: &mut [Complex<R>],
    inverse_vm: &mut [R],
    vm: &mut [R],
    active: R::Mask,
    step_sqr: R,
) -> R::Mask {
    let (one, half, three_eighths) = (step_sqr.splat(1.0), step_sqr.splat(0.5), step_sqr.splat(0.375));
    let mut settled = one.mask(true);
    for (((reciprocal, inverse_vm), vm), voltage) in reciprocal.iter_mut().zip(inverse_vm).zip(vm).zip(voltage) {
        let (old, guess, square) = (*reciprocal, *inverse_vm, voltage.norm_sqr());
        let error = one.minus(square, guess * guess).max(one.splat(-0.6));
        let inverse = guess.plus(guess * error, half.plus(three_eighths, error));
        let scale = inverse * inverse;
        let new = Complex { re: voltage.re * scale, im: voltage.im * scale };
        settled = settled & Complex { re: new.re - old.re, im: new.im - old.im }.norm_sqr().below(step_sqr);
        if MASKED {
            *reciprocal = Complex { re: old.re.replace(active, new.re), im: old.im.replace(active, new.im) };
            *inverse_vm = guess.replace(active, inverse);
            *vm = vm.replace(active, square * inverse);
        } else {
            (*reciprocal, *inverse_vm, *vm) = (new, inverse, square * inverse);
        }
    }
    settled
}
