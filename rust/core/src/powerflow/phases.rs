//! What an unbalanced network adds. Its nodes are ports: pairs of conductors, each on its own base.

use std::ops::Range;

use serde::Deserialize;

use super::network::Device;
use crate::lanes::{Complex, Constant, Mask, Number, Real};

#[derive(Deserialize)]
pub struct Phases {
    /// The admittance at each port that the factors hold to help the iteration, and that it takes out again.
    pub shunts: Vec<Complex<Number>>,
    /// The share of its error that an iteration leaves for that reason, even without load.
    pub min_drop: f64,
    /// Those of one law stand together, once the network is checked.
    pub legs: Vec<Leg>,
    pub laws: Vec<Vec<Piece>>,
    pub bundles: Vec<Bundle>,
}

/// The part of a load at one port.
#[derive(Deserialize)]
pub struct Leg {
    pub device: usize,
    pub node: usize,
    /// Of the device's P (`re`) and Q (`im`).
    pub share: Complex<f64>,
    /// The port's base voltage over the load's rated one.
    pub ratio: Number,
    pub law: usize,
}

/// From `low` to `high` pu, P (`re`) and Q (`im`) exceed their rated values by these shares: a polynomial in
/// the voltage less 1, highest power first. Outside all of its pieces a load has constant power.
#[derive(Deserialize)]
pub struct Piece {
    pub low: Number,
    pub high: Number,
    pub coefficients: Vec<Complex<Number>>,
}

/// A generator on several ports. The power at `node` is spread over them, and the voltages of `node` and
/// of the next two are their mean, their highest and their lowest.
#[derive(Deserialize)]
pub struct Bundle {
    pub node: usize,
    pub members: Vec<(usize, f64)>,
}

impl Phases {
    pub fn fits(&self, unknowns: usize, nodes: usize, devices: usize) -> bool {
        self.shunts.len() == unknowns
            && self.legs.iter().all(|leg| leg.device < devices && leg.node < unknowns && leg.law < self.laws.len())
            && self.bundles.iter().all(|bundle| {
                (unknowns..nodes.saturating_sub(2)).contains(&bundle.node)
                    && !bundle.members.is_empty()
                    && bundle.members.iter().all(|member| member.0 < unknowns)
            })
    }
}

/// The legs of one law, and the least and the greatest of their ratios.
struct Group<'a> {
    pieces: &'a [Piece],
    legs: Range<usize>,
    ratios: [Number; 2],
}

pub struct PhaseState<'a, R> {
    phases: &'a Phases,
    groups: Vec<Group<'a>>,
    rated_power: Vec<Complex<R>>,
    port_vm: Vec<R>,
    /// Some laws jump from piece to piece, so an iteration that goes on for long must stop choosing. These are then the
    /// ports' voltages that chose; empty until then.
    choosing_vm: Vec<R>,
}

impl<'a, R: Real> PhaseState<'a, R> {
    pub fn new(phases: &'a Phases, zero: R) -> Self {
        let (ports, mut first) = (phases.shunts.len(), 0);
        let group = |legs: &[Leg]| {
            let ratios = legs.iter().map(|leg| leg.ratio.double());
            first += legs.len();
            Group {
                pieces: &phases.laws[legs[0].law],
                legs: first - legs.len()..first,
                ratios: [ratios.clone().fold(f64::INFINITY, f64::min).into(), ratios.fold(0.0, f64::max).into()],
            }
        };
        Self {
            phases,
            groups: phases.legs.chunk_by(|a, b| a.law == b.law).map(group).collect(),
            rated_power: vec![Complex::zero(zero); phases.legs.len()],
            port_vm: vec![zero; ports],
            choosing_vm: Vec::with_capacity(ports),
        }
    }

    #[inline(always)]
    pub fn fix_pieces(&mut self, fixed: bool) {
        if !fixed {
            self.choosing_vm.clear();
        } else if self.choosing_vm.is_empty() {
            self.choosing_vm.extend_from_slice(&self.port_vm);
        }
    }

    #[inline(always)]
    pub fn inject(&mut self, devices: &[Device], p: &[R], q: &[R], power: &mut [Complex<R>]) {
        for (rated, leg) in self.rated_power.iter_mut().zip(&self.phases.legs) {
            let (p, q, scale) = (p[leg.device], q[leg.device], devices[leg.device].scale.double());
            *rated = Complex { re: p * p.splat(scale * leg.share.re), im: q * q.splat(scale * leg.share.im) };
            let node = &mut power[leg.node];
            *node = Complex { re: node.re + rated.re, im: node.im + rated.im };
        }
    }

