//! The state of a power flow, and the iteration that solves it.
//!
//! `V` is the complex voltage of each node, `V0` that without injections, `S` the injected power and `Y` the
//! admittance matrix. One iteration:
//! 1. Turns power into current, `I = conj(S / V)`, with the voltage-dependent loads at the present `|V|`.
//! 2. Solves `Y dV = I` with the stored factors, and sets `V = V0 + dV`.
//! 3. Corrects the Q of the generators that hold a voltage.
//!
//! A lane has converged once no voltage moves by the tolerance. Its losses and meters are then read.

use super::Network;
use super::factor::Factor;
use super::phases::PhaseState;
use super::taps::Taps;
use crate::lanes::{Complex, Constant, Mask, Real};

/// The iteration stops when no voltage moves by this much. What is left of the error is about that
/// times the largest voltage drop.
pub const BATCH_STEP_PU: f64 = 1e-9;
/// In single precision the voltages keep moving by a tenth of this.
const MIN_NARROW_STEP_PU: f64 = 3e-6;
/// Convergence slows without bound towards voltage collapse.
const MAX_ITERATIONS: usize = 1000;
/// After this many, each load stays in the voltage range of its model that it is in, so that none flickers.
const FREE_ITERATIONS: usize = 100;

pub struct Flow<'a, R: Real> {
    pub network: &'a Network,
    /// Constant-power injection at each node.
    pub power: Vec<Complex<R>>,
    pub vm: Vec<R>,
    pub losses: R,
    pub taps: Taps<'a, R>,
    /// `1 / conj(V)`, which turns power into current. It is the variable that is iterated.
    reciprocal: Vec<Complex<R>>,
    earlier_reciprocal: Vec<Complex<R>>,
    inverse_vm: Vec<R>,
    /// The deviations of the voltages. Trees are solved in place, so it has their currents before.
    work: Vec<Complex<R>>,
    /// Power at 1 pu of the constant-current and constant-impedance part of each dependent device.
    dependent_power: Vec<[Complex<R>; 2]>,
    held_q: Vec<R>,
    held_error: Vec<R>,
    /// How far each source is from its set-point, and whether any is.
    shifts: Vec<R>,
    shifted: bool,
    phases: Option<PhaseState<'a, R>>,
    /// The values of a `Ported` factor.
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
            taps: Taps::new(&network.equipment, zero),
            reciprocal: vec![nought; unknowns],
            earlier_reciprocal: vec![nought; unknowns],
            inverse_vm: vec![zero; unknowns],
            work: vec![nought; if network.phases.is_some() { nodes } else { network.metered() }],
            dependent_power: vec![[nought; 2]; network.voltage_dependent.len()],
            held_q: vec![zero; network.held.len()],
            held_error: vec![zero; network.held.len()],
            shifts: vec![zero; network.sources.len()],
            shifted: false,
            phases: network.phases.as_ref().map(|phases| PhaseState::new(phases, zero)),
            scratch: vec![nought; network.scratch()],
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
                self.work[k] = Complex::zero(zero);
            }
        }
        for (q, held) in self.held_q.iter_mut().zip(&network.held) {
            *q = zero.splat(held.start_q);
        }
    }

    /// The same in these `lanes` only.
    #[inline(always)]
    pub fn restart_lanes(&mut self, lanes: R::Mask) {
        let fresh = Self::new(self.network, self.zero);
        for (own, &start) in self.reciprocal.iter_mut().zip(&fresh.reciprocal) {
            *own = own.replace(lanes, start);
        }
        let magnitudes = (&mut self.vm[..self.reciprocal.len()], &fresh.vm);
        for (values, starts) in
            [magnitudes, (&mut self.inverse_vm, &fresh.inverse_vm), (&mut self.held_q, &fresh.held_q)]
        {
            for (own, &start) in values.iter_mut().zip(starts) {
                *own = own.replace(lanes, start);
            }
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
                part.re = p[shares.device] * zero.splat(device.scale.double() * share.re);
                part.im = q[shares.device] * zero.splat(device.scale.double() * share.im);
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
            let factor = shift * zero.splat(1.0 / network.start_vm[node]);
            self.vm[node] = zero.splat(network.start_vm[node]) + shift;
            self.work[node] = Complex { re: factor, im: zero }.times(network.start_voltage[node]);
            self.shifted |= shift.abs().above(zero).any();
        }
        self.taps.drive(&self.work);
    }

    /// Refactorises for the tap positions that were set.
    pub fn move_taps(&mut self) {
        self.taps.factorise();
        self.zero.enter(
            #[inline(always)]
            || self.taps.drive(&self.work),
        );
    }

    #[inline(always)]
    pub fn fix_load_pieces(&mut self, fixed: bool) {
        if let Some(phases) = &mut self.phases {
            phases.fix_pieces(fixed);
        }
    }

    /// The deviations that meters read, from one more solve. `work` would not do: it also moves in lanes that
    /// are frozen.
    #[inline(never)]
    pub fn deviations(&mut self, deviations: &mut [Complex<R>]) {
        let (zero, unknowns) = (self.zero, self.reciprocal.len());
        zero.enter(
            #[inline(always)]
            || {
                self.set_currents();
                if let Factor::Ported(ported) = &self.network.factor {
                    deviations[..unknowns].copy_from_slice(&self.scratch[..unknowns]);
                    ported.meter(zero, deviations, &self.taps);
                } else {
                    deviations.copy_from_slice(&self.work);
                    self.network.factor.solve(zero, &mut deviations[..unknowns], &mut self.scratch, &self.taps);
                }
                self.taps.append_currents(deviations);
            },
        );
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

    /// The largest distance of a voltage from that without load. It is about the
    /// factor by which an iteration shrinks the error.
    #[inline(always)]
    pub fn largest_drop(&self) -> R {
        let mut largest = self.zero;
        for (&reciprocal, &start) in self.reciprocal.iter().zip(&self.network.no_load) {
            let ratio = Complex::zero(self.zero).plus_conj(Complex::splat(self.zero, start), reciprocal);
            largest = largest.max(Complex { re: ratio.re - self.zero.splat(1.0), im: ratio.im }.norm_sqr());
        }
        // Generators' voltages converge at a pace of their own, and taps can hide a drop.
        let held = if self.held_q.is_empty() { 0.0 } else { 0.5 };
        let least = self.network.phases.as_ref().map_or(held, |phases| phases.min_drop.max(held));
        largest.sqrt().max(self.zero.splat(if self.network.regulators.is_empty() { least } else { least.max(0.1) }))
    }

    /// `step_pu`, or the least that the precision of these lanes allows.
    #[inline(always)]
    pub fn reachable_step(&self, step_pu: R) -> R {
        if R::NARROW { step_pu.max(step_pu.splat(MIN_NARROW_STEP_PU)) } else { step_pu }
    }

    /// Solves the lanes in `active`, leaves the others as they are, and returns those that diverged.
    #[inline(always)]
    pub fn solve(&mut self, mut active: R::Mask, step_pu: R) -> R::Mask {
        let step_pu = self.reachable_step(step_pu);
        for iteration in 0..MAX_ITERATIONS {
            active = active & !self.iterate(active, step_pu);
            if !active.any() {
                break;
            }
            self.fix_load_pieces(iteration >= FREE_ITERATIONS);
        }
        self.fix_load_pieces(false);
        active
    }

    /// `solve`, but not inlined, for rare callers.
    #[inline(never)]
    pub fn solve_anew(&mut self, active: R::Mask, step_pu: R) -> R::Mask {
        self.zero.enter(
            #[inline(always)]
            || self.solve(active, step_pu),
        )
    }

    /// One iteration of the lanes in `active`. Returns those in which no voltage moved by `step_pu`;
    /// NaN is never among them.
    #[inline(always)]
    pub fn iterate(&mut self, active: R::Mask, step_pu: R) -> R::Mask {
        let zero = self.zero;
        zero.enter(
            #[inline(always)]
            || {
                let injected = self.set_currents();
                self.network.factor.solve(zero, &mut self.work[..self.reciprocal.len()], &mut self.scratch, &self.taps);
                let step_sqr = (step_pu * step_pu).max(zero.splat(self.network.min_step_pu.powi(2)));
                let settled = if (!active).any() {
                    self.take_voltages::<true>(active, step_sqr)
                } else {
                    self.take_voltages::<false>(active, step_sqr)
                };
                if let Some(phases) = &self.phases {
                    phases.measure_bundles(&mut self.vm, zero);
                }
                let settled = settled & self.steer_generators(active).below(step_sqr);
                if (active & settled).any() {
                    let metered = if self.phases.is_some() { &mut self.scratch } else { &mut self.work };
                    if !self.network.regulators.is_empty() {
                        self.taps.append_currents(metered);
                        self.taps.read_meters(metered, active & settled);
                    }
                    let losses = injected + self.network.loss_terms.read(metered, self.shifted, zero);
                    self.losses = self.losses.replace(active & settled, losses);
                }
                settled
            },
        )
    }

    /// Returns the active power that is injected at the unknown nodes.
    #[inline(always)]
    fn set_currents(&mut self) -> R {
        let (network, zero) = (self.network, self.zero);
        let unknowns = network.unknowns();
        let work = &mut (if self.phases.is_some() { &mut self.scratch } else { &mut self.work })[..unknowns];
        let reciprocal = &self.reciprocal[..unknowns];
        let mut injected = match &mut self.phases {
            Some(phases) => phases.set_currents((&self.power, reciprocal, &self.vm), work, zero),
            None => node_currents(&self.power[..unknowns], reciprocal, work, zero),
        };
        if self.shifted {
            for (source, &shift) in network.sources.iter().zip(&self.shifts) {
                for &(node, drive) in &source.drives {
                    let Complex { re, im } = work[node];
                    work[node] =
                        Complex { re: re.plus(shift, zero.splat(drive.re)), im: im.plus(shift, zero.splat(drive.im)) };
                }
            }
        }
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
            let power = Complex { re: zero, im: q * zero.splat(1.0 / held.nodes.len() as f64) };
            for &node in &held.nodes {
                work[node] = work[node].plus_conj(power, reciprocal[node]);
            }
        }
        injected
    }

    /// Returns the lanes in which no voltage moved by the root of `step_sqr`.
    ///
    /// `1 / |V|` comes from its last value by one third-order step, and converges along with `V`. That
    /// saves a division and a square root a node, which would cost more than all the rest. With the error cut
    /// off below, the step always moves towards the true value, however far the voltage has jumped.
    #[inline(always)]
    fn take_voltages<const MASKED: bool>(&mut self, active: R::Mask, step_sqr: R) -> R::Mask {
        let (zero, unknowns) = (self.zero, self.reciprocal.len());
        let (one, half, three_eighths) = (zero.splat(1.0), zero.splat(0.5), zero.splat(0.375));
        let (reciprocal, inverse_vm) = (&mut self.reciprocal[..unknowns], &mut self.inverse_vm[..unknowns]);
        let (no_load, vm) = (&self.network.no_load[..unknowns], &mut self.vm[..unknowns]);
        let mut settled = one.mask(true);
        let deviations = &self.work[..unknowns];
        for k in 0..unknowns {
            let voltage = Complex::splat(zero, no_load[k]) + deviations[k];
            let (old, guess, square) = (reciprocal[k], inverse_vm[k], voltage.norm_sqr());
            let error = one.minus(square, guess * guess).max(one.splat(-0.6));
            let inverse = guess.plus(guess * error, half.plus(three_eighths, error));
            let scale = inverse * inverse;
            let new = Complex { re: voltage.re * scale, im: voltage.im * scale };
            // Less 1, the new voltage over the old is its move.
            let ratio = Complex { re: zero - one, im: zero }.plus_conj(old, voltage);
            settled = settled & ratio.norm_sqr().below(step_sqr);
            if MASKED {
                reciprocal[k] = old.replace(active, new);
                (inverse_vm[k], vm[k]) = (guess.replace(active, inverse), vm[k].replace(active, square * inverse));
            } else {
                (reciprocal[k], inverse_vm[k], vm[k]) = (new, inverse, square * inverse);
            }
        }
        settled
    }

    /// Corrects the generators' reactive power. Returns the square of their largest voltage error.
    #[inline(always)]
    fn steer_generators(&mut self, active: R::Mask) -> R {
        let (network, zero) = (self.network, self.zero);
        let mut largest = zero;
        for ((error, &q), held) in self.held_error.iter_mut().zip(&self.held_q).zip(&network.held) {
            let (set_point, mut sum) = (zero.splat(held.vm), zero);
            for &node in &held.nodes {
                sum = sum + self.vm[node];
            }
            *error = (set_point - sum * zero.splat(1.0 / held.nodes.len() as f64)).only(active);
            if let Some((low, high)) = held.q_range {
                let may_rise = error.above(zero) & q.below(zero.splat(high));
                *error = error.only(may_rise | (error.below(zero) & q.above(zero.splat(low))));
            } else if let [node] = held.nodes[..] {
                // A set-point on a voltage limit must not flicker across it.
                self.vm[node] = set_point;
            }
            largest = largest.max(*error * *error);
        }
        for (q, held) in self.held_q.iter_mut().zip(&network.held) {
            for (&gain, &error) in held.gain.iter().zip(&self.held_error) {
                *q = q.plus(zero.splat(gain), error);
            }
            if let Some((low, high)) = held.q_range {
                *q = q.clamp(zero.splat(low), zero.splat(high));
            }
        }
        largest
    }
}

/// Returns the sum of the active power.
#[inline(always)]
fn node_currents<R: Real>(power: &[Complex<R>], reciprocal: &[Complex<R>], currents: &mut [Complex<R>], zero: R) -> R {
    let mut active = zero;
    for ((current, &power), &reciprocal) in currents.iter_mut().zip(power).zip(reciprocal) {
        (*current, active) = (power.conj_times(reciprocal), active + power.re);
    }
    active
}
