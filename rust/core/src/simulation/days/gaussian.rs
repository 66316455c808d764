//! Normal errors, each a stationary first-order autoregression.

use serde::Deserialize;

use super::Draw;
use super::normals::Normals;
use crate::lanes::Real;

/// Relative errors of one kind of device: one common to all, and one of each device's own.
#[derive(Deserialize)]
pub struct ErrorGroup {
    pub(super) devices: Vec<usize>,
    common: f64,
    local: f64,
    /// Whether Q errs along with P, which keeps the power factor.
    with_q: bool,
}

pub(super) struct Autoregression<'a, R> {
    groups: &'a [ErrorGroup],
    source_pu: f64,
    /// Standard normal: for each group the common state and then the local ones.
    states: Vec<Vec<R>>,
    source_state: R,
    shocks: Vec<R>,
    normals: Box<Normals>,
}

impl<'a, R: Real> Autoregression<'a, R> {
    pub fn new(groups: &'a [ErrorGroup], source_pu: f64, seeds: &[u64], zero: R) -> Self {
        let states: Vec<_> = groups.iter().map(|group| vec![zero; 1 + group.devices.len()]).collect();
        let shocks = vec![zero; states.iter().map(Vec::len).max().unwrap_or(0)];
        Self { groups, source_pu, states, source_state: zero, shocks, normals: Box::new(Normals::new(seeds)) }
    }

    #[inline(always)]
    pub fn draw(&mut self, draw: &Draw, channels: &mut [R]) {
        let (zero, forecast, source_pu) = (self.source_state.splat(0.0), draw.forecast, self.source_pu);
        if draw.before != Some(draw.interval) {
            for (channel, &value) in channels.iter_mut().zip(forecast) {
                *channel = zero.splat(value);
            }
        }
        let kept = if draw.before.is_some() { draw.persistence } else { 0.0 };
        let (kept, fresh) = (zero.splat(kept), zero.splat((1.0 - kept * kept).sqrt()));
        let q_offset = draw.model.devices;
        for (group, states) in self.groups.iter().zip(&mut self.states) {
            // At night PV has no error to draw. Its states wait, and stay standard normal.
            let idle = group.devices.iter().all(|&device| forecast[device] == 0.0);
            if idle && !group.with_q && draw.before.is_some() {
                continue;
            }
            let shocks = &mut self.shocks[..states.len()];
            self.normals.fill(shocks);
            for (state, &shock) in states.iter_mut().zip(shocks.iter()) {
                *state = (*state * kept).plus(fresh, shock);
            }
            let shared = zero.splat(1.0).plus(zero.splat(group.common), states[0]);
            for (&device, &own) in group.devices.iter().zip(&states[1..]) {
                let factor = shared.plus(zero.splat(group.local), own).max(zero);
                channels[device] = (factor * zero.splat(forecast[device])).min(zero.splat(draw.model.ceilings[device]));
                if group.with_q {
                    channels[q_offset + device] = factor * zero.splat(forecast[q_offset + device]);
                }
            }
        }
        if source_pu > 0.0 {
            let mut shock = [zero];
            self.normals.fill(&mut shock);
            self.source_state = (self.source_state * kept).plus(fresh, shock[0]);
            for (channel, &shift) in channels.iter_mut().zip(forecast).skip(2 * q_offset) {
                *channel = zero.splat(shift).plus(zero.splat(source_pu), self.source_state);
            }
        }
    }
}
