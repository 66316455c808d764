//! The steady state of inverters and network: the voltages at which each inverter's output gives back the voltage
//! that it answers.
//!
//! `w` is the voltage that each inverter is assumed to measure, `F` its law without the lags, and `v` the voltage that
//! it does measure with all outputs at `F(w)`. The residual is `r = v - w`. One iteration:
//! 1. Sets each inverter's p and q to `F(w)`, so they always lie on its curves and within its limits.
//! 2. Takes one iteration of the power flow, which converges along with `w`, and reads `r` (`Plant`).
//! 3. Ends a lane whose power flow has converged, if each inverter has `|r|` below the tolerance, or has the same
//!    output at `v` as at `w`.
//! 4. Moves `w` by Anderson acceleration, which learns from the last steps how `r` follows `w` (`anderson`). The step
//!    is taken on a scale that widens steep ramps, so that it does not jump across them (`widening`).
//!
//! Regulators then act, and the lanes in which one has moved are solved again (`ac`). `w` is kept as the start of the
//! next case. A lane that does not converge is returned as failed, and its values must not be used.
//!
//! Nothing here needs a symmetric X, or an output that acts through X alone. So it serves unbalanced feeders, Volt/Watt
//! and Q that displaces P alike. It also finds a steady state around which real inverters would oscillate.

mod ac;
mod anderson;
mod batch;
mod linear;
mod widening;

pub(crate) use ac::AcPlant;
pub use batch::{Installations, ac};
pub use linear::{Droop, linear};
pub(crate) use widening::narrow_residual_pu;

use crate::lanes::{Mask, Real};
use anderson::{Anderson, LAST_STEP, LONG_MEMORY, SHORT_MEMORY};
use widening::Widening;

/// Gentle curves on a balanced network take no more than this many, and a longer memory would not shorten that.
const FIRST_ITERATIONS: usize = 10;
/// Curves that a grid code allows take up to about this many. A lane that needs more gets a longer memory and a more
/// exact power flow, which cost more in each iteration.
const QUICK_ITERATIONS: usize = 40;
/// A memory can hold a lane in a cycle, so it is cleared this often.
const RESTART_ITERATIONS: usize = 50;
const MAX_ITERATIONS: usize = 4000;
/// A lane with such a residual is given up.
const RUNAWAY_PU: f64 = 1e10;

/// The inverters and the network that they act on.
pub(crate) trait Plant<R: Real> {
    fn is_balanced(&self) -> bool;
    /// Tells `widening` of each ramp of the law.
    fn list_ramps(&self, widening: &mut Widening<R>);
    /// Sets the outputs for the `assumed` voltages and writes the residuals. Returns the lanes whose network has
    /// converged. It must leave the lanes outside `active` as they are.
    fn respond(&mut self, assumed: &[R], residuals: &mut [R], active: R::Mask, iteration: usize) -> R::Mask;
    /// Those of `lanes` in which each inverter with a residual of `tolerance` or more would keep its output anyway.
    fn outputs_hold(&self, assumed: &[R], residuals: &[R], lanes: R::Mask, tolerance: R) -> R::Mask;
}

pub(crate) struct Solver<R> {
    /// `w`
    pub assumed: Vec<R>,
    /// How many each lane has taken since the last restart.
    pub iterations: R,
    residuals: Vec<R>,
    anderson: Anderson<R>,
    widening: Widening<R>,
}

impl<R: Real> Solver<R> {
    #[inline(always)]
    pub fn new(inverters: usize, zero: R) -> Self {
        Self {
            assumed: vec![zero.splat(1.0); inverters],
            iterations: zero,
            residuals: vec![zero; inverters],
            anderson: Anderson::new(zero),
            widening: Widening::new(),
        }
    }

    /// Forgets the last solution. Most laws give no q at 1 pu.
    #[inline(always)]
    pub fn restart(&mut self) {
        self.iterations = self.iterations.splat(0.0);
        self.assumed.fill(self.iterations.splat(1.0));
    }

    /// Leaves the plant in the steady state in the `active` lanes, and returns those that found none.
    #[inline(always)]
    pub fn solve(&mut self, plant: &mut impl Plant<R>, mut active: R::Mask, tolerance: R) -> R::Mask {
        let (zero, mut failed) = (tolerance.splat(0.0), tolerance.mask(false));
        self.anderson.restart();
        self.widening.clear();
        plant.list_ramps(&mut self.widening);
        let tolerance = tolerance.max(self.widening.least_residual(zero));
        for iteration in 0..MAX_ITERATIONS {
            self.iterations = self.iterations + zero.splat(1.0).only(active);
            let solved = active & plant.respond(&self.assumed, &mut self.residuals, active, iteration);
            let mut done = solved;
            if solved.any() {
                for &residual in &self.residuals {
                    done = done & residual.abs().below(tolerance);
                }
                if (solved & !done).any() {
                    done = done | plant.outputs_hold(&self.assumed, &self.residuals, solved & !done, tolerance);
                }
            }
            active = active & !done;
            if (iteration + 1).is_multiple_of(RESTART_ITERATIONS) {
                self.anderson.restart();
                for &residual in &self.residuals {
                    failed = failed | (active & !residual.abs().below(zero.splat(RUNAWAY_PU)));
                }
                active = active & !failed;
            }
            if !active.any() {
                break;
            }
            let memory = match iteration {
                ..FIRST_ITERATIONS if plant.is_balanced() => LAST_STEP,
                ..QUICK_ITERATIONS => SHORT_MEMORY,
                _ => LONG_MEMORY,
            };
            self.widening.advance(&mut self.assumed, self.anderson.step(&self.residuals, memory), active);
        }
        failed | active
    }
}
