//! Standing still: the velocity is zero, and the gyro reads its bias.
//!
//! An IMU cannot tell rest from a smooth cruise. But while it feels nothing the velocity is
//! constant, so all that is measured in such a stretch bears on one question: is it zero? A track
//! of its own gathers that evidence, since the filter, once told to rest, would only agree.

use super::gnss::LocalFix;
use super::wheel::Speed;
use super::{Record, Throttle};
use crate::estimator::position::engine::Engine;
use crate::estimator::position::integrator::Increment;
use crate::estimator::position::kinematic::Track;
use crate::estimator::position::pose::{CLIMB, GYRO_BIAS, HEIGHT, POSITION, Pose, Row, VELOCITY};
use crate::filter::extended::Gate;
use nalgebra::Vector3;

const PERIOD: f64 = 0.2;
/// The IMU must have felt no change for this long, s.
const QUIET_TIME: f64 = 1.5;
/// Readings are smoothed over the first time, and compared with their mean over the second, s.
const SMOOTHING: f64 = 0.3;
const MEMORY: f64 = 5.0;
/// The change that ends a quiet stretch, without and with vibration: rad/s, then m/s².
const GYRO_CHANGE: (f64, f64) = (0.005, 0.02);
const ACCEL_CHANGE: (f64, f64) = (0.04, 0.2);
/// The acceleration that may go unfelt, m/s²/√Hz.
const CREEP: f64 = 0.01;
/// How long the slow error of fixes lasts, s.
const WANDER_TIME: f64 = 60.0;
/// The log-odds of rest against a cruise at which rest begins, and ends.
const ODDS: (f64, f64) = (2.0, -1.0);
/// Rest is weighed against a cruise of the robot's usual speed, or at least this, m/s.
const SLOWEST_CRUISE: f64 = 0.5;
/// A wheel speed speaks for this long, s, and counts for this share of the smoothed speed.
const WHEEL_TIME: f64 = 1.5;
const WHEEL_SMOOTHING: f64 = 0.2;
const STRETCH_GATE: Gate = Gate { soft: 4.0, hard: 4.0 };
const GATE: Gate = Gate { soft: 3.0, hard: 30.0 };
const SPEED_SIGMA: f64 = 0.02;
const RATE_SIGMA: f64 = 0.002;

/// One sensor's readings, smoothed, and their mean since they last changed.
#[derive(Default)]
struct Level {
    smooth: Vector3<f64>,
    mean: Vector3<f64>,
    steady_for: f64,
}

impl Level {
    fn note(&mut self, reading: Vector3<f64>, interval: f64, vibration: f64, change: (f64, f64)) {
        self.smooth = self.smooth.lerp(&reading, interval / (SMOOTHING + interval));
        let noise = (vibration / (2.0 * SMOOTHING)).sqrt();
        if (self.smooth - self.mean).amax() > (change.0 + 3.0 * noise).min(change.1) {
            self.steady_for = 0.0;
        }
        self.mean =
            self.mean.lerp(&self.smooth, interval / (self.steady_for.min(MEMORY) + interval));
        self.steady_for += interval;
    }
}

#[derive(Default)]
pub struct Rest {
    gyro: Level,
    accel: Level,
    /// The motion through the present quiet stretch.
    stretch: Option<Track>,
    resting: bool,
    latest_fix: Option<f64>,
    /// When the wheels last reported, and their smoothed speed.
    wheels: Option<(f64, f64)>,
    throttle: Throttle,
    pub record: Record,
}

impl Rest {
    pub fn is_resting(&self) -> bool {
        self.resting
    }

    /// Forgets the present stretch, as after a jump of the position.
    pub fn interrupt(&mut self) {
        (self.stretch, self.resting) = (None, false);
    }

    /// Takes each increment, after the filter has.
    pub fn advance(&mut self, engine: &mut Engine, increment: &Increment, usual_speed: f64) {
        if !(self.is_quiet(increment) && engine.is_inertial()) {
            return self.interrupt();
        }
        if !self.throttle.is_due(increment.time, PERIOD) {
            return;
        }
        let stretch = self.stretch.get_or_insert_with(|| engine.track());
        stretch.predict(increment.time, Vector3::zeros(), CREEP);
        let needed = if self.resting { ODDS.1 } else { ODDS.0 };
        let was_resting = self.resting;
        self.resting = match self.wheels.filter(|(latest, _)| increment.time - latest < WHEEL_TIME)
        {
            // Dead encoders read zero too, so the other evidence keeps a veto.
            Some((_, speed)) => {
                speed.abs() < SPEED_SIGMA && stretch.velocity().norm() < SLOWEST_CRUISE
            }
            None => odds_of_rest(stretch, usual_speed.max(SLOWEST_CRUISE)) > needed,
        };
        if self.resting {
            self.hold_still(engine, increment);
        } else if was_resting {
            // The robot has crept off, and the filter was told otherwise.
            let speed = stretch.velocity().norm();
            engine.forget(VELOCITY..VELOCITY + 2, speed * speed);
            engine.forget(POSITION..HEIGHT, stretch.horizontal_variance(POSITION));
        }
    }

