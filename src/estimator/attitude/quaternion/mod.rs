//! The `quaternion` filter: an error-state Kalman filter for any orientation.
//!
//! The accelerometer is not taken for a gravity sensor. It is integrated into a horizontal
//! velocity, which is observed to stay near zero: real accelerations soon cancel, while an error of
//! tilt does not. Every sample is integrated, and the Kalman filter runs once a period.

mod compass;
mod drift;
mod model;
mod offset;
mod rest;
mod strapdown;

use super::{Estimate, FORCE_TIMEOUT, JUMP_ANGLE, LOST_ANGLE, tilt_of, turn_to_north};
use crate::estimator::intake::Inertial;
use crate::geo::GRAVITY;
use crate::health::Aiding;
use compass::Compass;
use model::Model;
use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};
use offset::OffsetWatch;
use rest::Rest;
use std::f64::consts::PI;
use strapdown::{Mean, Period, Strapdown, rotation_by};

/// A period ends with the first sample after this long, which makes about 25 a second, s.
const PERIOD: f64 = 0.038;
/// For how long the specific force is averaged to find the first tilt, s.
const LEVELLING_TIME: f64 = 1.0;
/// The error to expect of that tilt, rad.
const LEVELLING_SIGMA: f64 = 0.1;
/// Noise density of the observation that a quiet body has no velocity, m/s·√s.
const VELOCITY_NOISE: f64 = 0.1;
/// What each m/s of recent speed adds to it, √s.
const NOISE_PER_SPEED: f64 = 1.0;
/// The time over which speed counts as recent, s.
const SPEED_TIME: f64 = 1.0;
/// Health reports a velocity of more standard deviations than this.
const REPORTED_GATE: f64 = 3.0;
/// The time over which the specific force is averaged to see whether the tilt is lost, s.
const FALLEN_TIME: f64 = 1.5;
/// It is lost if gravity seems to pull with less than this share of its strength.
const FALLEN_SHARE: f64 = 0.8;

#[derive(Clone, Copy, Default)]
enum Phase {
    /// No accelerometer reading yet.
    #[default]
    Waiting,
    /// The body has turned unseen, and waits for both sensors to be levelled again.
    Lost,
    /// Up is the mean of the specific force so far.
    Levelling(Mean),
    Tracking,
}

#[derive(Default)]
pub struct QuaternionFilter {
    phase: Phase,
    strapdown: Strapdown,
    model: Model,
    compass: Compass,
    rest: Rest,
    offset_watch: OffsetWatch,
    /// How far the body may have turned unseen of late, and how much of it in this period, rad.
    doubt: f64,
    new_doubt: f64,
    mean_square_speed: f64,
    mean_force: Vector3<f64>,
    force_age: f64,
    /// The model's heading as a rotation, and its covariance turned by that.
    heading: UnitQuaternion<f64>,
    covariance: Matrix3<f64>,
    /// The very first compass reading has set the heading.
    first_north: bool,
    resets: u32,
    gravity_test: Aiding,
}

impl QuaternionFilter {
    #[inline]
    pub fn step(&mut self, step: &Inertial) {
        self.new_doubt += step.doubt;
        if step.blind || self.doubt + self.new_doubt > LOST_ANGLE {
            self.lose_attitude();
        }
        if matches!(self.phase, Phase::Waiting | Phase::Lost) {
            if let Some(force) = step.accel.filter(|_| !step.blind) {
                self.start_levelling(&force);
            }
            return;
        }
        self.strapdown.integrate(step, &self.model.bias);
        if self.strapdown.elapsed() >= PERIOD {
            self.finish_period();
        }
    }

    #[inline]
    pub fn observe_field(&mut self, time: f64, field: Vector3<f64>) {
        match self.phase {
            Phase::Waiting | Phase::Lost => return,
            Phase::Levelling(_) if !self.first_north => {
                // The first states have a heading too, without waiting for a period to end.
                self.first_north = true;
                self.model.restart_heading(
                    turn_to_north(&(self.strapdown.attitude * field)).unwrap_or(0.0),
                );
                self.publish();
            }
            _ => {}
        }
        self.strapdown.add_field(time, field);
    }

    fn lose_attitude(&mut self) {
        self.resets += u32::from(matches!(self.phase, Phase::Tracking));
        if !matches!(self.phase, Phase::Waiting) {
            self.phase = Phase::Lost;
        }
        (self.doubt, self.new_doubt) = (0.0, 0.0);
        self.model.restart_tilt(1.0);
        self.model.restart_heading(self.model.heading);
        self.compass.lose_north();
        self.offset_watch.interrupt();
        self.rest.interrupt();
        self.publish();
    }

    fn start_levelling(&mut self, force: &Vector3<f64>) {
        let turn = if matches!(self.phase, Phase::Waiting) {
            let [roll, pitch] = tilt_of(force);
            UnitQuaternion::from_euler_angles(roll, pitch, 0.0)
        } else {
            turn_upright(&(self.strapdown.attitude * force))
        };
        self.strapdown.finish_period();
        self.strapdown.correct(&turn);
        self.phase = Phase::Levelling(Mean::default());
        self.publish();
    }

    #[inline(never)]
    fn finish_period(&mut self) {
        let mut period = self.strapdown.finish_period();
        self.force_age =
            if period.force.is_some() { 0.0 } else { self.force_age + period.duration };
        let doubt = std::mem::take(&mut self.new_doubt);
        self.doubt = self.doubt * (1.0 - period.duration).max(0.0) + doubt;
        if doubt > JUMP_ANGLE {
            self.offset_watch.interrupt();
        }
        match self.phase {
            Phase::Levelling(mean) => self.level(&mut period, mean),
            _ => self.track(&period, doubt),
        }
        self.watch_offset(&period);
        self.publish();
    }

