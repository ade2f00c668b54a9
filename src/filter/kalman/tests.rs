use super::*;
use nalgebra::{Matrix1, Matrix1x2, Matrix2, Vector1, Vector2};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

const NO_GATE: f64 = f64::INFINITY;
const FIRST_STATE: Matrix1x2<f64> = Matrix1x2::new(1.0, 0.0);

#[track_caller]
fn assert_near<const R: usize, const C: usize>(
    actual: SMatrix<f64, R, C>,
    expected: SMatrix<f64, R, C>,
) {
    assert!((actual - expected).amax() < 1e-6, "{actual} is not {expected}");
}

/// Measures the first of two states.
fn measure(belief: &mut Kalman<2>, measured: f64, noise: f64) -> Innovation<1> {
    belief.correct(
        Vector1::new(measured - belief.state.x),
        &FIRST_STATE,
        &Matrix1::new(noise),
        NO_GATE,
    )
}

fn gain(belief: &Kalman<2>, noise: f64) -> Vector2<f64> {
    let mut probe = Kalman { state: Vector2::zeros(), ..*belief };
    measure(&mut probe, 1.0, noise);
    probe.state
}

/// The transition of a value and its rate, and how an acceleration enters them.
fn kinematics(interval: f64) -> (Matrix2<f64>, Vector2<f64>) {
    (Matrix2::new(1.0, interval, 0.0, 1.0), Vector2::new(interval * interval / 2.0, interval))
}

#[test]
fn one_step_gives_the_worked_values() {
    let mut belief =
        Kalman { state: Vector2::new(0.0, 5.0), covariance: Matrix2::new(0.01, 0.0, 0.0, 1.0) };
    belief.predict(
        &kinematics(0.5).0,
        &(Vector2::new(0.0, 0.5) * -2.0),
        &(Matrix2::identity() * 0.1),
    );
    assert_near(belief.state, Vector2::new(2.5, 4.0));
    assert_near(belief.covariance, Matrix2::new(0.36, 0.5, 0.5, 1.1));
    assert_near(gain(&belief, 0.05), Vector2::new(0.878049, 1.219512));

    let innovation = measure(&mut belief, 2.2, 0.05);
    assert_near(innovation.covariance, Matrix1::new(0.41));
    assert_near(belief.state, Vector2::new(2.236585, 3.634146));
    assert_near(belief.covariance, Matrix2::new(0.043902, 0.060976, 0.060976, 0.490244));
}

#[test]
fn two_sensors_give_the_product_of_their_gaussians() {
    let fuse = |noise: f64| {
        let mut belief = Kalman { state: Vector1::new(10.0), covariance: Matrix1::new(4.0) };
        belief.correct(
            Vector1::new(13.0 - 10.0),
            &Matrix1::identity(),
            &Matrix1::new(noise),
            NO_GATE,
        );
        Vector2::new(belief.state.x, belief.covariance.x)
    };
    for noise in [0.5, 4.0, 100.0] {
        let variance = 1.0 / (1.0 / 4.0 + 1.0 / noise);
        assert_near(fuse(noise), Vector2::new(variance * (10.0 / 4.0 + 13.0 / noise), variance));
        assert!(fuse(noise).y < noise.min(4.0));
    }
    assert_near(fuse(1e-12), Vector2::new(13.0, 0.0));
    assert_near(fuse(1e12), Vector2::new(10.0, 4.0));
}

/// Tracks a body from 0 m and 5 m/s that accelerates at random by 2 m/s², seen to 20 m once a
/// second. Gives the belief, the truth and the last innovation.
fn track(seed: u64) -> (Kalman<2>, Vector2<f64>, Innovation<1>) {
    let mut random = Pcg64::seed_from_u64(seed);
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    let (transition, entry) = kinematics(1.0);
    let mut truth = Vector2::new(0.0, 5.0);
    let mut belief = Kalman { state: Vector2::zeros(), covariance: Matrix2::identity() * 400.0 };
    let steps = (0..100).map(|_| {
        truth = transition * truth + entry * 2.0 * normal();
        belief.predict(&transition, &Vector2::zeros(), &(entry * entry.transpose() * 4.0));
        measure(&mut belief, truth.x + 20.0 * normal(), 400.0)
    });
    let innovation = steps.fold(None, |_, innovation| Some(innovation)).unwrap();
    (belief, truth, innovation)
}

