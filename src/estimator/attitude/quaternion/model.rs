//! The error-state Kalman filter: its nine states, how they move, and what observes them.
//!
//! Errors are turns about the axes of the level frame, whose z is up and whose x is wherever the
//! gyro has left it. The heading is kept apart, as the turn from that frame to east-north-up, so no
//! correction of it can move the tilt. `docs/attitude.md` has the equations.

use crate::geo::{GRAVITY, wrap_angle};
use nalgebra::{Matrix3, SMatrix, SVector, Vector2, Vector3};

/// Where each state starts in the error vector.
const TILT: usize = 0;
const HEADING: usize = 2;
const BIAS: usize = 3;
const VELOCITY: usize = 6;
const DEVIATION: usize = 8;

/// Angle random walk of a gyro that hardly turns, rad/√s.
pub const GYRO_NOISE: f64 = 0.002;
/// What each rad/s adds to it, for errors of scale and alignment, √s.
pub const GYRO_NOISE_PER_RATE: f64 = 0.004;
/// Random walk of the gyro's bias, rad/s/√s.
pub const BIAS_WALK: f64 = 3e-5;
/// The bias to expect of a gyro whose offset is not plain to see, rad/s.
pub const BIAS_SIGMA: f64 = 0.01;
/// Random walk of the velocity, m/s/√s.
pub const FORCE_NOISE: f64 = 0.02;
/// The velocity to expect at the start, m/s.
const VELOCITY_SIGMA: f64 = 0.5;
/// How far the local field points from magnetic north, rad.
pub const DEVIATION_SIGMA: f64 = 0.04;
/// How long that deviation lasts, s.
pub const DEVIATION_TIME: f64 = 10.0;
/// The variance of a heading that is not known, rad².
const UNKNOWN_HEADING: f64 = 3.0;

type Vector9 = SVector<f64, 9>;
type Matrix9 = SMatrix<f64, 9, 9>;

/// A measurement less its prediction, and the variance expected of that.
#[derive(Clone, Copy)]
pub struct Residual {
    pub value: f64,
    pub variance: f64,
}

pub struct Model {
    /// From the level frame to east-north-up, rad.
    pub heading: f64,
    /// In the body frame, rad/s.
    pub bias: Vector3<f64>,
    /// In the level frame, m/s.
    pub velocity: Vector2<f64>,
    /// The compass's slow error, rad.
    deviation: f64,
    /// The correction that the caller has yet to apply to the attitude, rad.
    tilt: Vector2<f64>,
    covariance: Matrix9,
}

impl Default for Model {
    fn default() -> Self {
        let mut model = Self {
            heading: 0.0,
            bias: Vector3::zeros(),
            velocity: Vector2::zeros(),
            deviation: 0.0,
            tilt: Vector2::zeros(),
            covariance: Matrix9::zeros(),
        };
        model.restart_bias(Vector3::zeros(), &(Matrix3::identity() * BIAS_SIGMA.powi(2)));
        model.restart_tilt(1.0);
        model.restart_heading(0.0);
        model
    }
}

impl Model {
    pub fn restart_tilt(&mut self, sigma: f64) {
        self.velocity = Vector2::zeros();
        for axis in 0..2 {
            self.forget(TILT + axis, sigma * sigma);
            self.forget(VELOCITY + axis, VELOCITY_SIGMA.powi(2));
        }
    }

    pub fn restart_heading(&mut self, heading: f64) {
        (self.heading, self.deviation) = (heading, 0.0);
        self.forget(HEADING, UNKNOWN_HEADING);
        self.forget(DEVIATION, DEVIATION_SIGMA.powi(2));
    }

    pub fn restart_bias(&mut self, bias: Vector3<f64>, covariance: &Matrix3<f64>) {
        self.bias = bias;
        (BIAS..BIAS + 3).for_each(|index| self.forget(index, 0.0));
        self.covariance.fixed_view_mut::<3, 3>(BIAS, BIAS).copy_from(covariance);
    }

    fn forget(&mut self, index: usize, variance: f64) {
        self.covariance.row_mut(index).fill(0.0);
        self.covariance.column_mut(index).fill(0.0);
        self.covariance[(index, index)] = variance;
    }

    /// Allows for an unseen turn about any axis.
    pub fn doubt_attitude(&mut self, variance: f64) {
        (TILT..=HEADING).for_each(|index| self.covariance[(index, index)] += variance);
    }

    /// Moves on by `duration`, in which the body's mean attitude was `rotation`, it turned at
    /// `rate`, and the accelerometer added `impulse` to the velocity.
    pub fn predict(
        &mut self,
        rotation: &Matrix3<f64>,
        rate: f64,
        impulse: Vector2<f64>,
        duration: f64,
    ) {
        // The linear form of exp(−duration/τ); no period is longer than a fraction of τ.
        let decay = 1.0 - duration / DEVIATION_TIME;
        self.velocity += impulse;
        self.deviation *= decay;

        // F·P·Fᵀ in two passes over the columns, since F is mostly the identity.
        let turn = rotation * -duration;
        times_transition(&mut self.covariance, &turn, duration, decay);
        self.covariance = self.covariance.transpose();
        times_transition(&mut self.covariance, &turn, duration, decay);

        let attitude = (GYRO_NOISE + GYRO_NOISE_PER_RATE * rate).powi(2) * duration;
        let bias = BIAS_WALK.powi(2) * duration;
        let velocity = FORCE_NOISE.powi(2) * duration;
        let deviation = DEVIATION_SIGMA.powi(2) * (1.0 - decay * decay);
        let noise = [attitude, attitude, attitude, bias, bias, bias, velocity, velocity, deviation];
        for (index, noise) in noise.into_iter().enumerate() {
            self.covariance[(index, index)] += noise;
        }
        // Without a compass the variance would grow for ever; a whole turn is the worst there is.
        if self.heading_variance() > 2.0 * UNKNOWN_HEADING {
            self.forget(HEADING, UNKNOWN_HEADING);
        }
    }

