//! The highest loading of any line and of any transformer, where it was and when.

use serde::Serialize;

use crate::lanes::{Complex, Mask, Real};
use crate::powerflow::{Flow, Gauge};

#[derive(Serialize)]
pub struct Peak {
    /// A share of the rated current.
    pub loading: f64,
    pub branch: usize,
    pub step: u64,
}

pub struct LoadingMeter<R> {
    /// For lines and for transformers: the square of the loading, the branch and the step.
    peaks: [[R; 3]; 2],
    voltages: Vec<Complex<R>>,
}

impl<R: Real> LoadingMeter<R> {
    pub fn new(nodes: usize, zero: R) -> Self {
        Self { peaks: [[zero; 3]; 2], voltages: vec![Complex { re: zero, im: zero }; nodes] }
    }

    /// Makes room for a switching state with this many nodes.
    pub fn resize(&mut self, nodes: usize) {
        self.voltages.resize(nodes, self.voltages[0]);
    }

    #[inline(always)]
    pub fn read(&mut self, step: u64, flow: &Flow<R>) {
        flow.voltages(&mut self.voltages);
        for (gauges, [peak, branch, when]) in flow.network.gauges.iter().zip(&mut self.peaks) {
            for gauge in gauges {
                let square = square_of(gauge, &self.voltages);
                let higher = square.above(*peak);
                if higher.any() {
                    *peak = peak.replace(higher, square);
                    *branch = branch.replace(higher, square.splat(gauge.branch as f64));
                    *when = when.replace(higher, square.splat(step as f64));
                }
            }
        }
    }

    pub fn peaks(&self, lane: usize) -> [Peak; 2] {
        self.peaks.map(|peak| {
            let [square, branch, step] = peak.map(|value| value.lanes()[lane]);
            Peak { loading: square.sqrt(), branch: branch as usize, step: step as u64 }
        })
    }
}

#[inline(always)]
fn square_of<R: Real>(gauge: &Gauge, voltages: &[Complex<R>]) -> R {
    let Some((&(near, own), others)) = gauge.terms.split_first() else { return voltages[0].re.splat(0.0) };
    let mut sum = voltages[near].times(own);
    for &(node, factor) in others {
        sum = sum.plus(Complex::splat(sum.re, factor), voltages[node]);
    }
    sum.norm_sqr()
}
