//! A moving body and the world around it: the truth that simulated sensors observe.

use crate::geo::{GRAVITY, metres_per_degree, wrap_angle};
use nalgebra::{UnitQuaternion, Vector3};

/// Latitude, longitude and height above sea level of the simulated world's origin: Munich.
pub(crate) const ORIGIN: [f64; 3] = [48.1, 11.5, 520.0];
/// The earth's field there, east, north and up, µT. It points 4.3° east of true north.
pub(crate) const EARTH_FIELD: Vector3<f64> = Vector3::new(1.58, 20.95, -44.1);

/// Everything about the body at one instant.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Truth {
    /// Body to east-north-up.
    pub orientation: UnitQuaternion<f64>,
    /// In the body frame, rad/s.
    pub angular_velocity: Vector3<f64>,
    /// East, north and up of [`ORIGIN`], m.
    pub position: Vector3<f64>,
    pub velocity: Vector3<f64>,
    pub acceleration: Vector3<f64>,
}

impl Truth {
    /// What a perfect accelerometer reads.
    pub fn specific_force(&self) -> Vector3<f64> {
        self.orientation.inverse() * (self.acceleration + Vector3::z() * GRAVITY)
    }

    /// What a perfect magnetometer reads.
    pub fn field(&self) -> Vector3<f64> {
        self.orientation.inverse() * EARTH_FIELD
    }

    /// Latitude, longitude and height above sea level.
    pub fn place(&self) -> [f64; 3] {
        let [east, north] = metres_per_degree(ORIGIN[0]);
        [
            ORIGIN[0] + self.position.y / north,
            ORIGIN[1] + self.position.x / east,
            ORIGIN[2] + self.position.z,
        ]
    }

    /// The angle between the true vertical and an estimate's, rad.
    #[cfg(test)]
    pub fn tilt_error(
        &self,
        &crate::state::Quaternion { w, x, y, z }: &crate::state::Quaternion,
    ) -> f64 {
        let estimate = UnitQuaternion::new_normalize(nalgebra::Quaternion::new(w, x, y, z));
        let error = estimate * self.orientation.inverse();
        2.0 * error.i.hypot(error.j).min(1.0).asin()
    }

    /// Roll, pitch and yaw.
    pub fn angles(&self) -> [f64; 3] {
        let (roll, pitch, yaw) = self.orientation.euler_angles();
        [roll, pitch, wrap_angle(yaw)]
    }
}

/// How a body moves. Sensors may ask about the recent past, in any order.
pub(crate) trait Motion: Send + Sync {
    fn at(&self, time: f64) -> Truth;
}

/// A motion given by position and orientation as a smooth function of time.
pub(crate) struct Path<F>(pub F);

impl<F: Fn(f64) -> (Vector3<f64>, UnitQuaternion<f64>) + Send + Sync> Motion for Path<F> {
    fn at(&self, time: f64) -> Truth {
        const STEP: f64 = 1e-3;
        let [before, now, after] = [time - STEP, time, time + STEP].map(&self.0);
        Truth {
            orientation: now.1,
            angular_velocity: (before.1.inverse() * after.1).scaled_axis() / (2.0 * STEP),
            position: now.0,
            velocity: (after.0 - before.0) / (2.0 * STEP),
            acceleration: (after.0 - 2.0 * now.0 + before.0) / (STEP * STEP),
        }
    }
}

/// The demo's robot: it stands for three seconds, then drives figures of eight over rough ground.
pub(crate) fn tour() -> impl Motion {
    Path(|time: f64| {
        // Distance along the course, as seconds at full speed; the speed rises smoothly.
        let moving = (time - 3.0).max(0.0);
        let progress = moving.hypot(3.0) - 3.0;
        let phase = progress * 0.16;
        let position = Vector3::new(14.0 * phase.sin(), 6.0 * (2.0 * phase).sin(), 0.0);
        let yaw = (12.0 * (2.0 * phase).cos()).atan2(14.0 * phase.cos());
        let roll = 0.20 * (0.9 * progress).sin();
        let pitch = 0.12 * (0.6 * progress).sin();
        (position, UnitQuaternion::from_euler_angles(roll, pitch, yaw))
    })
}
