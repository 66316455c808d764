//! q, h, g, their gradients and the M bounds, against Cramer's rule for two inverters.

mod common;

use std::sync::Arc;

use common::{assert_all_close, assert_close};
use vvc_core::Error;
use vvc_core::constraints::{Basis, Bound, Constraints, Measure, Part, RowLimits, measure_samples};

const EIGENVALUES: [f64; 2] = [0.05, 0.3];
/// Not symmetric, so that a transposition shows.
const MODES: [[f64; 2]; 2] = [[0.8, 0.6], [-0.6, 0.8]];
/// `MODES diag(EIGENVALUES) MODES'`
const X: [[f64; 2]; 2] = [[0.14, 0.12], [0.12, 0.21]];
const X_WATCHED: [f64; 2] = [0.05, 0.15];
const Q_LIMITS: RowLimits = RowLimits { lower: -0.1, upper: 0.2, relative: true, epsilon: 0.1 };
const V_LIMITS: RowLimits = RowLimits { lower: 0.95, upper: 1.05, relative: false, epsilon: 0.2 };
/// The two inverters' q and the watched bus's v.
const ROWS: [usize; 3] = [0, 1, 2];
/// Fills no width of register exactly.
const SAMPLES: usize = 11;
const SIGMA: f64 = 0.2;
const XI: f64 = 1e-3;

/// At the two inverters and the watched bus. The modes' terms come in all combinations of sign.
fn rho(sample: usize) -> [f64; 3] {
    let k = sample as f64;
    [1.01 + 0.05 * k.sin(), 1.02 + 0.06 * (2.0 * k).cos(), 1.03 + 0.004 * k]
}

/// One interval for each count, with that many samples.
fn intervals(counts: &[usize], xi: f64) -> Constraints {
    let basis = Basis::new(&EIGENVALUES, MODES.as_flattened(), &X_WATCHED, vec![Q_LIMITS, Q_LIMITS, V_LIMITS]);
    let basis = Arc::new(basis.unwrap());
    let part = |&samples: &usize| {
        let runs = ROWS.map(|row| Vec::from_iter((0..samples).map(|sample| rho(sample)[row])));
        Part::new(basis.clone(), &runs[..2].concat(), &runs[2]).unwrap()
    };
    Constraints::new(counts.iter().map(part).collect(), xi)
}

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

/// `q = (X + sigma I)^-1 (1 - rho)` and its first two derivatives in sigma.
fn q(sigma: f64, sample: usize) -> [[f64; 2]; 3] {
    let (a, b, d) = (X[0][0] + sigma, X[0][1], X[1][1] + sigma);
    let solve = |factor: f64, y: [f64; 2]| [[d, -b], [-b, a]].map(|row| factor * dot(row, y) / (a * d - b * b));
    let q = solve(1.0, [1.0 - rho(sample)[0], 1.0 - rho(sample)[1]]);
    let slope = solve(-1.0, q);
    [q, slope, solve(-2.0, slope)]
}

/// Equation 9 as `h = gradient . q + offset`.
fn affine_h(row: usize, side: usize, sample: usize) -> ([f64; 2], f64) {
    match (row, side) {
        (2, 0) => (X_WATCHED, rho(sample)[2] - V_LIMITS.upper),
        (2, _) => (X_WATCHED.map(|x| -x), V_LIMITS.lower - rho(sample)[2]),
        _ => ([[1.0, 0.0], [0.0, 1.0]][row].map(|unit| unit / [Q_LIMITS.upper, Q_LIMITS.lower][side]), -1.0),
    }
}

/// h and its first two derivatives in sigma.
fn h(sigma: f64, row: usize, side: usize, sample: usize) -> [f64; 3] {
    let (gradient, offset) = affine_h(row, side, sample);
    let [value, slope, bend] = q(sigma, sample).map(|q| dot(gradient, q));
    [value + offset, slope, bend]
}

/// Each row, side and sample, in the order of the results.
fn entries() -> impl Iterator<Item = (usize, usize, usize)> {
    (0..6 * SAMPLES).map(|k| (k / SAMPLES / 2, k / SAMPLES % 2, k % SAMPLES))
}

fn bounds(bound: Bound) -> Vec<f64> {
    let mut m = vec![f64::NAN; 6 * SAMPLES];
    intervals(&[SAMPLES], XI).bounds(bound, &ROWS, &mut m).unwrap();
    m
}

#[test]
fn h_and_its_slope_match_the_direct_solution() {
    let found = intervals(&[SAMPLES], XI).linearise(SIGMA, &ROWS).unwrap();
    for (row, side, sample) in entries() {
        let pair = [0, 1].map(|order| found[(row, (2 * side + order) * SAMPLES + sample)]);
        assert_all_close(&pair, &h(SIGMA, row, side, sample)[..2], 1e-12);
    }
}

