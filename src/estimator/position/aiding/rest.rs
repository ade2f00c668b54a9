//! Standing still: the velocity is zero, and the gyro reads its bias.
//!
//! An IMU cannot tell rest from a smooth cruise. But while it feels nothing the velocity is
//! constant, so all that is measured in such a stretch bears on one question: is it zero? A track
//! of its own gathers that evidence, since the filter, once told to rest, would only agree.

use super::gnss::LocalFix;
use super::wheel::Speed;
use super::{Record, Throttle};
use crate::estimator::position::engine::Engine;
use crate::estimator::position::inertial::Bank;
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
const MEMORY: f64 = 20.0;
/// The change that ends a quiet stretch, without and with vibration: rad/s, then m/s².
const GYRO_CHANGE: (f64, f64) = (0.005, 0.02);
const ACCEL_CHANGE: (f64, f64) = (0.02, 0.2);
/// The acceleration that may go unfelt, m/s²/√Hz.
const CREEP: f64 = 0.01;
/// How long the slow error of fixes lasts, s.
const WANDER_TIME: f64 = 60.0;
/// The log-odds of rest against a cruise at which rest begins, and ends.
const ODDS: (f64, f64) = (3.0, -1.0);
/// Rest is weighed against a cruise of the robot's usual speed, or at least this, m/s.
const SLOWEST_CRUISE: f64 = 0.5;
/// A wheel speed speaks for this long, s, and counts for this share of the smoothed speed.
const WHEEL_TIME: f64 = 1.5;
const WHEEL_SMOOTHING: f64 = 0.2;
const STRETCH_GATE: Gate = Gate::new(4.0, 4.0);
const GATE: Gate = Gate::new(3.0, 30.0);
/// The position is averaged for this long, and then held, s.
const AVERAGING_TIME: f64 = 20.0;
/// Rest begins only below this share of the usual speed.
const STOPPED: f64 = 0.2;
/// A speed that counts as none, and one that a gentle start may reach unnoticed, m/s.
const STILL: f64 = 0.02;
const UNNOTICED: f64 = 0.12;
/// A steady turn is as quiet as rest, but no error of the gyro's bias makes it this fast, rad/s.
const TURNING: f64 = 0.06;
/// Of the velocity and the turn rate at rest, m/s and rad/s.
const SPEED_SIGMA: f64 = 0.005;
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
        if (self.smooth - self.mean).amax() > (change.0 + 4.0 * noise).min(change.1) {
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
    /// When the present rest began.
    since: Option<f64>,
    place: Option<Vector3<f64>>,
    latest_fix: Option<f64>,
    /// When the wheels last reported, and their smoothed speed.
    wheels: Option<(f64, f64)>,
    throttle: Throttle,
    pub record: Record,
}

impl Rest {
    pub fn is_resting(&self) -> bool {
        self.since.is_some()
    }

    /// The IMU has felt no change for a while, and nothing shows yet that the robot travels.
    pub fn is_possible(&self, engine: &Engine) -> bool {
        let Some(stretch) = self.stretch else { return false };
        let is_slow = stretch.velocity().xy().norm_squared()
            < SLOWEST_CRUISE.powi(2) + 9.0 * stretch.horizontal_variance(VELOCITY);
        let rolls = self.wheel_speed(stretch.time).is_some_and(|speed| speed > SLOWEST_CRUISE);
        is_slow && !rolls && engine.pose().rate.norm() < TURNING
    }

    /// Where the robot has stood for so long that more fixes would only make it wander.
    pub fn place(&self) -> Option<Vector3<f64>> {
        self.place
    }

    /// Ends the present stretch, and any rest with it.
    pub fn interrupt(&mut self, engine: &mut Engine) {
        self.set_off(engine);
        self.stretch = None;
    }

