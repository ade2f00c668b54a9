//! The filter in charge: inertial when it can run, else kinematic. Aiding sources see no difference.

use super::forecast::Forecast;
use super::inertial::hypothesis::Hypothesis;
use super::inertial::{Bank, North};
use super::integrator::{Attitude, Increment, LONGEST_GUESS};
use super::kinematic::{Kinematic, Track};
use super::pose::{ATTITUDE, GYRO_BIAS, Pose, Row, VELOCITY, YAW};
use super::settings::Kind;
use crate::filter::extended::{Gate, Outcome};
use nalgebra::Vector3;
use std::ops::Range;

/// An inertial filter that has lasted this long has a good gyro bias to pass on, s.
const MATURITY: f64 = 20.0;
/// A gyro bias this far from its estimate is more than the filter can learn, rad/s.
const UNABSORBABLE_BIAS: f64 = 0.1;

/// The σ of a gyro bias that the attitude filter has measured at rest, rad/s.
const RESTED_BIAS: f64 = 0.003;
const ASSUMPTION_GATE: Gate = Gate::new(3.0, 3.0);

pub struct Engine {
    kind: Kind,
    kinematic: Kinematic,
    bank: Bank,
    /// Fixes or beacons tie the position to the map; otherwise it counts from where it began.
    on_map: bool,
    /// The end of the latest time in which the gyro was silent.
    blind_until: f64,
    /// The latest increment had a measured force.
    feels_force: bool,
    /// When the inertial filter started.
    started: f64,
    /// The gyro bias of the previous inertial filter. In a long turn it beats the attitude filter's.
    inherited_bias: Option<Vector3<f64>>,
    /// The previous inertial filter, if it ended for want of readings and through no fault of its own.
    interrupted: Option<Hypothesis>,
}