#[test]
fn the_objective_adds_up_the_sample_means_of_all_intervals() {
    let mean = |samples: usize, (a, b): (usize, usize)| {
        (0..samples).map(|sample| q(SIGMA, sample)).map(|q| dot(q[a], q[b])).sum::<f64>() / samples as f64
    };
    let expected = [(0, 0), (0, 1), (1, 1)].map(|orders| mean(SAMPLES, orders) + mean(4, orders));
    assert_all_close(&intervals(&[SAMPLES, 4], XI).objective(SIGMA), &expected, 1e-12);
}

#[test]
fn g_is_equation_13_and_its_gradient_matches_central_differences() {
    let (u, step) = ([0.9, 0.4, 1.1, 0.2, 0.01, 0.08], 1e-7);
    // The first takes the square root, and the second its series.
    for xi in [1e-2, 1e-6] {
        let found = intervals(&[SAMPLES], xi).evaluate(SIGMA, &u, &ROWS).unwrap();
        for (index, (found, u)) in found.as_slice().unwrap().chunks(3).zip(u).enumerate() {
            let (row, side) = (index / 2, index % 2);
            let g = |sigma: f64, u: f64| {
                let z = (0..SAMPLES).map(|sample| h(sigma, row, side, sample)[0] + u);
                let epsilon = [Q_LIMITS, Q_LIMITS, V_LIMITS][row].epsilon;
                z.map(|z| (z + z.hypot(xi)) / 2.0).sum::<f64>() / SAMPLES as f64 - epsilon * u
            };
            assert_close(found[0], g(SIGMA, u), 1e-13);
            let differences = [g(SIGMA + step, u) - g(SIGMA - step, u), g(SIGMA, u + step) - g(SIGMA, u - step)];
            assert_all_close(&found[1..], &differences.map(|difference| difference / (2.0 * step)), 1e-7);
        }
    }
}

#[test]
fn a_row_is_measured_on_the_samples_of_its_own_interval() {
    let found = intervals(&[SAMPLES, 4], XI).measure(Measure::Margin, SIGMA, &[5, 2]).unwrap();
    for (line, samples) in [4, SAMPLES].into_iter().enumerate() {
        let vm = Vec::from_iter((0..samples).map(|sample| rho(sample)[2] + dot(X_WATCHED, q(SIGMA, sample)[0])));
        let expected = measure_samples(Measure::Margin, &vm, samples, &[V_LIMITS], XI).unwrap();
        assert_all_close(&found.row(line).to_vec(), &expected.row(0).to_vec(), 1e-8);
    }
}

#[test]
fn the_valid_m_adds_up_the_positive_terms_of_the_curvature() {
    let expected = entries().map(|(row, side, sample)| {
        let term = |k: usize| {
            let mode = MODES.map(|inverter| inverter[k]);
            let coordinate = dot(mode, [1.0 - rho(sample)[0], 1.0 - rho(sample)[1]]);
            2.0 * dot(affine_h(row, side, sample).0, mode) * coordinate / (EIGENVALUES[k] + SIGMA).powi(3)
        };
        term(0).max(0.0) + term(1).max(0.0)
    });
    assert_all_close(&bounds(Bound::Valid { sigma_low: SIGMA }), &Vec::from_iter(expected), 1e-10);
}

#[test]
fn the_valid_m_keeps_the_surrogate_above_h() {
    for ((row, side, sample), m) in entries().zip(bounds(Bound::Valid { sigma_low: 0.9 * SIGMA })) {
        let [value, slope, _] = h(SIGMA, row, side, sample);
        for step in [-0.1, -0.01, 0.01, 0.5, 10.0].map(|share| share * SIGMA) {
            // The shortest D that moves sigma by `step` has |D|^2 = step^2 / 2.
            let surrogate = value + step * slope + m * step * step / 2.0;
            assert!(h(SIGMA + step, row, side, sample)[0] <= surrogate + 1e-14, "row {row}, side {side}, step {step}");
        }
    }
}

#[test]
fn the_papers_m_is_twice_the_positive_curvature_at_zero() {
    let expected = entries().map(|(row, side, sample)| 2.0 * h(0.0, row, side, sample)[2].max(0.0));
    assert_all_close(&bounds(Bound::Paper), &Vec::from_iter(expected), 1e-8);
}

#[test]
fn a_row_past_the_last_is_refused() {
    assert!(matches!(intervals(&[SAMPLES], XI).linearise(SIGMA, &[ROWS.len()]), Err(Error::Invalid(_))));
}
