//! Every Jacobian against finite differences.

use crate::estimator::position::aiding::beacon::{Reading, Sighting};
use crate::estimator::position::aiding::gnss::LocalFix;
use crate::estimator::position::aiding::{barometer, compass, steady, wheel};
use crate::estimator::position::inertial::hypothesis::transition;
use crate::estimator::position::integrator::Increment;
use crate::estimator::position::pose::*;
use nalgebra::{SMatrix, SVector, UnitQuaternion, Vector2, Vector3};

const STEP: f64 = 1e-6;

fn pose() -> Pose {
    Pose {
        position: Vector3::new(3.0, -2.0, 1.0),
        velocity: Vector3::new(4.0, 1.0, -0.5),
        orientation: UnitQuaternion::from_euler_angles(0.3, -0.4, 2.0),
        gyro_bias: Vector3::new(0.01, -0.02, 0.03),
        accel_bias: Vector3::new(0.1, 0.2, -0.1),
        baro_offset: 12.0,
        compass_offset: 0.1,
        velocity_lag: 0.1,
        wheel_scale: 0.02,
        rate: Vector3::new(0.2, -0.1, 0.5),
        acceleration: Vector3::new(1.0, -2.0, 0.3),
        trend: Vector3::new(0.1, 0.05, 0.0),
    }
}

fn nudged(index: usize, step: f64) -> Pose {
    let mut pose = pose();
    pose.correct(&SVector::ith(index, step));
    pose
}

#[track_caller]
fn check(states: std::ops::Range<usize>, model: impl Fn(&Pose) -> Row) {
    for index in states {
        let slope = (model(&nudged(index, -STEP)).residual - model(&nudged(index, STEP)).residual)
            / (2.0 * STEP);
        let claimed = model(&pose()).jacobian[index];
        assert!((slope - claimed).abs() < 1e-6, "state {index}: {claimed} against {slope}");
    }
}

#[test]
fn of_each_measurement() {
    let fix = LocalFix { antenna: Vector3::new(0.5, -0.3, 0.8), ..LocalFix::default() };
    let sighting =
        Sighting { index: 0, beacon: Vector3::new(-4.0, 3.0, 2.5), range: None, bearing: None };
    let reading = Reading { value: 1.0, sigma: 0.1 };
    for axis in 0..2 {
        check(0..STATES, |pose| fix.position_rows(pose)[axis]);
        check(0..STATES, |pose| fix.velocity_rows(pose, Vector2::zeros())[axis]);
        check(0..STATES, |pose| wheel::sideslip_rows(pose)[axis]);
        check(0..STATES, |pose| steady::rows(pose, 1.0)[axis]);
    }
    check(0..STATES, |pose| wheel::Speed { forward: 3.0, sigma: 0.1 }.row(pose));
    check(0..STATES, |pose| sighting.range_row(pose, reading));
    check(0..STATES, |pose| sighting.bearing_row(pose, reading));
    check(0..STATES, |pose| barometer::row(pose, 10.0));
    // The compass's leaves tilt out on purpose.
    check(YAW..STATES, |pose| compass::row(pose, Vector3::new(20.0, 5.0, -40.0), 0.1, 1.0));
}

#[test]
fn of_the_strapdown_step() {
    let interval = 0.04;
    let increment = Increment {
        interval,
        rotation: pose().rate * interval,
        push: Some(Vector3::new(1.0, -2.0, 9.0) * interval),
        map_scale: 1.0,
        ..Increment::default()
    };
    let advanced = |mut pose: Pose| (pose.advance(&increment), pose);
    let (push, centre) = advanced(pose());
    let midway = (pose().orientation * turn(0.5 * increment.rotation)).to_rotation_matrix();
    let mut transposed = SMatrix::identity();
    transition(&mut transposed, midway.matrix(), push.map(|push| -push.cross_matrix()), interval);

    for index in 0..BARO_OFFSET {
        let (_, moved) = advanced(nudged(index, STEP));
        let changes = [
            moved.position - centre.position,
            moved.velocity - centre.velocity,
            (moved.orientation * centre.orientation.inverse()).scaled_axis(),
            moved.gyro_bias - centre.gyro_bias,
            moved.accel_bias - centre.accel_bias,
        ];
        for (state, change) in changes.iter().flatten().enumerate() {
            let (slope, claimed) = (change / STEP, transposed[(index, state)]);
            assert!(
                (slope - claimed).abs() < 2e-4,
                "{state} by {index}: {claimed} against {slope}"
            );
        }
    }
}

#[test]
fn the_quick_turn_is_the_exact_one() {
    for angle in [0.0, 0.01, 0.099, 0.2, 3.0] {
        let rotation = Vector3::new(0.6, 0.0, -0.8) * angle;
        assert!(
            (turn(rotation).coords - UnitQuaternion::from_scaled_axis(rotation).coords).norm()
                < 1e-10
        );
    }
}
