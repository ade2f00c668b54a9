//! What the accelerometer says of the tilt.
//!
//! It is not taken for a gravity sensor. It is integrated into a horizontal velocity, which is
//! observed to stay near zero: real accelerations soon cancel, while an error of tilt does not.

use super::compass::Compass;
use super::model::Model;
use super::strapdown::{Mean, Period, rotation_by};
use crate::estimator::attitude::FORCE_TIMEOUT;
use crate::geo::GRAVITY;
use crate::health::Aiding;
use nalgebra::{UnitQuaternion, Vector3};
use std::f64::consts::PI;

/// For how long the specific force is averaged to find the first tilt, s.
const LEVELLING_TIME: f64 = 0.95;
/// The error to expect of that tilt, rad.
const LEVELLING_SIGMA: f64 = 0.25;
/// The speed that each m/s² of shaking in that time stands for, s.
const SHAKE_TIME: f64 = 0.22;
/// Noise density of the observation that a quiet body has no velocity, m/s·√s.
const VELOCITY_NOISE: f64 = 0.25;
/// What each m/s of recent speed adds to it, √s.
const NOISE_PER_SPEED: f64 = 1.2;
/// The time over which speed counts as recent, s.
const SPEED_TIME: f64 = 12.0;
/// Health reports a velocity of more standard deviations than this.
const REPORTED_GATE: f64 = 3.0;
/// The time over which the specific force is averaged to see whether the tilt is lost, s.
const FORCE_TIME: f64 = 0.7;
/// The sine of the angle by which that mean must lean for it: if the compass agrees, and if not.
const LEANING: f64 = 0.07;
const TOPPLED: f64 = 0.6;
/// For how long it must, s.
const LOST_TIME: f64 = 1.0;

#[derive(Default)]
pub struct Gravity {
    /// Seconds since the latest reading.
    age: f64,
    mean_square_speed: f64,
    mean_force: Vector3<f64>,
    /// For how long the tilt has looked lost, s.
    lost_time: f64,
    pub test: Aiding,
}

impl Gravity {
    pub fn is_live(&self) -> bool {
        self.age < FORCE_TIMEOUT
    }

    /// Adds the period to `mean`. Gives the turn that points the mean up, and whether it is done.
    pub fn level(
        &mut self,
        period: &Period,
        mean: &mut Mean,
        model: &mut Model,
    ) -> (UnitQuaternion<f64>, bool) {
        let Some(force) = period.force else { return (UnitQuaternion::identity(), false) };
        mean.add(force, period.duration);
        let up = mean.value().unwrap_or(force);
        let squared_speed = ((force - up) * SHAKE_TIME).norm_squared();
        self.mean_square_speed +=
            (squared_speed - self.mean_square_speed) * period.duration / mean.weight;
        (self.age, self.lost_time, self.mean_force) = (0.0, 0.0, Vector3::z() * GRAVITY);
        model.restart_tilt(LEVELLING_SIGMA.powi(2));
        let turn = turn_upright(&up);
        mean.turn(&turn);
        (turn, mean.weight >= LEVELLING_TIME)
    }

    pub fn update(&mut self, period: &Period, model: &mut Model) {
        let duration = period.duration;
        self.age += duration;
        let Some(force) = period.force else { return };
        self.age = 0.0;
        self.mean_force += (force - self.mean_force) * (duration / (FORCE_TIME + duration));
        let gain = duration / (SPEED_TIME + duration);
        self.mean_square_speed += (model.velocity.norm_squared() - self.mean_square_speed) * gain;
        let density = VELOCITY_NOISE + NOISE_PER_SPEED * self.mean_square_speed.sqrt();
        let residual = model.observe_no_velocity(density * density / duration);
        self.test.record(period.time, residual.value, residual.variance, REPORTED_GATE);
    }

    /// Whether the tilt has been far off for a while, for a reason that no sample gave away.
    pub fn is_lost(&mut self, duration: f64, compass: &Compass) -> bool {
        let (force, sideways) =
            (self.mean_force.norm_squared(), self.mean_force.xy().norm_squared());
        // A sideways acceleration adds to gravity and a fall takes from it; a wrong tilt only turns it.
        let is_whole = (0.25..1.1).contains(&(force / (GRAVITY * GRAVITY)));
        let toppled = is_whole && (self.mean_force.z < 0.0 || sideways > TOPPLED.powi(2) * force);
        // No acceleration turns the magnetic field along with it.
        let leaning = sideways > LEANING.powi(2) * force
            && compass.is_disturbed()
            && compass.is_explained_by(&turn_upright(&self.mean_force));
        self.lost_time = if toppled || leaning { self.lost_time + duration } else { 0.0 };
        self.lost_time > LOST_TIME
    }
}

/// The shortest turn that points `force` up.
pub fn turn_upright(force: &Vector3<f64>) -> UnitQuaternion<f64> {
    let sideways = force.xy().norm();
    if sideways < 1e-9 {
        return UnitQuaternion::from_euler_angles(if force.z < 0.0 { PI } else { 0.0 }, 0.0, 0.0);
    }
    rotation_by(Vector3::new(force.y, -force.x, 0.0) * (sideways.atan2(force.z) / sideways))
}
