//! The risk measures, on samples whose CVaR can be read off.

mod common;

use common::{assert_all_close, assert_close};
use vvc_core::constraints::{Measure, RowLimits, measure_samples};

/// So little smoothing that the plain CVaR holds.
const SHARP: f64 = 1e-9;

/// The measure's two numbers for the upper limit of 1.05 pu, then for the lower of 0.95 pu.
fn measure(measure: Measure, vm: &[f64], epsilon: f64, xi: f64) -> Vec<f64> {
    let limits = RowLimits { lower: 0.95, upper: 1.05, relative: false, epsilon };
    measure_samples(measure, vm, vm.len(), &[limits], xi).unwrap().row(0).to_vec()
}

/// 0.90, 0.91, ..., 1.08 out of order.
fn spread() -> Vec<f64> {
    (0..19).map(|k| 0.9 + 0.01 * f64::from(7 * k % 19)).collect()
}

#[test]
fn the_margin_is_the_mean_of_the_worst_share_and_u_is_minus_its_quantile() {
    // The worst share is two and a half samples.
    let expected = [(0.03 + 0.02 + 0.01 / 2.0) / 2.5, -0.01, (0.05 + 0.04 + 0.03 / 2.0) / 2.5, -0.03];
    assert_all_close(&measure(Measure::Margin, &spread(), 2.5 / 19.0, SHARP), &expected, 1e-7);
}

#[test]
fn with_an_epsilon_of_one_the_margin_is_the_mean() {
    let found = measure(Measure::Margin, &spread(), 1.0, SHARP);
    assert_all_close(&[found[0], found[2]], &[0.99 - 1.05, 0.95 - 0.99], 1e-9);
}

#[test]
fn smoothing_tightens_a_limit_by_a_known_amount() {
    let (epsilon, xi) = (0.1, 1e-4);
    // sqrt((1 - epsilon) / epsilon), and the z at which softplus has the slope epsilon.
    let (tightening, z) = (3.0 * xi, -4.0 / 3.0 * xi);
    // The upper side is searched, and the lower is so safe that it is screened.
    let found = measure(Measure::Margin, &[1.06; 11], epsilon, xi);
    assert_all_close(&found, &[0.01 + tightening, z - 0.01, -0.11 + tightening, z + 0.11], 1e-8);
}

#[test]
fn one_bad_sample_is_never_screened_out() {
    for place in 0..11 {
        let mut vm = [1.0; 11];
        vm[place] = 1.07;
        assert_close(measure(Measure::Margin, &vm, 1.5 / 11.0, SHARP)[0], (0.02 - 0.05 / 2.0) / 1.5, 1e-7);
    }
}

#[test]
fn the_smallest_epsilon_is_the_share_whose_mean_is_on_the_limit() {
    // The seven highest are 1.02 to 1.08, and the eleven lowest 0.90 to 1.00.
    let found = measure(Measure::SmallestEpsilon, &spread(), 0.05, SHARP);
    assert_all_close(&found, &[7.0 / 19.0, 0.0, 11.0 / 19.0, 0.0], 1e-6);
}

#[test]
fn the_smallest_epsilon_exceeds_one_by_a_mean_beyond_the_limit() {
    let found = measure(Measure::SmallestEpsilon, &[1.04, 1.07, 1.1], 0.05, SHARP);
    assert_close(found[0], 1.02, 1e-9);
    assert!(found[2] <= 1e-4, "the lower limit is never near");
}
