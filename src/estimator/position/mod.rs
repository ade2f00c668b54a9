//! Where the body is. `docs/position.md` has the model and the reasons for it.
//!
//! Steps are summed into increments (`integrator`), which wait with the measurements (`timeline`)
//! until the fixes of their time have arrived. The `tracker` then feeds them to a filter, and a
//! `forecast` carries its estimate to the present.

mod aiding;
mod engine;
mod forecast;
mod inertial;
mod integrator;
mod kinematic;
mod map;
mod pose;
mod settings;
#[cfg(test)]
mod tests;
mod timeline;
mod tracker;

pub use pose::{tilt_between, turn, yaw_between};
pub use settings::Settings;

use super::intake::Inertial;
use super::{PRESSURES, Receiver, attitude};
use crate::geo::pressure_height;
use crate::health::Aiding;
use crate::sample::Sample;
use crate::state::Position;
use aiding::{Measurement, Throttle, barometer, beacon, compass, gnss, wheel};
use forecast::Forecast;
use inertial::North;
use integrator::{Attitude, Context, Integrator, LONGEST_GUESS};
use nalgebra::{Matrix3, UnitQuaternion, Vector3};
use pose::{POSITION, VELOCITY};
use settings::Beacon;
use timeline::{Event, Timeline};
use tracker::{LONGEST_OUTAGE, SUPPORT_TIME, Snapshot, Tracker};

/// With no position to carry on, the IMU is followed for this long after an input, s.
const ALERT_TIME: f64 = 10.0;
/// Samples from different sensors may be this far out of order; beyond it the clock has stepped, s.
const DISORDER: f64 = 2.0;
/// The IMU's own samples come in order, so for them a step back of this much is one, s.
const STEP_BACK: f64 = 0.25;
/// The σ of a tilt that the inertial filter can just start from, rad.
const ROUGH_TILT: f64 = 0.3;
/// Below this speed, rest at the filters' delayed time is taken to last still, m/s.
const STILL_AT_REST: f64 = 0.08;
/// The kinematic filter, which has no test for rest, calls a robot moving above this speed, m/s.
const MOVING: f64 = 0.3;

/// Position and velocity now. Vectors and covariances are in true east, north and up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub position: Option<Position>,
    pub velocity: Option<Vector3<f64>>,
    pub position_covariance: Option<Matrix3<f64>>,
    pub velocity_covariance: Option<Matrix3<f64>>,
    pub valid: bool,
    /// Whether the robot travels, if that is known. An IMU alone cannot tell.
    pub moving: Option<bool>,
    pub resets: u32,
    pub attitude: Option<AidedAttitude>,
}

/// The inertial filter's attitude, which a lasting acceleration does not mislead.
#[derive(Clone, Copy, Debug)]
pub struct AidedAttitude {
    pub orientation: UnitQuaternion<f64>,
    pub gyro_bias: Vector3<f64>,
    pub covariance: Matrix3<f64>,
    /// Fixes or beacons give it true north. Otherwise it has the north that it started with.
    pub true_north: bool,
    /// Measurements are arriving, so it is getting better and not worse.
    pub is_supported: bool,
}

/// The position filter that the settings select. It costs next to nothing until it has aiding.
pub struct Filter {
    delay: f64,
    beacons: Vec<Beacon>,
    /// The latest time of any sample, and of one that tells of position or speed.
    now: f64,
    alerted: f64,
    rested_bias: Option<Vector3<f64>>,
    barometer: Throttle,
    compass: compass::Screen,
    wheels: Throttle,
    integrator: Integrator,
    timeline: Timeline,
    tracker: Tracker,
    snapshot: Snapshot,
}

impl Filter {
    pub fn new(settings: &Settings, receiver: Receiver) -> Self {
        Self {
            delay: receiver.delay,
            beacons: settings.beacons.clone(),
            now: f64::NEG_INFINITY,
            alerted: f64::NEG_INFINITY,
            rested_bias: None,
            barometer: Throttle::default(),
            compass: compass::Screen::default(),
            wheels: Throttle::default(),
            integrator: Integrator::default(),
            timeline: Timeline::new(receiver.delay),
            tracker: Tracker::new(settings, receiver.antenna),
            snapshot: Snapshot::default(),
        }
    }

    /// Takes every sample, with its inertial step if it has one, and the attitude after it.
    pub fn update(
        &mut self,
        sample: &Sample,
        step: Option<&Inertial>,
        attitude: Option<&attitude::Estimate>,
    ) {
        if let Some(attitude) = attitude.filter(|attitude| attitude.at_rest) {
            self.rested_bias = Some(attitude.gyro_bias);
        }
        if sample.fix.is_some() || sample.wheel.is_some() || sample.beacon.is_some() {
            self.alerted = sample.time;
        } else if !self.tracker.is_running() && (sample.time - self.alerted).abs() > ALERT_TIME {
            return;
        }
        let mut changed = self.follow_clock(sample.time, step);
        changed |= self.integrate(step, attitude);
        self.enqueue(sample, attitude);

        // Measurements wait for the IMU's steps of their time, unless it has fallen silent.
        let live = self.integrator.time().filter(|time| self.now - time <= LONGEST_GUESS);
        while let Some(event) = self.timeline.pop(live.unwrap_or(self.now) - self.delay) {
            match event {
                Event::Moved(increment) => self.tracker.advance(&increment),
                Event::Measured(time, measurement) => {
                    self.tracker.measure(time, &measurement);
                    changed |=
                        !matches!(measurement, Measurement::Height(_) | Measurement::Field(_));
                }
            }
        }
        if changed || self.tracker.is_running() != self.snapshot.forecast.is_some() {
            self.snapshot = self.tracker.snapshot(self.timeline.pending());
        }
    }