#[test]
fn tracking_converges_to_the_riccati_solution() {
    // For this model it has a closed form, in Kalata's tracking index of 2 / 20: α and β are the
    // gains 0.36 and 0.08, and the velocity's variance is β(α − β/2)/(1 − α) of the measurement's.
    let expected = Matrix2::new(0.36, 0.08, 0.08, 0.08 * (0.36 - 0.04) / 0.64) * 400.0;
    assert_near(track(1).0.covariance, expected);
}

#[test]
fn tracking_is_unbiased_and_consistent_and_recovers_the_velocity() {
    const RUNS: f64 = 1000.0;
    let (mut mean, mut nees, mut nis, mut squared_miss, mut squared_speed) =
        (Vector2::zeros(), 0.0, 0.0, 0.0, 0.0);
    for seed in 0..RUNS as u64 {
        let (belief, truth, innovation) = track(seed);
        let error = belief.state - truth;
        mean += error / RUNS;
        nees += error.dot(&(belief.covariance.try_inverse().unwrap() * error)) / RUNS;
        nis += innovation.value.x.powi(2) / innovation.covariance.x / RUNS;
        squared_miss += error.y.powi(2);
        squared_speed += truth.y.powi(2);
    }
    // Three standard errors of the mean, and the 99 % intervals of chi-square.
    assert!(mean.x.abs() < 3.0 * 12.0 / RUNS.sqrt() && mean.y.abs() < 3.0 * 4.0 / RUNS.sqrt());
    assert!((1.841..2.167).contains(&nees), "{nees}");
    assert!((0.889..1.119).contains(&nis), "{nis}");
    assert!(squared_miss < squared_speed / 20.0);
}

#[test]
fn the_gate_keeps_out_outliers_and_nans() {
    let prior = Kalman { state: Vector2::zeros(), covariance: Matrix2::identity() * 3.0 };
    for (value, fused) in [(5.9, true), (-6.1, false), (f64::NAN, false)] {
        let mut belief = prior;
        let innovation = belief.correct(Vector1::new(value), &FIRST_STATE, &Matrix1::new(1.0), 3.0);
        assert_eq!((innovation.fused, belief != prior), (fused, fused));
    }
}

#[test]
fn the_joseph_form_stays_positive_where_the_short_form_rounds_to_zero() {
    let mut belief = Kalman { state: Vector2::zeros(), covariance: Matrix2::identity() * 1e9 };
    for _ in 0..1000 {
        belief.predict(&kinematics(0.01).0, &Vector2::zeros(), &(Matrix2::identity() * 1e-3));
        measure(&mut belief, 0.0, 1e-9);
        let covariance = belief.covariance;
        assert!(covariance.cholesky().is_some());
        assert!((covariance.m12 - covariance.m21).abs() <= 1e-9 * covariance.amax());
    }
}

#[test]
fn an_acceleration_as_the_input_moves_angle_and_rate_exactly() {
    let (transition, entry) = kinematics(0.01);
    let mut belief = Kalman { state: Vector2::new(1.0, -2.0), covariance: Matrix2::zeros() };
    (0..300).for_each(|_| belief.predict(&transition, &(entry * 4.0), &Matrix2::zeros()));
    assert_near(belief.state, Vector2::new(1.0 - 2.0 * 3.0 + 4.0 * 9.0 / 2.0, -2.0 + 4.0 * 3.0));
}

#[test]
fn van_loan_agrees_with_the_closed_forms() {
    let dt: f64 = 0.3;
    let (transition, noise) =
        discretise(&Matrix2::new(0.0, 1.0, 0.0, 0.0), &Matrix2::new(0.0, 0.0, 0.0, 2.0), dt);
    assert_near(transition, kinematics(dt).0);
    assert_near(noise, Matrix2::new(dt.powi(3) / 3.0, dt * dt / 2.0, dt * dt / 2.0, dt) * 2.0);

    // A Gauss-Markov error of variance 9 and time constant 2.
    let (decay, noise) = discretise(&Matrix1::new(-0.5), &Matrix1::new(9.0), dt);
    assert_near(decay, Matrix1::new((-dt / 2.0).exp()));
    assert_near(noise, Matrix1::new(9.0 * (1.0 - decay.x.powi(2))));
}