    fn level(&mut self, period: &mut Period, mut mean: Mean) {
        if let Some(force) = period.force {
            mean.add(force, period.duration);
        }
        let turn = mean.value().map(|force| turn_upright(&force)).unwrap_or_default();
        mean.turn(&turn);
        period.turn(&turn);
        self.strapdown.correct(&turn);
        self.compass.follow(period, &mut self.model);
        self.rest.update(period, self.compass.field(), &mut self.model);
        self.model.restart_tilt(LEVELLING_SIGMA);
        self.model.take_tilt_correction();
        (self.mean_square_speed, self.mean_force) = (0.0, Vector3::z() * GRAVITY);
        self.phase =
            if mean.weight < LEVELLING_TIME { Phase::Levelling(mean) } else { Phase::Tracking };
    }

    fn track(&mut self, period: &Period, doubt: f64) {
        let duration = period.duration;
        let rate = (period.gyro - self.model.bias).norm();
        let impulse = period.force.unwrap_or_default().xy() * duration;
        // Doubts in a row are one turn, so they add up as angles and not as variances.
        self.model.doubt_attitude(doubt * (2.0 * self.doubt - doubt));
        self.model.predict(&period.rotation, rate, impulse, duration);
        if let Some(force) = period.force {
            self.observe_gravity(period);
            self.mean_force += (force - self.mean_force) * (duration / (FALLEN_TIME + duration));
        }
        if let Some(jump) = self.compass.update(period, rate, &mut self.model) {
            self.resets += u32::from(jump.abs() > JUMP_ANGLE);
        }
        let field = self.compass.field().filter(|_| !self.compass.is_disturbed());
        self.rest.update(period, field, &mut self.model);
        self.strapdown.correct(&rotation_by(self.model.take_tilt_correction()));
        if self.has_fallen() {
            self.lose_attitude();
        }
    }

    fn observe_gravity(&mut self, period: &Period) {
        let gain = period.duration / (SPEED_TIME + period.duration);
        self.mean_square_speed +=
            (self.model.velocity.norm_squared() - self.mean_square_speed) * gain;
        let density = VELOCITY_NOISE + NOISE_PER_SPEED * self.mean_square_speed.sqrt();
        let residual = self.model.observe_no_velocity(density * density / period.duration);
        self.gravity_test.record(period.time, residual.value, residual.variance, REPORTED_GATE);
    }

    /// Whether the tilt is far off for a reason that no sample gave away. A horizontal acceleration
    /// adds to gravity and free fall takes from it, but only a wrong tilt turns it whole.
    fn has_fallen(&self) -> bool {
        let strength = self.mean_force.norm_squared() / (GRAVITY * GRAVITY);
        self.mean_force.z < FALLEN_SHARE * GRAVITY * strength.sqrt()
            && strength < 1.1
            && strength > 0.25
    }

    fn watch_offset(&mut self, period: &Period) {
        let found = self.offset_watch.update(period, self.compass.field(), &self.model.bias);
        let Some(offset) = found else { return };
        let angle = (offset.bias - self.model.bias).norm() * offset.duration;
        self.model.restart_bias(offset.bias, &offset.covariance);
        // What was learnt of the field came through a wrong tilt.
        if angle > JUMP_ANGLE {
            self.compass = Compass::default();
            self.resets += u32::from(matches!(self.phase, Phase::Tracking));
            self.phase = Phase::Levelling(Mean::default());
        }
    }

    /// Brings up to date what changes only once a period.
    fn publish(&mut self) {
        let (sine, cosine) = (self.model.heading / 2.0).sin_cos();
        self.heading = UnitQuaternion::new_unchecked(Quaternion::new(cosine, 0.0, 0.0, sine));
        let (sine, cosine) = (2.0 * sine * cosine, cosine * cosine - sine * sine);
        let turn = Matrix3::new(cosine, -sine, 0.0, sine, cosine, 0.0, 0.0, 0.0, 1.0);
        self.covariance = turn * self.model.attitude_covariance() * turn.transpose();
    }

    #[inline]
    pub fn estimate(&self) -> Option<Estimate> {
        (!matches!(self.phase, Phase::Waiting)).then(|| Estimate {
            orientation: self.heading * self.strapdown.attitude,
            gyro_bias: self.model.bias,
            covariance: Some(self.covariance),
            valid: matches!(self.phase, Phase::Tracking) && self.force_age < FORCE_TIMEOUT,
            has_north: self.compass.has_north(),
            at_rest: self.rest.at_rest(),
            magnetic_disturbance: self.compass.is_disturbed(),
            resets: self.resets,
        })
    }

    pub fn aiding(&self) -> [Aiding; 2] {
        [self.gravity_test, self.compass.test]
    }
}

/// The shortest turn that points `force` up.
fn turn_upright(force: &Vector3<f64>) -> UnitQuaternion<f64> {
    let sideways = force.xy().norm();
    if sideways < 1e-9 {
        return UnitQuaternion::from_euler_angles(if force.z < 0.0 { PI } else { 0.0 }, 0.0, 0.0);
    }
    rotation_by(Vector3::new(force.y, -force.x, 0.0) * (sideways.atan2(force.z) / sideways))
}
