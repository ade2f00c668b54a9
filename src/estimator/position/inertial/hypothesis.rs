//! One error-state extended Kalman filter. `docs/position.md` has the model.

use crate::estimator::position::integrator::Increment;
use crate::estimator::position::kinematic::Track;
use crate::estimator::position::pose::*;
use crate::filter::extended::{Gate, Outcome, add_scaled};
use crate::filter::kalman::Kalman;
use nalgebra::{Matrix3, SMatrix, SVector, UnitQuaternion, Vector2, Vector3};

type Covariance = SMatrix<f64, STATES, STATES>;

/// The variance of an offset that only its first measurement can tell.
pub const UNKNOWN: f64 = 1e8;

/// For each group of states: where it starts, its size, its first σ, and its random walk in √s.
const GROUPS: [(usize, usize, f64, f64); 7] = [
    (ATTITUDE, 3, 0.1, 0.0),
    (GYRO_BIAS, 3, 0.03, 1.2e-4),
    (ACCEL_BIAS, 3, 0.2, 0.003),
    (BARO_OFFSET, 1, 1e4, 0.1),
    (COMPASS_OFFSET, 1, 0.0, 0.0),
    (VELOCITY_LAG, 1, 0.07, 1e-4),
    (WHEEL_SCALE, 1, 0.03, 1e-4),
];

/// How far each bias may move while its chip is out, and the time in which as much again is added, s.
const BIAS_CHANGES: [(usize, f64); 2] = [(GYRO_BIAS, 0.003), (ACCEL_BIAS, 0.05)];
const BIAS_CHANGE_TIME: f64 = 30.0;

#[derive(Clone, Copy, Debug)]
pub struct Hypothesis {
    pub pose: Pose,
    /// Of the pose's error, which is folded into the pose after each measurement.
    pub error: Kalman<STATES>,
    pub log_weight: f64,
}

impl Hypothesis {
    pub fn new(track: &Track, orientation: UnitQuaternion<f64>, gyro_bias: Vector3<f64>) -> Self {
        let mut error = Kalman { state: SVector::zeros(), covariance: Covariance::zeros() };
        error
            .covariance
            .fixed_view_mut::<6, 6>(POSITION, POSITION)
            .copy_from(&track.belief.covariance);
        for (first, size, sigma, _) in GROUPS {
            (first..first + size).for_each(|index| error.forget(index, sigma * sigma));
        }
        let (position, velocity) = (track.position(), track.velocity());
        let pose = Pose { position, velocity, orientation, gyro_bias, ..Pose::default() };
        Self { pose, error, log_weight: 0.0 }
    }

    /// Takes over the biases of a filter that stopped `elapsed` seconds ago.
    pub fn inherit_biases(&mut self, earlier: &Self, elapsed: f64) {
        (self.pose.gyro_bias, self.pose.accel_bias) =
            (earlier.pose.gyro_bias, earlier.pose.accel_bias);
        for (first, change) in BIAS_CHANGES {
            let change = change * change * (1.0 + elapsed.abs() / BIAS_CHANGE_TIME);
            for index in first..first + 3 {
                self.error
                    .forget(index, self.variance(index).min(earlier.variance(index) + change));
            }
        }
    }

    pub fn is_finite(&self) -> bool {
        (self.pose.position + self.pose.gyro_bias + self.pose.accel_bias).norm().is_finite()
    }

    pub fn variance(&self, index: usize) -> f64 {
        self.error.covariance[(index, index)]
    }

    /// About the less certain axis.
    pub fn tilt_variance(&self) -> f64 {
        self.variance(ATTITUDE).max(self.variance(ATTITUDE + 1))
    }

    pub fn motion(&self) -> Kalman<6> {
        Kalman {
            state: Vector2::x().kronecker(&self.pose.position)
                + Vector2::y().kronecker(&self.pose.velocity),
            covariance: self.error.covariance.fixed_view::<6, 6>(POSITION, POSITION).into(),
        }
    }

