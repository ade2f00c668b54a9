//! The filter in charge: inertial when it can run, else kinematic. Aiding sources see no difference.

use super::forecast::Forecast;
use super::inertial::hypothesis::Hypothesis;
use super::inertial::{Bank, North};
use super::integrator::{Increment, LONGEST_GUESS};
use super::kinematic::{Kinematic, Track};
use super::pose::{GYRO_BIAS, Pose, Row, VELOCITY};
use super::settings::Kind;
use crate::filter::extended::{Gate, Outcome};
use nalgebra::{UnitQuaternion, Vector3};

/// For this long after its start the inertial filter depends on the bias that it was given, s.
const YOUTH: f64 = 20.0;
/// A revision of that bias by more than this is more than it can absorb, rad/s.
const BIAS_REVISION: f64 = 0.08;

/// A bias known this well, as after a rest, no longer depends on its start, rad/s.
const CONFIRMED_BIAS: f64 = 0.005;

pub struct Engine {
    kind: Kind,
    kinematic: Kinematic,
    bank: Bank,
    /// Fixes or beacons tie the position to the map; otherwise it counts from where it began.
    on_map: bool,
    /// When the inertial filter started, and the gyro bias that it started from.
    seed: (f64, Vector3<f64>),
}

impl Engine {
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            kinematic: Kinematic::new(Track::near(0.0, Vector3::zeros(), 0.0, 0.0)),
            bank: Bank::new(),
            on_map: false,
            seed: (0.0, Vector3::zeros()),
        }
    }

    /// Starts from `track` and nothing else. The inertial filter follows with the next increment.
    pub fn start(&mut self, track: Track) {
        self.bank.stop();
        self.kinematic = Kinematic::new(track);
    }

    /// Keeps position and velocity, and learns attitude and biases anew.
    pub fn restart(&mut self) {
        self.start(self.track());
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

    /// Whether a measurement in the body frame can be placed in the filter's.
    pub fn knows_heading(&self) -> bool {
        let attitude = self.kinematic.attitude();
        self.is_inertial() || attitude.is_some_and(|attitude| attitude.has_north || !self.on_map)
    }

    /// The likeliest orientation, where [`Self::knows_heading`].
    pub fn orientation(&self) -> UnitQuaternion<f64> {
        let reported = self.kinematic.attitude().map(|attitude| attitude.orientation);
        self.bank.best().map(|best| best.pose.orientation).or(reported).unwrap_or_default()
    }

    pub fn track(&self) -> Track {
        self.bank.track().unwrap_or(*self.kinematic.track())
    }

    pub fn advance(&mut self, increment: &Increment) {
        self.reach(increment.time - increment.interval);
        if self.is_inertial() {
            self.bank.advance(increment);
            if !self.bank.is_sound() || self.has_outgrown_seed(increment) {
                self.restart();
            }
            return;
        }
        self.kinematic.advance(increment);
        if let (Kind::Inertial, Some(attitude)) = (self.kind, increment.attitude) {
            let first =
                Hypothesis::new(self.kinematic.track(), attitude.orientation, increment.gyro_bias);
            self.bank.start(increment.time, first, self.north(attitude.has_north));
            self.seed = (increment.time, increment.gyro_bias);
        }
    }

    /// Prepares for something that happened at `time`. Where increments have stopped short of it,
    /// the kinematic filter takes over.
    pub fn reach(&mut self, time: f64) {
        if self.is_inertial() && time - self.bank.time > LONGEST_GUESS {
            self.restart();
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

    /// Carries the estimate through the increments that the filter has yet to take.
    pub fn forecast<'a>(&self, pending: impl Iterator<Item = &'a Increment>) -> Forecast {
        match self.bank.best() {
            Some(best) => Forecast::inertial(&self.bank, best, self.track(), pending),
            None => Forecast::kinematic(self.kinematic, pending),
        }
    }

    fn north(&self, has_compass: bool) -> North {
        match (self.on_map, has_compass) {
            (true, _) => North::Map,
            (false, true) => North::Compass,
            (false, false) => North::Arbitrary,
        }
    }

    /// The attitude filter has since found a very different gyro bias, or the only north there is.
    fn has_outgrown_seed(&self, increment: &Increment) -> bool {
        let (started, bias) = self.seed;
        let is_unconfirmed = self
            .bank
            .best()
            .is_some_and(|best| best.variance(GYRO_BIAS + 2) > CONFIRMED_BIAS.powi(2));
        let revised = is_unconfirmed && (increment.gyro_bias - bias).amax() > BIAS_REVISION;
        let has_north = increment.attitude.is_some_and(|attitude| attitude.has_north);
        (revised && increment.time - started < YOUTH)
            || (has_north && self.bank.north == North::Arbitrary)
    }
}