impl Engine {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            kinematic: Kinematic::new(Track::near(0.0, Vector3::zeros(), 0.0, 0.0)),
            bank: Bank::new(),
            on_map: false,
            blind_until: f64::NEG_INFINITY,
            feels_force: false,
            started: f64::NEG_INFINITY,
            inherited_bias: None,
            interrupted: None,
        }
    }

    /// Starts from `track` and nothing else. The inertial filter follows with the next increment.
    pub fn start(&mut self, track: Track) {
        if self.is_inertial() {
            self.inherited_bias =
                (self.bank.time - self.started > MATURITY).then(|| self.pose().gyro_bias);
        }
        self.bank.stop();
        self.interrupted = None;
        self.kinematic = Kinematic::new(track);
    }

    /// Keeps position and velocity, and learns the rest anew.
    pub fn restart(&mut self) {
        self.start(self.track());
    }

    /// Restarts, and keeps the biases too: with them known, the tilt is soon found again.
    fn interrupt(&mut self) {
        let interrupted = self.bank.best().copied().filter(Hypothesis::is_finite);
        self.restart();
        self.interrupted = interrupted;
    }

    /// Restarts, and passes nothing on, as the sensors are no longer the same.
    pub fn forget_biases(&mut self) {
        self.restart();
        self.inherited_bias = None;
    }

    pub fn is_on_map(&self) -> bool {
        self.on_map
    }

    /// From now on the position is on the map, and the heading must be found there.
    pub fn enter_map(&mut self) {
        if !std::mem::replace(&mut self.on_map, true) {
            self.bank.spread();
        }
    }

    /// The inertial filter, if it is in charge.
    pub fn inertial(&mut self) -> Option<&mut Bank> {
        self.is_inertial().then_some(&mut self.bank)
    }

    pub fn is_inertial(&self) -> bool {
        self.bank.best().is_some()
    }

    /// Whether the accelerometer tells the filter of manoeuvres before the fixes do.
    pub fn foresees_manoeuvres(&self) -> bool {
        self.is_inertial() && self.feels_force
    }

    /// Whether a measurement in the body frame can be placed in the filter's.
    pub fn knows_heading(&self) -> bool {
        if self.is_inertial() {
            return self.bank.time > self.blind_until;
        }
        self.kinematic.attitude().is_some_and(|attitude| attitude.has_north || !self.on_map)
    }

    /// Whether the heading may have changed since `time` in a way that the velocity has not followed.
    pub fn has_lost_heading_since(&self, time: f64) -> bool {
        self.blind_until.max(self.started) >= time
    }

    /// The inertial filter's likeliest pose.
    pub fn pose(&self) -> Pose {
        self.bank.best().map(|best| best.pose).unwrap_or_default()
    }

    pub fn track(&self) -> Track {
        self.bank.track().unwrap_or(*self.kinematic.track())
    }

    pub fn advance(&mut self, increment: &Increment) {
        self.reach(increment.time - increment.interval);
        self.feels_force = increment.push.is_some();
        self.blind_until = match increment.is_blind {
            true => increment.time,
            // The clock may have stepped back.
            false => self.blind_until.min(increment.time - increment.interval),
        };
        if self.is_inertial() {
            self.bank.advance(increment);
            if self.is_outdated(increment) {
                self.restart();
            } else if !self.bank.is_sound() {
                self.interrupt();
            }
            return;
        }
        self.kinematic.advance(increment);
        if let (Kind::Inertial, Some(attitude)) = (self.kind, increment.attitude) {
            self.start_inertial(increment, attitude);
        }
    }

    /// Prepares for something that happened at `time`. Where increments have stopped short of it,
    /// the kinematic filter takes over.
    pub fn reach(&mut self, time: f64) {
        if self.is_inertial() && time - self.bank.time > LONGEST_GUESS {
            self.interrupt();
        }
        if !self.is_inertial() {
            self.kinematic.predict(time);
        }
    }

    /// Fuses a measurement that was true at `time`; `model` predicts it from a pose.
    pub fn fuse<const M: usize>(
        &mut self,
        time: f64,
        gate: Gate,
        model: impl Fn(&Pose) -> [Row; M],
    ) -> Outcome<M> {
        self.bank
            .fuse(time, gate, &model)
            .unwrap_or_else(|| self.kinematic.fuse(time, gate, &model))
    }

    /// How uncertain the inertial filter's likeliest pose is about some quantities, summed.
    pub fn variance<const M: usize>(&self, model: impl Fn(&Pose) -> [Row; M]) -> f64 {
        let of = |best: &Hypothesis| {
            model(&best.pose).iter().map(|row| best.error.surprise(row).variance).sum()
        };
        self.bank.best().map_or(f64::INFINITY, of)
    }

    /// Tells the inertial filter what robots usually do. That is no measurement, so it does not
    /// favour one heading over another.
    pub fn assume<const M: usize>(&mut self, model: impl Fn(&Pose) -> [Row; M]) {
        for hypothesis in self.bank.hypotheses_mut() {
            hypothesis.fuse(0.0, ASSUMPTION_GATE, &model);
        }
    }

    /// Drops what is known of some states, so that the next measurement sets them.
    pub fn forget(&mut self, states: impl IntoIterator<Item = usize>, variance: f64) {
        for index in states {
            for hypothesis in self.bank.hypotheses_mut() {
                hypothesis.error.forget(index, variance);
            }
            if index < VELOCITY + 3 {
                for track in self.kinematic.tracks_mut() {
                    track.belief.forget(index, variance);
                }
            }
        }
    }

    /// Adds to the inertial filter's doubt about some states.
    pub fn widen(&mut self, states: Range<usize>, variance: f64) {
        for hypothesis in self.bank.hypotheses_mut() {
            states
                .clone()
                .for_each(|index| hypothesis.error.covariance[(index, index)] += variance);
        }
    }

    /// Carries the estimate through the increments that the filter has yet to take.
    pub fn forecast<'a>(&self, pending: impl Iterator<Item = &'a Increment>) -> Forecast {
        match self.bank.best() {
            Some(best) => Forecast::inertial(&self.bank, best, self.track(), pending),
            None => Forecast::kinematic(self.kinematic, pending),
        }
    }

    fn start_inertial(&mut self, increment: &Increment, attitude: Attitude) {
        let mut first =
            Hypothesis::new(self.kinematic.track(), attitude.orientation, increment.gyro_bias);
        for axis in ATTITUDE..=YAW {
            first.error.forget(axis, first.variance(axis).max(attitude.tilt_variance));
        }
        if let Some(earlier) = self.interrupted.take() {
            first.inherit_biases(&earlier, increment.time - self.bank.time);
        } else if let Some(bias) = self.inherited_bias.filter(|_| !attitude.at_rest) {
            first.pose.gyro_bias = bias;
        } else if let Some(bias) = attitude.rested_bias {
            // Not about z, where a steady turn can pass for rest.
            for axis in 0..2 {
                first.pose.gyro_bias[axis] = bias[axis];
                first.error.forget(GYRO_BIAS + axis, RESTED_BIAS.powi(2));
            }
        }
        self.bank.start(increment.time, first, self.north(attitude.has_north));
        self.started = increment.time;
    }

    fn north(&self, has_compass: bool) -> North {
        match (self.on_map, has_compass) {
            (true, _) => North::Map,
            (false, true) => North::Compass,
            (false, false) => North::Arbitrary,
        }
    }

    /// A body at rest turns as far as the inertial filter can see, so the gyro's offset has changed
    /// by more than it can absorb. Or the compass has come, with the only north there is.
    fn is_outdated(&self, increment: &Increment) -> bool {
        let Some(attitude) = increment.attitude else { return false };
        // Not about z, where a steady turn can pass for rest.
        let is_misled = attitude.at_rest && self.pose().rate.xy().norm() > UNABSORBABLE_BIAS;
        is_misled || (attitude.has_north && self.bank.north == North::Arbitrary)
    }
}