    /// Takes a fix that the filter did not dispute.
    pub fn observe_fix(&mut self, engine: &Engine, fix: &LocalFix) {
        let since = self.latest_fix.replace(fix.time).map_or(0.0, |latest| fix.time - latest);
        let Some(stretch) = &mut self.stretch else { return };
        let wander = 2.0 * fix.wander.powi(2) * (since / WANDER_TIME).clamp(0.0, 1.0);
        (POSITION..HEIGHT).for_each(|axis| stretch.belief.covariance[(axis, axis)] += wander);
        self.observe(engine, fix.time, |pose| fix.position_rows(pose));
        if let Some(velocity) = fix.velocity {
            let steady = LocalFix { velocity_variance: fix.steady_velocity_variance, ..*fix };
            self.observe(engine, fix.time, |pose| steady.velocity_rows(pose, velocity));
        }
    }

    /// Wheels that turn rule rest out, and wheels that do not all but prove it.
    pub fn observe_wheels(&mut self, time: f64, speed: Speed) {
        let mean = match self.wheels {
            Some((latest, mean)) if time - latest < WHEEL_TIME => {
                mean + (speed.forward - mean) * WHEEL_SMOOTHING
            }
            _ => speed.forward,
        };
        self.wheels = Some((time, mean));
    }

    /// Takes any other measurement that bears on position or velocity.
    pub fn observe<const M: usize>(
        &mut self,
        engine: &Engine,
        time: f64,
        model: impl Fn(&Pose) -> [Row; M],
    ) {
        let Some(stretch) = &mut self.stretch else { return };
        let body = Pose { orientation: engine.orientation(), ..Pose::default() };
        if !stretch.fuse(time, STRETCH_GATE, body, model).fused {
            // The velocity may have changed unfelt; the measurements to come will tell.
            (VELOCITY..CLIMB).for_each(|axis| stretch.belief.covariance[(axis, axis)] *= 2.0);
        }
    }

    fn is_quiet(&mut self, increment: &Increment) -> bool {
        let (Some(push), interval) = (increment.push, increment.interval) else { return false };
        let rate = increment.rotation / interval + increment.gyro_bias;
        self.gyro.note(rate, interval, increment.vibration[0], GYRO_CHANGE);
        self.accel.note(push / interval, interval, increment.vibration[1], ACCEL_CHANGE);
        self.gyro.steady_for.min(self.accel.steady_for) >= QUIET_TIME
    }

    fn hold_still(&mut self, engine: &mut Engine, increment: &Increment) {
        let outcome = engine.fuse(increment.time, GATE, |pose| {
            [0, 1, 2].map(|axis| {
                Row::new(-pose.velocity[axis], SPEED_SIGMA.powi(2)).by(VELOCITY + axis, [1.0])
            })
        });
        self.record.note(increment.time, &outcome);
        // A steady turn on the spot is quiet too; the attitude filter can tell it from a bias.
        if increment.attitude.is_some_and(|attitude| attitude.at_rest) {
            let variance = RATE_SIGMA.powi(2) + increment.vibration[0] / PERIOD;
            engine.fuse(increment.time, STRETCH_GATE, |pose| {
                let residual = self.gyro.smooth - pose.gyro_bias;
                [0, 1, 2].map(|axis| Row::new(residual[axis], variance).by(GYRO_BIAS + axis, [1.0]))
            });
        }
    }
}

/// The log-odds that a track's velocity is zero, and not some velocity of about `cruise`.
fn odds_of_rest(track: &Track, cruise: f64) -> f64 {
    let square = track.velocity().xy().norm_squared();
    let at_rest = track.horizontal_variance(VELOCITY) + SPEED_SIGMA.powi(2);
    let cruising = at_rest + cruise * cruise;
    // A lift is as smooth as a cruise.
    let climbs =
        track.velocity().z.powi(2) > 9.0 * (track.covariance(VELOCITY).m33 + SPEED_SIGMA.powi(2));
    if climbs || square > SLOWEST_CRUISE.powi(2) {
        return f64::NEG_INFINITY;
    }
    (cruising / at_rest).ln() - 0.5 * square * (1.0 / at_rest - 1.0 / cruising)
}
