//! AC power flow by current injection: `V <- Y^-1 (I_source + conj(S / V))`, with `Y` factorised once.

pub mod batch;
mod factor;
mod flow;
mod network;
mod phases;

pub use flow::{BATCH_STEP_PU, Flow};
pub use network::{Gauge, Inverters, Network};
