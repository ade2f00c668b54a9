use super::*;
use nalgebra::{Matrix2, Matrix4, Vector4};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use std::f64::consts::PI;

const OPEN: Gate = Gate::new(f64::INFINITY, f64::INFINITY);

fn belief() -> Kalman<2> {
    Kalman { state: Vector2::new(2.5, 4.0), covariance: Matrix2::new(0.36, 0.5, 0.5, 1.1) }
}

fn position(residual: f64) -> [Linearised<2>; 1] {
    [Linearised::new(residual, 0.05).by(0, [1.0])]
}

#[test]
fn on_a_linear_model_it_is_the_linear_filter() {
    let (mut linear, mut extended) = (belief(), belief());
    let transition = Matrix2::new(1.0, 0.5, -0.1, 0.9);
    linear.predict(&transition, &Vector2::zeros(), &Matrix2::zeros());
    extended.state = transition * extended.state;
    extended.propagate(|matrix| *matrix *= transition.transpose());

    let (observation, noise) =
        (Matrix2::new(1.0, 0.0, 0.3, 2.0), Matrix2::new(0.05, 0.0, 0.0, 0.2));
    linear.correct(Vector2::new(-0.3, 0.7), &observation, &noise, f64::INFINITY);
    extended.fuse(&[position(-0.3)[0], Linearised::new(0.7, 0.2).by(0, [0.3, 2.0])], OPEN);
    assert!((linear.state - extended.state).norm() < 1e-12);
    assert!((linear.covariance - extended.covariance).norm() < 1e-12);
}

#[test]
fn past_the_soft_gate_the_variance_grows_with_the_square_of_the_surprise() {
    let (sigma, mut softened) = (0.41f64.sqrt(), belief());
    assert!(softened.fuse(&position(6.0 * sigma), Gate::new(3.0, 10.0)).fused);
    assert!((softened.state.x - 2.5 - 0.36 / (0.41 * 4.0) * 6.0 * sigma).abs() < 1e-12);
}

#[test]
fn past_the_hard_gate_or_with_nan_nothing_changes() {
    for residual in [100.0, f64::NAN] {
        let mut kept = belief();
        assert!(!kept.fuse(&position(residual), Gate::new(3.0, 10.0)).fused);
        assert_eq!(kept, belief());
    }
}

#[test]
fn what_may_be_an_outlier_gives_the_moments_of_both_cases() {
    let (mut trusting, mut wary) = (belief(), belief());
    let surprise = trusting.fuse(&position(1.6), OPEN).worst();
    // As likely to be an outlier as not.
    let clutter = (-0.5 * surprise.sigmas().powi(2)).exp() / (TAU * surprise.variance).sqrt();
    wary.fuse(&position(1.6), Gate { clutter, ..OPEN });
    let half = (trusting.state - belief().state) / 2.0;
    let covariance = (trusting.covariance + belief().covariance) / 2.0 + half * half.transpose();
    assert!((wary.state - belief().state - half).norm() < 1e-12);
    assert!((wary.covariance - covariance).norm() < 1e-12);
}

#[test]
fn the_gradients_of_range_and_bearing_match_finite_differences() {
    for point in [Vector2::new(3.0, 4.0), Vector2::new(-20.0, 0.5), Vector2::new(0.1, -0.2)] {
        for measure in [range, bearing] {
            for axis in 0..2 {
                let step = Vector2::ith(axis, 1e-6);
                let slope =
                    (measure(point + step).unwrap().0 - measure(point - step).unwrap().0) / 2e-6;
                assert!((slope - measure(point).unwrap().1[axis]).abs() < 1e-6);
            }
        }
    }
    assert!(range(Vector2::zeros()).is_none() && bearing(Vector2::zeros()).is_none());
}

/// The state is (x, ẋ, y, ẏ), and the target crosses the bearing's seam at ±π.
#[test]
fn it_tracks_by_range_and_bearing() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let transition = Matrix2::identity().kronecker(&Matrix2::new(1.0, 0.1, 0.0, 1.0));
    let mut truth = Vector4::new(-20.0, 0.2, 10.0, -1.0);
    let mut filter =
        Kalman { state: Vector4::new(-19.0, 0.0, 9.0, 0.0), covariance: Matrix4::identity() };
    for _ in 0..200 {
        truth = transition * truth;
        filter.predict(&transition, &Vector4::zeros(), &(Matrix4::identity() * 1e-6));
        let [seen, guessed] = [truth, filter.state].map(|state| Vector2::new(state.x, state.z));
        let rows = [(range as fn(_) -> _, 0.1), (bearing, 0.01)].map(|(measure, sigma)| {
            let measured =
                measure(seen).unwrap().0 + sigma * random.sample::<f64, _>(StandardNormal);
            let (predicted, gradient) = measure(guessed).unwrap();
            let residual = (measured - predicted + PI).rem_euclid(TAU) - PI;
            Linearised::new(residual, sigma * sigma).by(0, [gradient.x, 0.0, gradient.y])
        });
        assert!(filter.fuse(&rows, Gate::new(3.0, 5.0)).fused);
    }
    assert!((filter.state - truth).norm() < 0.1, "{}", filter.state);
}
