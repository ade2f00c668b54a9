//! The `quaternion` filter: an error-state Kalman filter for any orientation.
//!
//! Every sample is integrated, and the Kalman filter runs once a period on the sensors' means.

mod compass;
mod drift;
mod field;
mod gravity;
mod model;
mod offset;
mod prior;
mod rest;
mod strapdown;

use super::{Estimate, JUMP_ANGLE, LOST_ANGLE, tilt_of, turn_to_north};
use crate::estimator::intake::Inertial;
use crate::health::Aiding;
use compass::Compass;
#[cfg(test)]
pub use compass::DEVIATION_TIME;
use gravity::{Gravity, turn_upright};
use model::Model;
#[cfg(test)]
pub use model::{
    BIAS_WALK, DEVIATION_SIGMA, FORCE_BIAS_SIGMA, GYRO_NOISE, GYRO_NOISE_PER_RATE, SCALE_SIGMA,
};
use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};
use offset::{Offset, OffsetWatch};
pub use prior::BIAS_SIGMA;
use prior::BiasPrior;
use rest::Rest;
use strapdown::{Mean, Period, Strapdown, rotation_by};

/// A period ends with the first sample after this long, s. More often is no more accurate.
const PERIOD: f64 = 0.076;
/// Doubts within about this time are taken to be of one turn, s.
const DOUBT_TIME: f64 = 1.0;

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
    gravity: Gravity,
    compass: Compass,
    rest: Rest,
    offset_watch: OffsetWatch,
    /// Until the bias has been measured at rest.
    prior: Option<BiasPrior>,
    /// How far the body may have turned unseen of late, and how much of it in this period, rad.
    doubt: f64,
    new_doubt: f64,
    /// The gyro is repeating itself, so it says nothing of its bias.
    frozen: bool,

    /// The model's heading as a rotation, and its covariance turned by that.
    heading: UnitQuaternion<f64>,
    covariance: Matrix3<f64>,
    /// The very first compass reading has set the heading.
    first_north: bool,
    resets: u32,
}

impl QuaternionFilter {
    #[inline]
    pub fn step(&mut self, step: &Inertial) {
        self.new_doubt += step.doubt;
        self.frozen = step.frozen;
        if step.blind || self.doubt + self.new_doubt > LOST_ANGLE {
            self.offset_watch.interrupt();
            self.lose_attitude();
        }
        if matches!(self.phase, Phase::Waiting | Phase::Lost) {
            if let Some(force) = step.accel.filter(|_| !step.blind) {
                self.start_levelling(&force);
            }
            return;
        }
        self.strapdown.integrate(step, &self.model.bias, &self.model.scale);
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
        self.model.lose_attitude();
        self.compass.lose_north();
        self.rest.interrupt();

        self.publish();
    }

    fn start_levelling(&mut self, force: &Vector3<f64>) {
        let turn = if matches!(self.phase, Phase::Waiting) {
            self.prior =
                Some(BiasPrior::impose(Vector3::zeros(), BIAS_SIGMA.powi(2), &mut self.model));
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

    /// Out of line, so that the path of every other sample stays short.
    #[inline(never)]
    fn finish_period(&mut self) {
        let mut period = self.strapdown.finish_period();
        let doubt = std::mem::take(&mut self.new_doubt);
        self.doubt = self.doubt * DOUBT_TIME / (DOUBT_TIME + period.duration) + doubt;
        if self.frozen || doubt > JUMP_ANGLE {
            self.offset_watch.interrupt();
            self.rest.interrupt();
        }
        match self.phase {
            Phase::Levelling(mean) => self.level(&mut period, mean),
            _ => self.track(&period, doubt),
        }
        self.learn_bias(&period);
        self.strapdown.correct(&rotation_by(self.model.take_tilt_correction()));
        self.publish();
    }

    fn level(&mut self, period: &mut Period, mut mean: Mean) {
        let (turn, is_level) = self.gravity.level(period, &mut mean, &mut self.model);
        period.turn(&turn);
        self.strapdown.correct(&turn);
        self.compass.follow(period, &mut self.model);
        self.phase = if is_level { Phase::Tracking } else { Phase::Levelling(mean) };
    }

    fn track(&mut self, period: &Period, doubt: f64) {
        // Doubts in a row are one turn, so they add up as angles and not as variances.
        self.model.doubt_attitude(doubt * (2.0 * self.doubt - doubt));
        self.model.predict(period, self.compass.deviation_decay(period.duration));
        self.gravity.update(period, &mut self.model);
        if let Some(jump) = self.compass.update(period, &mut self.model) {
            self.resets += u32::from(jump.abs() > JUMP_ANGLE);
        }
        if self.gravity.is_lost(period.duration, &self.compass) {
            self.lose_attitude();
        }
    }

    fn learn_bias(&mut self, period: &Period) {
        let field = self.compass.latest();
        self.rest.update(period, field.filter(|_| !self.compass.is_disturbed()), &mut self.model);
        if self.prior.take_if(|_| self.rest.knows_bias()).is_some() {
            self.offset_watch.end_opening();
        }
        if let Some(prior) = &mut self.prior {
            prior.adapt(period.duration, self.offset_watch.calm, &mut self.model);
        }
        if let Some(Offset { bias, variance }) =
            self.offset_watch.update(period, field, &mut self.model)
        {
            // All that was learnt came through an attitude that the offset kept turning.
            self.prior = Some(BiasPrior::impose(bias, variance, &mut self.model));
            self.model.restart_small_errors();
            self.rest = Rest::default();
            self.compass.forget_field();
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
            valid: matches!(self.phase, Phase::Tracking) && self.gravity.is_live(),
            has_north: self.compass.has_north(),
            at_rest: self.rest.at_rest(),
            magnetic_disturbance: self.compass.is_disturbed(),
            resets: self.resets,
        })
    }

    pub fn aiding(&self) -> [Aiding; 2] {
        [self.gravity.test, self.compass.test]
    }
}