    /// Starts afresh at the next sample, as after a step of the clock.
    pub fn restart(&mut self) {
        self.tracker.forget_biases();
        self.rested_bias = None;
        self.now = f64::NEG_INFINITY;
    }

    pub fn estimate(&self, time: f64) -> Estimate {
        let snapshot = &self.snapshot;
        let place = |point: Vector3<f64>| match self.tracker.is_on_map() {
            true => self.tracker.map.position(point),
            false => Position { east: point.x, north: point.y, up: point.z, ..Position::default() },
        };
        let Some(forecast) = snapshot.forecast else {
            let position = snapshot.last_seen.filter(|_| snapshot.is_placed).map(place);
            return Estimate { position, resets: snapshot.resets, ..Estimate::default() };
        };
        let Forecast { track, inertial } = forecast.at(time, self.integrator.open());
        let straighten = self.tracker.map.straightening();
        let rotation = straighten.to_rotation_matrix().into_inner();
        let straight = |covariance: Matrix3<f64>| rotation * covariance * rotation.transpose();
        let speed = track.velocity().norm();
        let resting = snapshot.resting && speed < STILL_AT_REST;
        let point = snapshot.resting_place.filter(|_| resting).unwrap_or(track.position());
        Estimate {
            position: snapshot.is_placed.then(|| place(point)),
            velocity: Some(if resting { Vector3::zeros() } else { rotation * track.velocity() }),
            position_covariance: snapshot.is_placed.then(|| straight(track.covariance(POSITION))),
            velocity_covariance: Some(straight(track.covariance(VELOCITY))),
            valid: snapshot.is_placed && time <= snapshot.valid_until,
            moving: if inertial.is_some() {
                Some(!resting)
            } else {
                (speed > MOVING).then_some(true)
            },
            resets: snapshot.resets,
            attitude: inertial.map(|inertial| AidedAttitude {
                orientation: straighten * inertial.pose.orientation,
                gyro_bias: inertial.pose.gyro_bias,
                covariance: straight(inertial.attitude_covariance),
                true_north: inertial.north == North::Map,
                is_supported: time - self.delay - snapshot.aided <= SUPPORT_TIME,
            }),
        }
    }

    /// Degrees by which magnetic north lies east of true north, once that is known.
    pub fn declination(&self) -> Option<f64> {
        self.tracker.map.declination()
    }

    pub fn aiding(&self) -> impl Iterator<Item = (&'static str, Aiding)> + use<> {
        self.tracker.aiding()
    }

    /// Tells whether time has stepped back or far ahead, which voids all that was waiting.
    fn follow_clock(&mut self, time: f64, step: Option<&Inertial>) -> bool {
        let imu_stepped =
            step.and(self.integrator.time()).is_some_and(|latest| time < latest - STEP_BACK);
        let stepped = imu_stepped || !(-DISORDER..LONGEST_OUTAGE).contains(&(time - self.now));
        if stepped {
            self.integrator = Integrator::default();
            self.timeline.clear();
            self.tracker.lose();
            self.alerted = time;
        }
        self.now = if stepped { time } else { self.now.max(time) };
        stepped
    }

    /// Tells whether an increment was finished.
    fn integrate(
        &mut self,
        step: Option<&Inertial>,
        attitude: Option<&attitude::Estimate>,
    ) -> bool {
        let map = &self.tracker.map;
        let context = Context {
            gyro_bias: attitude.map(|attitude| attitude.gyro_bias).unwrap_or_default(),
            map_scale: map.scale(),
            attitude: attitude.filter(|attitude| is_usable(attitude)).map(|attitude| Attitude {
                orientation: turn(Vector3::z() * -map.magnetic_north()) * attitude.orientation,
                tilt_variance: attitude.covariance.map_or(0.0, |covariance| covariance.m11),
                has_north: attitude.has_north,
                at_rest: attitude.at_rest,
                rested_bias: self.rested_bias,
            }),
        };
        let mut finished = false;
        let finish = |increment| {
            self.timeline.push_increment(increment);
            finished = true;
        };
        match step.filter(|step| !step.blind) {
            Some(step) => self.integrator.push(step, context, finish),
            None => self.integrator.coast(self.now, context, finish),
        }
        finished
    }

    fn enqueue(&mut self, sample: &Sample, attitude: Option<&attitude::Estimate>) {
        let time = sample.time;
        if let Some(fix) = sample.fix.and_then(gnss::screen) {
            self.timeline.push_measurement(time - self.delay, Measurement::Fix(fix));
        }
        if let Some(pressure) = sample.pressure.filter(|pressure| PRESSURES.contains(pressure))
            && self.barometer.is_due(time, barometer::PERIOD)
        {
            self.timeline.push_measurement(time, Measurement::Height(pressure_height(pressure)));
        }
        if let Some(reading) = attitude.and_then(|attitude| self.compass.pick(sample, attitude)) {
            self.timeline.push_measurement(time, Measurement::Field(reading));
        }
        if let Some(speed) = sample.wheel.and_then(wheel::Speed::screen)
            && self.wheels.is_due(time, wheel::PERIOD)
        {
            self.timeline.push_measurement(time, Measurement::Wheel(speed));
        }
        if let Some(sighting) =
            sample.beacon.and_then(|seen| beacon::Sighting::screen(&seen, &self.beacons))
        {
            self.timeline.push_measurement(time, Measurement::Beacon(sighting));
        }
    }
}

/// After an upset every moment counts, so a tilt that is still being found will do.
fn is_usable(attitude: &attitude::Estimate) -> bool {
    let is_rough =
        attitude.covariance.is_some_and(|covariance| covariance.m11 < ROUGH_TILT.powi(2));
    attitude.valid || (attitude.resets > 0 && is_rough)
}
