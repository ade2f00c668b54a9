//! One error-state extended Kalman filter. `docs/position.md` has the model.

use crate::estimator::position::integrator::Increment;
use crate::estimator::position::kinematic::Track;
use crate::estimator::position::pose::*;
use crate::filter::extended::{Gate, Outcome, add_scaled};
use crate::filter::kalman::Kalman;
use nalgebra::{Matrix3, Rotation2, SMatrix, SVector, UnitQuaternion, Vector2, Vector3};

type Covariance = SMatrix<f64, STATES, STATES>;

/// The variance of an offset that only its first measurement can tell.
pub const UNKNOWN: f64 = 1e8;

/// The accelerometer's bias to expect, m/s², and its random walk for each √s.
const ACCEL_BIAS_SIGMA: f64 = 0.2;
const ACCEL_BIAS_WALK: f64 = 0.003;
/// A lasting acceleration is real from this many σ of the accelerometer's noise, and this many m/s².
const REAL_ACCELERATION: (f64, f64) = (3.0, 0.02);

/// For each group of states: where it starts, its size, its first σ, and its random walk in √s.
const GROUPS: [(usize, usize, f64, f64); 7] = [
    (ATTITUDE, 3, 0.1, 0.0),
    (GYRO_BIAS, 3, 0.03, 1.2e-4),
    (ACCEL_BIAS, 3, ACCEL_BIAS_SIGMA, ACCEL_BIAS_WALK),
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
        let coupling = push.map(|push| {
            let mut coupling = -push.cross_matrix();
            coupling.column_mut(2).scale_mut(self.significance(increment));
            coupling
        });
        self.error.propagate(|matrix| transition(matrix, &rotation, coupling, increment.interval));
        self.add_noise(&rotation, increment);
    }

    /// Lets the accelerometer's bias fade towards zero over `interval`, as fast as keeps its σ from
    /// outgrowing the first. Until the robot turns, nothing else stops it from taking the tilt along.
    pub fn fade_accel_bias(&mut self, interval: f64) {
        let factor = (-0.5 * (ACCEL_BIAS_WALK / ACCEL_BIAS_SIGMA).powi(2) * interval).exp();
        self.pose.accel_bias *= factor;
        self.error.covariance.fixed_columns_mut::<3>(ACCEL_BIAS).scale_mut(factor);
        self.error.covariance.fixed_rows_mut::<3>(ACCEL_BIAS).scale_mut(factor);
    }

    pub fn fuse<const M: usize>(
        &mut self,
        ahead: f64,
        gate: Gate,
        model: impl Fn(&Pose) -> [Row; M],
    ) -> Outcome<M> {
        let outcome = self.error.fuse(&model(&self.pose.after(ahead)), gate);
        self.pose.correct(&self.error.state);
        self.turn_tilt_error(self.error.state[YAW]);
        self.error.state.fill(0.0);
        outcome
    }

    /// The tilt's error turns with a corrected heading. Otherwise the correction would pass for a
    /// turn of the body, which tells the tilt from the accelerometer's bias.
    fn turn_tilt_error(&mut self, yaw: f64) {
        let (rotation, covariance) = (Rotation2::new(yaw).into_inner(), &mut self.error.covariance);
        let columns = covariance.fixed_columns::<2>(ATTITUDE) * rotation.transpose();
        let corner = rotation * columns.fixed_rows::<2>(ATTITUDE);
        covariance.fixed_columns_mut::<2>(ATTITUDE).copy_from(&columns);
        covariance.fixed_rows_mut::<2>(ATTITUDE).copy_from(&columns.transpose());
        covariance.fixed_view_mut::<2, 2>(ATTITUDE, ATTITUDE).copy_from(&corner);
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

    /// Turns the body and its velocity about the vertical, and leaves both in doubt by `sigma` at least.
    pub fn realign(&mut self, yaw: f64, sigma: f64) {
        *self = self.turned(yaw);
        self.pose.velocity = turn(Vector3::z() * yaw) * self.pose.velocity;
        let mut together = SVector::<f64, STATES>::zeros();
        together[YAW] = 1.0;
        together.fixed_rows_mut::<3>(VELOCITY).copy_from(&Vector3::z().cross(&self.pose.velocity));
        let lacking = (sigma * sigma - self.variance(YAW)).max(0.0);
        self.error.covariance += together * together.transpose() * lacking;
    }

    /// Keeps the heading's variance within `most`, and its correlations as they are.
    pub fn limit_yaw_variance(&mut self, most: f64) {
        let factor = (most / self.variance(YAW)).sqrt();
        if factor < 1.0 {
            self.error.covariance.column_mut(YAW).scale_mut(factor);
            self.error.covariance.row_mut(YAW).scale_mut(factor);
        }
    }

    /// The share of the horizontal acceleration that is real. Only that reveals the heading; a filter
    /// that took noise for it would grow sure of any heading while it is parked.
    fn significance(&self, increment: &Increment) -> f64 {
        let (sigmas, least) = REAL_ACCELERATION;
        let noise =
            sigmas * sigmas * increment.vibration[1] / (2.0 * TREND_SMOOTHING) + least * least;
        (1.0 - noise / self.pose.trend.xy().norm_squared()).max(0.0)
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

/// Multiplies `matrix` by the transposed Jacobian of [`Pose::advance`]. `coupling` is the velocity
/// that an error of attitude adds, if the force was measured.
///
/// Attitude is stepped in two halves around velocity, and position in two halves around both,
/// which makes the Jacobian good to second order.
pub fn transition(
    matrix: &mut Covariance,
    rotation: &Matrix3<f64>,
    coupling: Option<Matrix3<f64>>,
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
    if let Some(coupling) = coupling {
        add(VELOCITY, ATTITUDE, &coupling);
        add(VELOCITY, ACCEL_BIAS, &(rotation * -dt));
    }
    add(ATTITUDE, GYRO_BIAS, &half_drift);
    add(POSITION, VELOCITY, &half_step);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn level() -> Hypothesis {
        let track = Track::near(0.0, Vector3::zeros(), 1.0, 1.0);
        Hypothesis::new(&track, UnitQuaternion::identity(), Vector3::zeros())
    }

    #[test]
    fn in_a_day_the_accelerometers_bias_grows_no_less_certain_than_it_began() {
        let mut filter = level();
        for _ in 0..8640 {
            filter.add_noise(
                &Matrix3::identity(),
                &Increment { interval: 10.0, ..Default::default() },
            );
            filter.fade_accel_bias(10.0);
        }
        assert!((filter.variance(ACCEL_BIAS).sqrt() - ACCEL_BIAS_SIGMA).abs() < 1e-3);
    }

    #[test]
    fn a_corrected_heading_leaves_the_same_tilt_in_doubt_in_the_body() {
        let mut filter = level();
        filter.error.covariance[(ATTITUDE, ACCEL_BIAS + 1)] = 0.01;
        filter.error.covariance[(ACCEL_BIAS + 1, ATTITUDE)] = 0.01;
        filter.fuse(0.0, Gate::new(9.0, 9.0), |_| [Row::new(0.3, 1e-9).by(YAW, [1.0])]);
        let on_map =
            filter.error.covariance.fixed_view::<3, 1>(ATTITUDE, ACCEL_BIAS + 1).into_owned();
        let in_body = filter.pose.orientation.inverse_transform_vector(&on_map);
        assert!((filter.pose.orientation.angle() - 0.3).abs() < 1e-6);
        assert!((in_body - Vector3::x() * 0.01).norm() < 1e-9, "{in_body}");
    }
}