    /// Observes that the velocity is near zero. Gives the larger of the two residuals.
    pub fn observe_no_velocity(&mut self, noise: f64) -> Residual {
        let [x, y] = [0, 1].map(|axis| {
            let cross = self.column(VELOCITY + axis);
            let variance = cross[VELOCITY + axis] + noise;
            let residual = Residual { value: -self.velocity[axis], variance };
            self.fuse(&cross, residual);
            residual
        });
        if x.value.abs() > y.value.abs() { x } else { y }
    }

    /// Observes the gyro's bias along a unit vector in the body frame.
    pub fn observe_bias(&mut self, axis: &Vector3<f64>, measured: f64, noise: f64) {
        let cross = self.covariance.fixed_columns::<3>(BIAS) * axis;
        let variance = cross.fixed_rows::<3>(BIAS).dot(axis) + noise;
        self.fuse(&cross, Residual { value: measured - self.bias.dot(axis), variance });
    }

    /// How far the heading that a compass measures lies from the one expected of it.
    pub fn heading_error(&self, measured: f64) -> f64 {
        wrap_angle(measured - self.heading - self.deviation)
    }

    /// Observes the heading that points `field` north. `up` is the vertical in the body frame.
    pub fn observe_heading(
        &mut self,
        error: f64,
        field: &Vector3<f64>,
        up: &Vector3<f64>,
        noise: f64,
    ) -> Residual {
        // An error of tilt swings the steep field sideways.
        let swing = field.xy() * (-field.z / field.xy().norm_squared());
        let cross = self.column(HEADING)
            + self.column(DEVIATION)
            + self.column(TILT) * swing.x
            + self.column(TILT + 1) * swing.y;
        let variance = cross[HEADING] + cross[DEVIATION] + cross.xy().dot(&swing) + noise;

        // The compass may correct only the heading, its own error, and the bias about the vertical.
        let bias = up * cross.fixed_rows::<3>(BIAS).dot(up);
        let kept = [0.0, 0.0, cross[HEADING], bias.x, bias.y, bias.z, 0.0, 0.0, cross[DEVIATION]];
        let gain = Vector9::from(kept) * variance.recip();
        // The Joseph form, which holds for any gain, multiplied out.
        let left_out = cross - Vector9::from(kept);
        subtract_outer(&mut self.covariance, &cross, &gain);
        subtract_outer(&mut self.covariance, &gain, &left_out);
        self.apply(&(gain * error));
        Residual { value: error, variance }
    }

    #[inline]
    fn fuse(&mut self, cross: &Vector9, residual: Residual) {
        let gain = cross * residual.variance.recip();
        subtract_outer(&mut self.covariance, cross, &gain);
        self.apply(&(gain * residual.value));
    }

    fn apply(&mut self, correction: &Vector9) {
        self.tilt += correction.fixed_rows::<2>(TILT);
        self.heading += correction[HEADING];
        self.bias += correction.fixed_rows::<3>(BIAS);
        self.velocity += correction.fixed_rows::<2>(VELOCITY);
        self.deviation += correction[DEVIATION];
    }

    fn column(&self, index: usize) -> Vector9 {
        self.covariance.data.0[index].into()
    }

    /// The turn about the level frame's axes that the observations since the last call ask for.
    pub fn take_tilt_correction(&mut self) -> Vector3<f64> {
        std::mem::take(&mut self.tilt).push(0.0)
    }

    /// About the level frame's axes.
    pub fn attitude_covariance(&self) -> Matrix3<f64> {
        self.covariance.fixed_view::<3, 3>(TILT, TILT).into()
    }

    pub fn heading_variance(&self) -> f64 {
        self.covariance[(HEADING, HEADING)]
    }

    pub fn bias_covariance(&self) -> Matrix3<f64> {
        self.covariance.fixed_view::<3, 3>(BIAS, BIAS).into()
    }
}

/// Multiplies by Fᵀ from the right. `turn` is the attitude error that a unit of bias error causes.
#[inline]
fn times_transition(matrix: &mut Matrix9, turn: &Matrix3<f64>, duration: f64, decay: f64) {
    let [x, y, z, bias_x, bias_y, bias_z, forward, left, deviation] = &mut matrix.data.0;
    let fall = GRAVITY * duration / 2.0;
    for row in 0..9 {
        let drift = |axis| {
            turn[(axis, 0)] * bias_x[row]
                + turn[(axis, 1)] * bias_y[row]
                + turn[(axis, 2)] * bias_z[row]
        };
        let before = [x[row], y[row]];
        x[row] += drift(0);
        y[row] += drift(1);
        z[row] += drift(2);
        // A tilt lets gravity leak into the horizontal, at its mean over the period.
        forward[row] += fall * (before[1] + y[row]);
        left[row] -= fall * (before[0] + x[row]);
        deviation[row] *= decay;
    }
}

/// Subtracts `left`·`right`ᵀ.
#[inline]
fn subtract_outer(matrix: &mut Matrix9, left: &Vector9, right: &Vector9) {
    for (column, weight) in matrix.data.0.iter_mut().zip(right.data.0[0]) {
        for (entry, value) in column.iter_mut().zip(left.data.0[0]) {
            *entry -= value * weight;
        }
    }
}
