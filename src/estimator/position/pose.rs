//! The quantities that the position filters estimate, and how the IMU moves them.

use super::integrator::Increment;
use crate::filter::extended::Linearised;
use crate::geo::GRAVITY;
use nalgebra::{SVector, UnitQuaternion, Vector3};

// Where each quantity's error stands in the state vector. The kinematic filter has the first six.
pub const POSITION: usize = 0;
pub const VELOCITY: usize = 3;
/// Small turns about the map's axes.
pub const ATTITUDE: usize = 6;
pub const GYRO_BIAS: usize = 9;
pub const ACCEL_BIAS: usize = 12;
pub const BARO_OFFSET: usize = 15;
pub const COMPASS_OFFSET: usize = 16;
pub const VELOCITY_LAG: usize = 17;
pub const WHEEL_SCALE: usize = 18;
pub const STATES: usize = 19;
pub const HEIGHT: usize = POSITION + 2;
pub const CLIMB: usize = VELOCITY + 2;
pub const YAW: usize = ATTITUDE + 2;

/// The times over which vibration is averaged out of the acceleration and of its trend, s.
const ACCELERATION_SMOOTHING: f64 = 0.08;
pub const TREND_SMOOTHING: f64 = 0.5;

/// One measured number as a function of the errors above.
pub type Row = Linearised<STATES>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Pose {
    pub position: Vector3<f64>,
    pub velocity: Vector3<f64>,
    pub orientation: UnitQuaternion<f64>,
    pub gyro_bias: Vector3<f64>,
    pub accel_bias: Vector3<f64>,
    /// Pressure height less height above the origin, m.
    pub baro_offset: f64,
    /// How far clockwise of magnetic north the compass points, rad.
    pub compass_offset: f64,
    /// How much older a fix's velocity is than its position, s.
    pub velocity_lag: f64,
    /// The share by which the wheels overstate the speed.
    pub wheel_scale: f64,
    /// The latest turn rate, in the body frame. It is an input, not a state.
    pub rate: Vector3<f64>,
    /// The latest acceleration, on the map. It is an input, not a state.
    pub acceleration: Vector3<f64>,
    /// The same over a longer time, and so revised whenever the tilt or the bias is.
    pub trend: Vector3<f64>,
}

impl Pose {
    /// Adds an estimated error.
    pub fn correct(&mut self, error: &SVector<f64, STATES>) {
        let part = |first: usize| error.fixed_rows::<3>(first).into_owned();
        self.position += part(POSITION);
        self.velocity += part(VELOCITY);
        self.orientation = turn(part(ATTITUDE)) * self.orientation;
        self.trend +=
            part(ATTITUDE).cross(&Vector3::z()) * GRAVITY - self.orientation * part(ACCEL_BIAS);
        self.gyro_bias += part(GYRO_BIAS);
        self.accel_bias += part(ACCEL_BIAS);
        self.baro_offset += error[BARO_OFFSET];
        self.compass_offset += error[COMPASS_OFFSET];
        self.velocity_lag += error[VELOCITY_LAG];
        self.wheel_scale += error[WHEEL_SCALE];
    }

    /// Strapdown navigation. Gives the velocity that the specific force added, if it was measured;
    /// if not, the body coasts.
    pub fn advance(&mut self, increment: &Increment) -> Option<Vector3<f64>> {
        let interval = increment.interval;
        let drift = (self.gyro_bias - increment.gyro_bias) * interval;
        let rotation = increment.rotation - drift;
        let push = increment.push.map(|push| {
            let bias = self.accel_bias * interval;
            self.orientation * (push - bias - 0.5 * (drift.cross(&push) + rotation.cross(&bias)))
        });
        let gained = push.map_or(Vector3::zeros(), |push| push - Vector3::z() * GRAVITY * interval);
        let moved = (self.velocity + 0.5 * gained) * interval;
        self.position += (moved.xy() * increment.map_scale).push(moved.z);
        self.velocity += gained;
        self.orientation *= turn(rotation);
        self.orientation.renormalize_fast();
        self.rate = rotation / interval;
        self.acceleration +=
            (gained - self.acceleration * interval) / (ACCELERATION_SMOOTHING + interval);
        self.trend += (gained - self.trend * interval) / (TREND_SMOOTHING + interval);
        push
    }

    /// The pose a moment later, or earlier, if the motion stays as it is.
    pub fn after(&self, interval: f64) -> Self {
        let gained = self.acceleration * interval;
        Self {
            position: self.position + (self.velocity + 0.5 * gained) * interval,
            velocity: self.velocity + gained,
            orientation: self.orientation * turn(self.rate * interval),
            ..*self
        }
    }
}

/// The rotation by a rotation vector. Nearly all are small, and need no trigonometry.
pub fn turn(rotation: Vector3<f64>) -> UnitQuaternion<f64> {
    let square = rotation.norm_squared();
    if square > 0.01 {
        return UnitQuaternion::from_scaled_axis(rotation);
    }
    let cosine = 1.0 - square / 8.0 * (1.0 - square / 48.0);
    let sine = 0.5 - square / 48.0 * (1.0 - square / 80.0);
    UnitQuaternion::new_unchecked(nalgebra::Quaternion::from_parts(cosine, rotation * sine))
}

/// The turn about the vertical that takes `from` closest to `to`, rad.
pub fn yaw_between(from: &UnitQuaternion<f64>, to: &UnitQuaternion<f64>) -> f64 {
    let difference = to * from.inverse();
    crate::geo::wrap_angle(2.0 * difference.k.atan2(difference.w))
}

/// The chord between two bodies' verticals: for small angles, the angle.
pub fn tilt_between(first: &UnitQuaternion<f64>, second: &UnitQuaternion<f64>) -> f64 {
    (first.inverse_transform_vector(&Vector3::z()) - second.inverse_transform_vector(&Vector3::z()))
        .norm()
}
