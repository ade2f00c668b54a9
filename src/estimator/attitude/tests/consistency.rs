//! The NEES test: over many seeded runs, is the reported covariance that of the real errors?
//!
//! The body is carried about at random, and its sensors have the errors that the filter allows for.

use super::*;
use crate::estimator::attitude::quaternion::*;
use crate::geo::GRAVITY;

const STEP: f64 = 0.02;
const RUNS: u64 = 100;
/// When the errors are looked at, s.
const INSTANTS: [f64; 3] = [30.0, 60.0, 90.0];

/// A first-order Gauss-Markov process.
struct Wander {
    value: Vector3<f64>,
    sigma: f64,
    decay: f64,
}

impl Wander {
    fn new(sigma: f64, time_constant: f64, random: &mut Pcg64) -> Self {
        Self { value: normal(random) * sigma, sigma, decay: (-STEP / time_constant).exp() }
    }

    fn next(&mut self, random: &mut Pcg64) -> Vector3<f64> {
        let kick = self.sigma * (1.0 - self.decay.powi(2)).sqrt();
        self.value = self.value * self.decay + normal(random) * kick;
        self.value
    }
}

/// The error and its reported covariance at each of the instants.
fn run(seed: u64) -> Vec<(Vector3<f64>, nalgebra::Matrix3<f64>)> {
    let random = &mut Pcg64::seed_from_u64(seed);
    let (mut spin, mut turning) = (Wander::new(0.7, 1.0, random), Vector3::zeros());
    let (mut pace, mut velocity) = (Wander::new(0.6, 2.0, random), Vector3::zeros());
    // A building: the field turns slowly from north, and has bumps that pass in seconds.
    let mut deviation = Wander::new(DEVIATION_SIGMA, DEVIATION_TIME, random);
    let mut bumps = Wander::new(0.12 * FIELD.y, 3.0, random);
    let (scale, force_bias) = (normal(random) * SCALE_SIGMA, normal(random) * FORCE_BIAS_SIGMA);
    let mut bias = normal(random) * BIAS_SIGMA;
    let mut attitude = UnitQuaternion::from_scaled_axis(normal(random) * 2.0);

    let mut filter = filter_of(Kind::Quaternion);
    let mut errors = Vec::new();
    for index in 0..=(INSTANTS[2] / STEP).round() as u32 {
        let time = f64::from(index) * STEP;
        turning += (spin.next(random) - turning) * 0.2;
        attitude *= UnitQuaternion::from_scaled_axis(turning * STEP);
        let acceleration = (pace.next(random) - velocity) / 0.2;
        velocity += acceleration * STEP;
        bias += normal(random) * BIAS_WALK * STEP.sqrt();
        let noise = (GYRO_NOISE + GYRO_NOISE_PER_RATE * turning.norm()) / STEP.sqrt();
        let gyro = turning + turning.component_mul(&scale) + bias + normal(random) * noise;
        let force = attitude.inverse() * (acceleration + Vector3::z() * GRAVITY) + force_bias;
        let turn = UnitQuaternion::from_euler_angles(0.0, 0.0, deviation.next(random).z);
        let field = attitude.inverse() * turn * (FIELD + bumps.next(random));
        let sample = Sample {
            gyro: Some(gyro.into()),
            accel: Some((force + normal(random) * 0.03).into()),
            mag: Some((field + normal(random) * 0.3).into()),
            ..Sample::at(time)
        };
        let estimate = filter.estimate_after(&sample).unwrap();
        if INSTANTS.iter().any(|instant| (time - instant).abs() < STEP / 2.0) {
            let error = (attitude * estimate.orientation.inverse()).scaled_axis();
            errors.push((error, estimate.covariance.unwrap()));
        }
    }
    errors
}

#[test]
fn the_reported_covariance_passes_the_nees_test() {
    let runs: Vec<_> = (0..RUNS).map(run).collect();
    for (index, instant) in INSTANTS.into_iter().enumerate() {
        let (mut nees, mut mean) = (0.0, Vector3::zeros());

        for (error, covariance) in runs.iter().map(|run| run[index]) {
            nees += error.dot(&(covariance.try_inverse().unwrap() * error)) / RUNS as f64;
            let normalised = error.component_div(&covariance.diagonal().map(f64::sqrt));
            mean += normalised / RUNS as f64;
        }
        println!("NEES at {instant} s: {nees:.2}");
        // The 99 % interval of chi-square with 300 degrees of freedom, over the 100 runs.
        assert!((2.41..3.67).contains(&nees), "{nees} at {instant} s");
        assert!(mean.amax() < 3.3 / (RUNS as f64).sqrt(), "biased: {mean} at {instant} s");
    }
}
