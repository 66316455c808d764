//! `vvc_fast._core`: borrows and checks arrays, releases the GIL and maps errors. No numerics.

mod constraints;
mod powerflow;
mod series;
mod simulation;
mod threads;

use pyo3::prelude::*;

/// How many scenarios share a SIMD register on this processor.
#[pyfunction]
fn simd_lanes() -> usize {
    vvc_core::lanes::width()
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::constraints::{Basis, Constraints, measure_samples};
    #[pymodule_export]
    use super::powerflow::{Network, ac_equilibrium, linear_equilibrium, power_flow};
    #[pymodule_export]
    use super::series::steady_series;
    #[pymodule_export]
    use super::simd_lanes;
    #[pymodule_export]
    use super::simulation::{draw_day, simulate, simulate_days, simulate_segments};
    #[pymodule_export]
    use super::threads::set_thread_limit;

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