    pub fn advance(&mut self, increment: &Increment) {
        let midway = self.pose.orientation * turn(0.5 * increment.rotation);
        let rotation = midway.to_rotation_matrix().into_inner();
        let push = self.pose.advance(increment);
        self.error.propagate(|matrix| transition(matrix, &rotation, push, increment.interval));
        self.add_noise(&rotation, increment);
    }

    pub fn fuse<const M: usize>(
        &mut self,
        ahead: f64,
        gate: Gate,
        model: impl Fn(&Pose) -> [Row; M],
    ) -> Outcome<M> {
        let outcome = self.error.fuse(&model(&self.pose.after(ahead)), gate);
        self.pose.correct(&self.error.state);
        self.error.state.fill(0.0);

        outcome
    }

    /// The same filter with the body, and so all its errors, turned about the vertical.
    pub fn turned(&self, yaw: f64) -> Self {
        let rotation = turn(Vector3::z() * yaw);
        let matrix = rotation.to_rotation_matrix().into_inner();
        let mut turned = *self;
        turned.pose.orientation = rotation * self.pose.orientation;
        turned.error.propagate(|covariance| {
            for first in [POSITION, VELOCITY, ATTITUDE] {
                let block = covariance.fixed_columns::<3>(first) * matrix.transpose();
                covariance.fixed_columns_mut::<3>(first).copy_from(&block);
            }
        });
        turned
    }

    /// Keeps the heading's variance within `most`, and its correlations as they are.
    pub fn limit_yaw_variance(&mut self, most: f64) {
        let factor = (most / self.variance(YAW)).sqrt();
        if factor < 1.0 {
            self.error.covariance.column_mut(YAW).scale_mut(factor);
            self.error.covariance.row_mut(YAW).scale_mut(factor);
        }
    }

    fn add_noise(&mut self, rotation: &Matrix3<f64>, increment: &Increment) {
        let on_map = |variances: &Vector3<f64>| {
            rotation * Matrix3::from_diagonal(variances) * rotation.transpose()
        };
        let (speed, dt) = (on_map(&increment.push_variance), increment.interval);
        let covariance = &mut self.error.covariance;
        for (row, column, noise) in [
            (POSITION, POSITION, speed * (dt * dt / 3.0)),
            (POSITION, VELOCITY, speed * (dt / 2.0)),
            (VELOCITY, POSITION, speed * (dt / 2.0)),
            (VELOCITY, VELOCITY, speed),
            (ATTITUDE, ATTITUDE, on_map(&increment.rotation_variance)),
        ] {
            let mut block = covariance.fixed_view_mut::<3, 3>(row, column);
            block += noise;
        }
        for (first, size, _, walk) in GROUPS {
            (first..first + size).for_each(|index| covariance[(index, index)] += walk * walk * dt);
        }
    }
}

/// Multiplies `matrix` by the transposed Jacobian of [`Pose::advance`].
///
/// Attitude is stepped in two halves around velocity, and position in two halves around both,
/// which makes the Jacobian good to second order.
pub fn transition(
    matrix: &mut Covariance,
    rotation: &Matrix3<f64>,
    push: Option<Vector3<f64>>,
    dt: f64,
) {
    let columns = &mut matrix.data.0;
    let mut add = |to: usize, from: usize, block: &Matrix3<f64>| {
        let (early, late) = columns.split_at_mut(from);
        for (row, sum) in early[to..to + 3].iter_mut().enumerate() {
            for (column, term) in late[..3].iter().enumerate() {
                if block[(row, column)] != 0.0 {
                    add_scaled(sum, term, block[(row, column)]);
                }
            }
        }
    };
    let (half_step, half_drift) = (Matrix3::identity() * (dt / 2.0), rotation * (-dt / 2.0));
    add(POSITION, VELOCITY, &half_step);
    add(ATTITUDE, GYRO_BIAS, &half_drift);
    if let Some(push) = push {
        add(VELOCITY, ATTITUDE, &-push.cross_matrix());
        add(VELOCITY, ACCEL_BIAS, &(rotation * -dt));
    }
    add(ATTITUDE, GYRO_BIAS, &half_drift);
    add(POSITION, VELOCITY, &half_step);
}