    /// Sets the ports' currents, and returns the active power that is injected.
    #[inline(never)]
    pub fn set_currents(
        &mut self,
        (power, reciprocal, vm): (&[Complex<R>], &[Complex<R>], &[R]),
        currents: &mut [Complex<R>],
        zero: R,
    ) -> R {
        zero.enter(
            #[inline(always)]
            || {
                // Until the last loop, `currents` holds each port's whole power.
                let (mut injected, range) = self.take_out_shunts((power, reciprocal, vm), currents, zero);
                for bundle in &self.phases.bundles {
                    let Complex { re, im } = power[bundle.node];
                    for &(node, share) in &bundle.members {
                        let (own, share) = (currents[node], zero.splat(share));
                        currents[node] = Complex { re: own.re.plus(re, share), im: own.im.plus(im, share) };
                    }
                    injected = injected + re;
                }
                injected = injected + self.follow_laws(range, currents, zero);
                for (own, &reciprocal) in currents.iter_mut().zip(reciprocal) {
                    *own = own.conj_times(reciprocal);
                }
                injected
            },
        )
    }

    /// Also brings the magnitudes up to date with a prediction, by one Newton step. Returns the constant active power,
    /// and the lowest and highest magnitude.
    #[inline(always)]
    fn take_out_shunts(
        &mut self,
        (power, reciprocal, last_vm): (&[Complex<R>], &[Complex<R>], &[R]),
        whole: &mut [Complex<R>],
        zero: R,
    ) -> (R, [R; 2]) {
        let (mut injected, mut lowest, mut highest, half) = (zero, zero.splat(f64::INFINITY), zero, zero.splat(0.5));
        let ports = self.phases.shunts.iter().zip(&mut self.port_vm).zip(whole);
        for (((&shunt, vm), whole), ((power, reciprocal), &last)) in
            ports.zip(power.iter().zip(reciprocal).zip(last_vm))
        {
            *vm = last * zero.splat(1.5).minus(reciprocal.norm_sqr() * half, last * last).max(half);
            let (square, shunt) = (*vm * *vm, Complex::splat(zero, shunt));
            *whole = Complex { re: power.re.plus(shunt.re, square), im: power.im.minus(shunt.im, square) };
            (injected, lowest, highest) = (injected + power.re, vm.min(lowest), vm.max(highest));
        }
        (injected, [lowest, highest])
    }

    /// Adds what the loads draw beyond their rated power, and returns its active part.
    #[inline(always)]
    fn follow_laws(&self, [lowest, highest]: [R; 2], whole: &mut [Complex<R>], zero: R) -> R {
        let (free, port_vm, mut injected) = (self.choosing_vm.is_empty(), &self.port_vm[..whole.len()], zero);
        let choosing_vm = if free { port_vm } else { &self.choosing_vm[..whole.len()] };
        for Group { pieces, legs, ratios } in &self.groups {
            let (lowest, highest) = (lowest * zero.splat(ratios[0]), highest * zero.splat(ratios[1]));
            for piece in *pieces {
                let (low, high) = (zero.splat(piece.low), zero.splat(piece.high));
                if free && !(lowest.below(high) & !highest.below(low)).any() {
                    continue;
                }
                for (leg, rated) in self.phases.legs[legs.clone()].iter().zip(&self.rated_power[legs.clone()]) {
                    let (ratio, own) = (zero.splat(leg.ratio), &mut whole[leg.node]);
                    let choosing = choosing_vm[leg.node] * ratio;
                    let inside = choosing.below(high) & !choosing.below(low);
                    if inside.any() {
                        let share = polynomial(&piece.coefficients, zero.splat(-1.0).plus(port_vm[leg.node], ratio));
                        let more =
                            Complex { re: (rated.re * share.re).only(inside), im: (rated.im * share.im).only(inside) };
                        (*own, injected) = (*own + more, injected + more.re);
                    }
                }
            }
        }
        injected
    }

    #[inline(always)]
    pub fn measure_bundles(&self, vm: &mut [R], zero: R) {
        for Bundle { node, members } in &self.phases.bundles {
            let (mut sum, mut highest, mut lowest) = (zero, zero, zero.splat(f64::INFINITY));
            for &(member, _) in members {
                (sum, highest, lowest) = (sum + vm[member], highest.max(vm[member]), lowest.min(vm[member]));
            }
            vm[*node..][..3].copy_from_slice(&[sum * zero.splat(1.0 / members.len() as f64), highest, lowest]);
        }
    }
}

#[inline(always)]
fn polynomial<R: Real>(coefficients: &[Complex<Number>], x: R) -> Complex<R> {
    let Some((&first, rest)) = coefficients.split_first() else { return Complex::zero(x.splat(0.0)) };
    let mut sum = Complex::splat(x, first);
    for coefficient in rest {
        sum = Complex { re: x.splat(coefficient.re).plus(sum.re, x), im: x.splat(coefficient.im).plus(sum.im, x) };
    }
    sum
}
