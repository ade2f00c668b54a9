//! The inertial filter: a bank of extended Kalman filters that differ in heading.
//!
//! An extended filter cannot recover from a heading that is far off, and a compass may be absent
//! or wrong. So the bank starts with headings all round, and the measurements weigh them.

pub mod hypothesis;

use super::integrator::Increment;
use super::kinematic::Track;
use super::pose::{COMPASS_OFFSET, Pose, Row, YAW, tilt_between, yaw_between};
use crate::filter::extended::{Gate, Outcome};
use crate::filter::kalman::Kalman;
use hypothesis::Hypothesis;
use nalgebra::{Matrix6, Vector3, Vector6};
use std::f64::consts::TAU;

const HEADINGS: usize = 8;
const SPACING: f64 = TAU / HEADINGS as f64;
/// The heading error that one extended filter can still linearise, rad.
const WIDEST_YAW_SIGMA: f64 = 0.5;
/// The tilt error at which the filter had better start afresh, rad.
const WIDEST_TILT_SIGMA: f64 = 0.35;
/// A hypothesis this far behind in log-likelihood is dropped. The errors of fixes are correlated
/// in time, so a wrong heading can lead by a wide margin on a vehicle that hardly manoeuvres.
const HOPELESS: f64 = 40.0;
/// Hypotheses closer in heading than this have become one, rad.
const MERGED: f64 = 0.05;
/// How often the bank is pruned, s.
const PRUNING_PERIOD: f64 = 0.5;
/// How often a heading that is still open is tried all round again at rest, s.
const REOPENING_PERIOD: f64 = 120.0;
/// How the compass's error wanders as the robot travels, rad/√s.
const COMPASS_WALK: f64 = 0.005;

/// What the filters' heading counts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum North {
    /// The map's, which fixes or beacons reveal.
    Map,
    /// The compass's, as nothing but the wheels aids the filter.
    Compass,
    /// Wherever the robot happened to face.
    Arbitrary,
}

pub struct Bank {
    /// The likeliest first. Empty while the inertial filter is not running.
    hypotheses: Vec<Hypothesis>,
    pub time: f64,
    pub north: North,
    /// The compass has yet to say which hypothesis it favours.
    pub awaits_compass: bool,
    pruned: f64,
    spread_at: f64,
}

impl Bank {
    pub fn new() -> Self {
        let hypotheses = Vec::with_capacity(HEADINGS);
        Self {
            hypotheses,
            time: 0.0,
            north: North::Map,
            awaits_compass: true,
            pruned: 0.0,
            spread_at: 0.0,
        }
    }

    pub fn start(&mut self, time: f64, first: Hypothesis, north: North) {
        self.stop();
        self.hypotheses.push(first);
        (self.time, self.pruned, self.north, self.awaits_compass) = (time, time, north, true);
        match north {
            North::Map => self.spread(),
            North::Compass => {}
            North::Arbitrary => self.hypotheses[0].error.forget(YAW, 1e-4),
        }
    }

    pub fn stop(&mut self) {
        self.hypotheses.clear();
    }

    pub fn best(&self) -> Option<&Hypothesis> {
        self.hypotheses.first()
    }

    pub fn hypotheses_mut(&mut self) -> &mut [Hypothesis] {
        &mut self.hypotheses
    }

    /// Gives up the heading, and tries all round again with the likeliest tilt and biases.
    pub fn spread(&mut self) {
        let Some(&(mut best)) = self.best() else { return };
        best.error.forget(YAW, (SPACING / 2.0).powi(2));
        best.log_weight = 0.0;
        self.hypotheses.clear();
        self.hypotheses.extend((0..HEADINGS).map(|index| best.turned(index as f64 * SPACING)));
        (self.north, self.awaits_compass, self.spread_at) = (North::Map, true, self.time);
    }

    /// For a robot at rest. Noise alone weighs the headings then, and in time would drop the right one.
    pub fn reopen_headings(&mut self) {
        if self.hypotheses.len() > 1 && self.time - self.spread_at > REOPENING_PERIOD {
            self.spread();
        }
    }

    /// Whether the filter is still within the range where its linearisation holds.
    pub fn is_sound(&self) -> bool {
        self.best().is_some_and(|best| {
            best.tilt_variance() < WIDEST_TILT_SIGMA.powi(2) && best.is_finite()
        })
    }

