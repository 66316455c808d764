//! Piecewise-linear functions.

use serde::Deserialize;

use crate::lanes::{Number, Real};

/// A piecewise-linear function: `first` plus, for each ramp, its slope times the part of it passed.
#[derive(Deserialize)]
pub struct Curve {
    first: Number,
    ramps: Vec<Ramp>,
}

#[derive(Deserialize)]
struct Ramp {
    start: Number,
    length: Number,
    slope: Number,
}

impl Curve {
    #[inline(always)]
    pub fn at<R: Real>(&self, x: R) -> R {
        let mut y = x.splat(self.first);
        for ramp in &self.ramps {
            let passed = (x - x.splat(ramp.start)).clamp(x.splat(0.0), x.splat(ramp.length));
            y = y.plus(passed, x.splat(ramp.slope));
        }
        y
    }
}
