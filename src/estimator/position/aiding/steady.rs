//! A robot that has hardly accelerated of late is taken to go on so.
//!
//! Noisy fixes leave the inertial filter with a small false acceleration, which in an outage adds
//! up to more than a robot that cruises or crawls would have strayed from a straight line. The
//! weight of this falls with the square of the acceleration, so a real manoeuvre is left alone.

use super::Throttle;
use crate::estimator::position::engine::Engine;
use crate::estimator::position::pose::{ACCEL_BIAS, ATTITUDE, Pose, Row};

use crate::geo::GRAVITY;
use nalgebra::Vector3;

const PERIOD: f64 = 0.5;
/// How long an acceleration is remembered, and how long it is taken to last, s.
const MEMORY: f64 = 5.0;
const PERSISTENCE: f64 = 2.0;
/// No robot is taken to be steadier than this, m/s².
const STEADIEST: f64 = 0.02;
/// A robot that accelerates more than this is not steady at all, m/s².
const LIVELY: f64 = 0.3;
/// From this acceleration on, a receiver's smoothing spoils its velocity, m/s².
const MANOEUVRING: f64 = 0.15;
/// The acceleration that may hide in the tilt of a robot that is indoors or may rest, m/s².
const HIDDEN: f64 = 0.1;

#[derive(Default)]
pub struct Steady {
    throttle: Throttle,
    mean_square: f64,
}

impl Steady {
    /// From 0 for a robot that has not accelerated of late, to 1 for one that manoeuvres.
    pub fn liveliness(&self) -> f64 {
        (self.mean_square.sqrt() / MANOEUVRING).min(1.0)
    }

    /// A robot at rest can only leave it by accelerating.
    pub fn expect_start(&mut self) {
        self.mean_square = LIVELY * LIVELY;
    }

    /// A robot `indoors` has no room to keep accelerating, so there it holds for any robot. One
    /// that `may_rest` has the tilt that its accelerometer shows, until more is known.
    pub fn apply(&mut self, engine: &mut Engine, time: f64, indoors: bool, may_rest: bool) {
        if !self.throttle.is_due(time, PERIOD) {
            return;
        }
        let square = engine.pose().trend.xy().norm_squared();
        self.mean_square +=
            (square.min(4.0 * LIVELY * LIVELY) - self.mean_square) * PERIOD / MEMORY;
        // What the filter does not know of the acceleration may be real as well.
        let doubt = engine.variance(|pose| rows(pose, 0.0));
        if may_rest && doubt > 2.0 * HIDDEN * HIDDEN {
            return engine.assume(|pose| rows(pose, HIDDEN * HIDDEN));
        }
        let doubt = if indoors { doubt.min(HIDDEN * HIDDEN) } else { doubt };
        let usual = self.mean_square.max(square + doubt).max(STEADIEST * STEADIEST);
        if indoors || usual < LIVELY * LIVELY {
            let variance = usual * 2.0 * PERSISTENCE / PERIOD;
            engine.assume(|pose| rows(pose, variance));
        }
    }
}

pub fn rows(pose: &Pose, variance: f64) -> [Row; 2] {
    [Vector3::x(), Vector3::y()].map(|axis| {
        Row::new(-pose.trend.dot(&axis), variance)
            .by(ATTITUDE, (Vector3::z() * GRAVITY).cross(&axis))
            .by(ACCEL_BIAS, -pose.orientation.inverse_transform_vector(&axis))
    })
}
