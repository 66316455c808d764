//! The window of the control that each lane is in.

use crate::control::{Control, PARAMETERS};
use crate::lanes::Real;

pub struct Windows<R> {
    /// For each lane: the step of the run that is its step 0, and its window.
    places: Vec<(u64, usize)>,
    pub parameters: [R; PARAMETERS],
    /// When a lane may next enter a window.
    pub next_step: u64,
}

impl<R: Real> Windows<R> {
    /// Lanes past the end of `starts` follow the last.
    pub fn new(control: &Control, starts: &[u64], zero: R) -> Self {
        let places = (0..R::WIDTH).map(|lane| (starts[lane.min(starts.len() - 1)], 0)).collect();
        let mut windows = Self { places, parameters: [zero; PARAMETERS], next_step: 0 };
        windows.move_to(control, 0);
        windows
    }

    #[cold]
    pub fn move_to(&mut self, control: &Control, step: u64) {
        self.next_step = u64::MAX;
        for (lane, (start, window)) in self.places.iter_mut().enumerate() {
            while control.first_step(*window + 1).is_some_and(|first| first <= *start + step) {
                *window += 1;
            }
            if let Some(first) = control.first_step(*window + 1) {
                self.next_step = self.next_step.min(first - *start);
            }
            for (parameter, value) in self.parameters.iter_mut().zip(control.parameters(*window)) {
                parameter.set_lane(lane, value);
            }
        }
    }
}