    /// Takes each increment, after the filter has.
    pub fn advance(&mut self, engine: &mut Engine, increment: &Increment, usual_speed: f64) {
        if !(self.stays_quiet(increment) && engine.is_inertial()) {
            return self.interrupt(engine);
        }
        if !self.throttle.is_due(increment.time, PERIOD) {
            return;
        }
        let wheel_speed = self.wheel_speed(increment.time);
        let stretch = self.stretch.get_or_insert_with(|| engine.track());
        stretch.predict(increment.time, Vector3::zeros(), CREEP);
        let is_still = match wheel_speed {
            // Dead encoders read zero too, so the other evidence keeps a veto.
            Some(speed) => speed < STILL && stretch.velocity().norm() < SLOWEST_CRUISE,
            None => is_still(stretch, usual_speed.max(SLOWEST_CRUISE), self.since.is_some()),
        };
        if is_still {
            self.hold_still(engine, increment);
            engine.inertial().into_iter().for_each(Bank::reopen_headings);
            if increment.time - *self.since.get_or_insert(increment.time) > AVERAGING_TIME {
                self.place.get_or_insert_with(|| engine.track().position());
            }
        } else {
            self.set_off(engine);
        }
        if increment.attitude.is_some_and(|attitude| attitude.at_rest) {
            self.measure_bias(engine, increment);
        }
    }

    /// Takes a fix that was no glitch.
    pub fn observe_fix(&mut self, engine: &Engine, fix: &LocalFix) {
        let since = self.latest_fix.replace(fix.time).map_or(0.0, |latest| fix.time - latest);
        let Some(stretch) = &mut self.stretch else { return };
        let wander = 2.0 * fix.wander.powi(2) * (since / WANDER_TIME).clamp(0.0, 1.0);
        (POSITION..HEIGHT).for_each(|axis| stretch.belief.covariance[(axis, axis)] += wander);
        self.observe(engine, fix.time, |pose| fix.position_rows(pose));
        if let Some(velocity) = fix.velocity {
            let steady = fix.with_liveliness(0.0);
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
        let body = Pose { orientation: engine.pose().orientation, ..Pose::default() };
        if !stretch.fuse(time, STRETCH_GATE, body, model).fused {
            // The velocity may have changed unfelt; the measurements to come will tell.
            (VELOCITY..CLIMB).for_each(|axis| stretch.belief.covariance[(axis, axis)] *= 2.0);
        }
    }

    /// How fast the wheels turn, forwards or back, if they have reported of late.
    fn wheel_speed(&self, time: f64) -> Option<f64> {
        self.wheels.filter(|(latest, _)| time - latest < WHEEL_TIME).map(|(_, speed)| speed.abs())
    }

    /// A start is noticed late, so the filter has been told of rest for too long. And it has averaged
    /// its position while the fixes wandered off.
    fn set_off(&mut self, engine: &mut Engine) {
        self.place = None;
        if let (Some(_), Some(stretch)) = (self.since.take(), &self.stretch) {
            let gap = stretch.position() - engine.track().position();
            engine.widen(POSITION..HEIGHT, gap.xy().norm_squared());
            engine.widen(VELOCITY..CLIMB, stretch.velocity().norm_squared() + UNNOTICED.powi(2));
        }
    }

    fn stays_quiet(&mut self, increment: &Increment) -> bool {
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
    }

    /// The gyro reads its bias in a straight cruise too. About z that takes a standstill, as a
    /// steady turn is quiet as well.
    fn measure_bias(&self, engine: &mut Engine, increment: &Increment) {
        let variance = RATE_SIGMA.powi(2) + increment.vibration[0] / PERIOD;
        let row = |pose: &Pose, axis: usize| {
            Row::new(self.gyro.smooth[axis] - pose.gyro_bias[axis], variance)
                .by(GYRO_BIAS + axis, [1.0])
        };
        engine.assume(|pose| [row(pose, 0), row(pose, 1)]);
        if self.is_resting() {
            engine.assume(|pose| [row(pose, 2)]);
        }
    }
}

/// Weighs a velocity of zero against one of about `cruise`.
fn is_still(track: &Track, cruise: f64, was_still: bool) -> bool {
    let square = track.velocity().xy().norm_squared();
    let at_rest = track.horizontal_variance(VELOCITY) + STILL.powi(2);
    let cruising = at_rest + cruise * cruise;
    let odds = (cruising / at_rest).ln() - 0.5 * square * (1.0 / at_rest - 1.0 / cruising);
    // A lift is as smooth as a cruise.
    let climbs =
        track.velocity().z.powi(2) > 9.0 * (track.covariance(VELOCITY).m33 + STILL.powi(2));
    let (needed, fastest) = match was_still {
        true => (ODDS.1, SLOWEST_CRUISE),
        false => (ODDS.0, SLOWEST_CRUISE.min(STOPPED * cruise)),
    };
    odds > needed && square < fastest * fastest && !climbs
}
