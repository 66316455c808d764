//! Transformers and capacitor banks whose position differs from lane to lane.
//!
//! Their nodes are eliminated last. So all lanes share the sparse factors, and only a small dense block at the
//! end is factorised anew when something moves.

use serde::Deserialize;

use super::meters::Meter;
use crate::lanes::{Complex, Number, Real};

#[derive(Default, Deserialize)]
pub struct RegulatingEquipment {
    /// What elimination leaves of `Y` on the last nodes of the triangles, row by row.
    block: Vec<Vec<Complex<f64>>>,
    pub elements: Vec<Element>,
    /// What the regulators read.
    pub meters: Vec<Meter>,
    /// The first node of the block.
    #[serde(skip)]
    first: usize,
}

/// Meters find the current that its move adds at each of its nodes after the voltages, element by element.
#[derive(Deserialize)]
pub struct Element {
    /// Each is in the block, or a source. There are none if it is out of service.
    nodes: Vec<usize>,
    /// For each position, what it adds to `Y` on those nodes.
    changes: Vec<Vec<Complex<f64>>>,
    /// The position that the factors are for.
    pub start: f64,
    #[serde(skip)]
    no_load: Vec<Complex<Number>>,
}

impl Element {
    pub fn last_position(&self) -> f64 {
        (self.changes.len() - 1) as f64
    }

    /// The weights of the cubic through the nearest positions.
    fn weights(&self, position: f64) -> impl Iterator<Item = (usize, f64)> {
        let count = self.changes.len().min(4);
        let first = (position as usize).saturating_sub(1).min(self.changes.len() - count);
        (first..first + count).map(move |own| {
            let others = (first..first + count).filter(|&other| other != own);
            (own, others.map(|other| (position - other as f64) / (own as f64 - other as f64)).product())
        })
    }
}

impl RegulatingEquipment {
    pub fn currents(&self) -> usize {
        self.elements.iter().map(|element| element.nodes.len()).sum()
    }

    /// Takes the place at the end of triangles of this size, and returns whether all fits.
    pub fn place(&mut self, size: usize, sources: std::ops::Range<usize>) -> bool {
        self.first = size.saturating_sub(self.block.len());
        let fits = |element: &Element| {
            !element.changes.is_empty()
                && element.changes.iter().all(|change| change.len() == element.nodes.len().pow(2))
                && element.nodes.iter().all(|node| (self.first..size).contains(node) || sources.contains(node))
        };
        self.block.len() <= size
            && self.block.iter().all(|row| row.len() == self.block.len())
            && self.elements.iter().all(fits)
    }

    pub fn calibrate(&mut self, no_load: &[nalgebra::Complex<f64>]) -> bool {
        for element in &mut self.elements {
            element.no_load = element.nodes.iter().map(|&node| no_load[node].into()).collect();
        }
        self.meters.iter_mut().all(|meter| meter.calibrate(no_load))
    }

    #[inline(always)]
    fn row_of(&self, node: usize) -> Option<usize> {
        node.checked_sub(self.first).filter(|&row| row < self.block.len())
    }
}

pub struct Taps<'a, R> {
    equipment: &'a RegulatingEquipment,
    pub positions: Vec<R>,
    changes: Vec<Vec<Complex<R>>>,
    /// The block with the changes, as unit triangles around the inverse diagonal.
    factors: Vec<Complex<R>>,
    /// The currents that the changes draw before any unknown voltage deviates.
    drawn: Vec<Complex<R>>,
    /// Of the equipment's meters.
    pub readings: Vec<Complex<R>>,
    zero: R,
}

impl<'a, R: Real> Taps<'a, R> {
    #[inline(always)]
    pub fn new(equipment: &'a RegulatingEquipment, zero: R) -> Self {
        let zeros = |count: usize| vec![Complex::zero(zero); count];
        let mut taps = Self {
            equipment,
            positions: equipment.elements.iter().map(|element| zero.splat(element.start)).collect(),
            changes: equipment.elements.iter().map(|element| zeros(element.nodes.len().pow(2))).collect(),
            factors: zeros(equipment.block.len().pow(2)),
            drawn: zeros(equipment.block.len()),
            readings: zeros(equipment.meters.len()),
            zero,
        };
        taps.factorise();
        taps
    }

    /// `factorise` and `drive` must follow.
    pub fn set(&mut self, index: usize, lane: usize, position: f64) {
        let element = &self.equipment.elements[index];
        let position = position.clamp(0.0, element.last_position());
        if position == self.positions[index].lane(lane) {
            return;
        }
        self.positions[index].set_lane(lane, position);
        for (entry, change) in self.changes[index].iter_mut().enumerate() {
            let terms = element.weights(position).map(|(at, weight)| element.changes[at][entry].value() * weight);
            let value = if position == element.start { 0.0.into() } else { terms.sum::<nalgebra::Complex<f64>>() };
            change.re.set_lane(lane, value.re);
            change.im.set_lane(lane, value.im);
        }
    }