    pub fn advance(&mut self, increment: &Increment) {
        self.time = increment.time;
        for hypothesis in &mut self.hypotheses {
            hypothesis.advance(increment);
            if self.north != North::Compass {
                hypothesis.error.covariance[(COMPASS_OFFSET, COMPASS_OFFSET)] +=
                    COMPASS_WALK.powi(2) * increment.interval;
            }
        }
        if self.north == North::Map {
            self.keep_headings_linear();
        }
        if (self.time - self.pruned).abs() >= PRUNING_PERIOD {
            let elapsed = self.time - std::mem::replace(&mut self.pruned, self.time);
            self.hypotheses.iter_mut().for_each(|hypothesis| hypothesis.fade_accel_bias(elapsed));
            self.prune();
        }
    }

    /// Fuses a measurement into each hypothesis, and gives the outcome for the likeliest.
    pub fn fuse<const M: usize>(
        &mut self,
        time: f64,
        gate: Gate,
        model: impl Fn(&Pose) -> [Row; M],
    ) -> Option<Outcome<M>> {
        let mut likeliest: Option<(usize, f64, Outcome<M>)> = None;
        for (index, hypothesis) in self.hypotheses.iter_mut().enumerate() {
            let outcome = hypothesis.fuse(time - self.time, gate, &model);
            hypothesis.log_weight += outcome.log_likelihood;
            if likeliest.is_none_or(|(_, weight, _)| hypothesis.log_weight > weight) {
                likeliest = Some((index, hypothesis.log_weight, outcome));
            }
        }
        let (index, weight, outcome) = likeliest?;
        self.hypotheses.iter_mut().for_each(|hypothesis| hypothesis.log_weight -= weight);
        if index != 0 {
            self.hypotheses.swap(0, index);
        }
        Some(outcome)
    }

    /// Position and velocity over all the hypotheses.
    pub fn track(&self) -> Option<Track> {
        let best = self.best()?.motion().state;
        let (mut mean, mut square) = (Vector6::zeros(), Matrix6::zeros());
        for (hypothesis, weight) in self.weighted() {
            let motion = hypothesis.motion();
            let apart = motion.state - best;
            mean += apart * weight;
            square += (motion.covariance + apart * apart.transpose()) * weight;
        }
        let belief = Kalman { state: best + mean, covariance: square - mean * mean.transpose() };
        Some(Track { time: self.time, belief })
    }

    /// What the other hypotheses add to the variances of the likeliest attitude. Under a lasting
    /// acceleration, each heading has a tilt of its own.
    pub fn attitude_spread(&self) -> Vector3<f64> {
        let best = self.best().map(|best| best.pose.orientation).unwrap_or_default();
        let apart = |(other, weight): (&Hypothesis, f64)| {
            let tilt = tilt_between(&best, &other.pose.orientation).powi(2) / 2.0;
            Vector3::new(tilt, tilt, yaw_between(&best, &other.pose.orientation).powi(2)) * weight
        };
        self.weighted().skip(1).map(apart).sum()
    }

    fn weighted(&self) -> impl Iterator<Item = (&Hypothesis, f64)> {
        let mut weights = [0.0; HEADINGS];
        for (weight, hypothesis) in weights.iter_mut().zip(&self.hypotheses) {
            *weight = hypothesis.log_weight.exp();
        }
        let total: f64 = weights.iter().sum();
        self.hypotheses.iter().zip(weights.map(|weight| weight / total))
    }

    /// A heading that has grown too uncertain for one filter is shared out among several.
    fn keep_headings_linear(&mut self) {
        let widest = WIDEST_YAW_SIGMA.powi(2);
        let has_room = self.hypotheses.len() < HEADINGS;
        if has_room && self.best().is_some_and(|best| best.variance(YAW) > widest) {
            self.spread();
        }
        self.hypotheses.iter_mut().for_each(|hypothesis| hypothesis.limit_yaw_variance(widest));
    }

    fn prune(&mut self) {
        for index in (1..self.hypotheses.len()).rev() {
            let (others, [this, ..]) = self.hypotheses.split_at_mut(index) else { continue };
            let twin = others.iter_mut().find(|other| {
                yaw_between(&other.pose.orientation, &this.pose.orientation).abs() < MERGED
            });
            let merged = twin.is_some();
            if let Some(twin) = twin.filter(|twin| twin.log_weight < this.log_weight) {
                std::mem::swap(twin, this);
            }
            if merged || this.log_weight < -HOPELESS || this.log_weight.is_nan() {
                self.hypotheses.swap_remove(index);
            }
        }
    }
}