    /// Without pivoting, as the sparse factors are.
    #[inline(never)]
    pub fn factorise(&mut self) {
        let (equipment, zero, size) = (self.equipment, self.zero, self.drawn.len());
        zero.enter(
            #[inline(always)]
            || {
                let factors = &mut self.factors[..];
                for (factor, &value) in factors.iter_mut().zip(equipment.block.iter().flatten()) {
                    *factor = Complex::splat(zero, value);
                }
                for (element, changes) in equipment.elements.iter().zip(&self.changes) {
                    for (entry, &change) in changes.iter().enumerate() {
                        let ends = [entry / element.nodes.len(), entry % element.nodes.len()];
                        if let [Some(row), Some(column)] = ends.map(|end| equipment.row_of(element.nodes[end])) {
                            factors[row * size + column] = factors[row * size + column] + change;
                        }
                    }
                }
                // The triangles are kept negated, so that a substitution only adds.
                let nought = Complex::zero(zero);
                for pivot in 0..size {
                    let Complex { re, im } = factors[pivot * size + pivot];
                    let square = (re * re).plus(im, im);
                    let inverse = Complex { re: re / square, im: zero - im / square };
                    for row in pivot + 1..size {
                        let multiple = nought - nought.plus(factors[row * size + pivot], inverse);
                        factors[row * size + pivot] = multiple;
                        for column in pivot + 1..size {
                            factors[row * size + column] =
                                factors[row * size + column].plus(multiple, factors[pivot * size + column]);
                        }
                    }
                    factors[pivot * size + pivot] = inverse;
                    for factor in &mut factors[pivot * size..][pivot + 1..size] {
                        *factor = nought - nought.plus(*factor, inverse);
                    }
                }
            },
        );
    }

    /// Takes in the positions, and the sources' voltages from among `deviations`.
    #[inline(always)]
    pub fn drive(&mut self, deviations: &[Complex<R>]) {
        self.drawn.fill(Complex::zero(self.zero));
        for (element, changes) in self.equipment.elements.iter().zip(&self.changes) {
            for (column, (&node, &no_load)) in element.nodes.iter().zip(&element.no_load).enumerate() {
                let known =
                    if self.equipment.row_of(node).is_some() { Complex::zero(self.zero) } else { deviations[node] };
                let voltage = Complex::splat(self.zero, no_load) + known;
                for (own, &node) in element.nodes.iter().enumerate() {
                    if let Some(row) = self.equipment.row_of(node) {
                        self.drawn[row] = self.drawn[row].plus(changes[own * element.nodes.len() + column], voltage);
                    }
                }
            }
        }
    }

    /// Turns the currents that reach the block into its voltages.
    #[inline(always)]
    pub fn solve(&self, x: &mut [Complex<R>]) {
        let size = self.drawn.len();
        let x = &mut x[self.equipment.first..][..size];
        for row in 0..size {
            let mut sum = x[row] - self.drawn[row];
            for (&factor, &earlier) in self.factors[row * size..][..row].iter().zip(&*x) {
                sum = sum.plus(factor, earlier);
            }
            x[row] = sum;
        }
        for row in (0..size).rev() {
            let factors = &self.factors[row * size..][..size];
            let mut sum = Complex::zero(self.zero).plus(factors[row], x[row]);
            for (&factor, &later) in factors[row + 1..].iter().zip(&x[row + 1..]).rev() {
                sum = sum.plus(factor, later);
            }
            x[row] = sum;
        }
    }

    /// Fills the end of `deviations` with the currents that the moves add.
    #[inline(always)]
    pub fn append_currents(&self, deviations: &mut [Complex<R>]) {
        let mut next = deviations.len() - self.equipment.currents();
        for (element, changes) in self.equipment.elements.iter().zip(&self.changes) {
            for row in changes.chunks_exact(element.nodes.len().max(1)) {
                let mut sum = Complex::zero(self.zero);
                for ((&change, &node), &no_load) in row.iter().zip(&element.nodes).zip(&element.no_load) {
                    sum = sum.plus(change, Complex::splat(self.zero, no_load) + deviations[node]);
                }
                (deviations[next], next) = (sum, next + 1);
            }
        }
    }

    #[inline(always)]
    pub fn read_meters(&mut self, deviations: &[Complex<R>], lanes: R::Mask) {
        for (reading, meter) in self.readings.iter_mut().zip(&self.equipment.meters) {
            *reading = reading.replace(lanes, meter.read(deviations, self.zero));
        }
    }
}
