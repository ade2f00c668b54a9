//! The robot's usual speed, which bounds the drift of a slow one in an outage.
//!
//! Inertial drift is the same at any speed, so for a robot that crawls or hovers it soon exceeds
//! the distance that it could have gone. Such a robot is taken to stay slow, until the IMU plainly
//! says that it has not.

use super::Throttle;
use crate::estimator::position::engine::Engine;
use crate::estimator::position::pose::{Row, VELOCITY};

use nalgebra::Vector2;

const PERIOD: f64 = 0.5;
/// An outage begins this long after the latest aiding, s.
const OUTAGE: f64 = 1.5;
/// How long speeds are remembered, s.
const MEMORY: f64 = 20.0;
/// How long a robot is taken to keep one velocity, s.
const PERSISTENCE: f64 = 3.0;
/// No robot is taken to be slower than this, m/s.
const SLOWEST: f64 = 0.2;
/// A velocity less certain than this counts only if it is plainly not zero, m/s.
const VAGUE: f64 = 0.4;
/// A faster robot than this goes much further than the filter drifts, and is left alone, m/s.
const FASTEST: f64 = 1.0;
/// A change of speed of this many standard deviations shows that the robot has set off.
const SET_OFF: f64 = 3.0;

#[derive(Default)]
pub struct Pace {
    throttle: Throttle,
    mean: Vector2<f64>,
    mean_square: f64,
    age: f64,
    has_set_off: bool,
}

impl Pace {
    /// The root of the mean squared speed of late, m/s.
    pub fn usual_speed(&self) -> f64 {
        self.mean_square.sqrt().max(SLOWEST)
    }

    /// `unaided` is the time since a measurement last bore on the velocity.
    pub fn apply(&mut self, engine: &mut Engine, time: f64, unaided: f64) {
        if !self.throttle.is_due(time, PERIOD) {
            return;
        }
        let track = engine.track();
        let velocity = track.velocity().xy();
        if unaided < OUTAGE {
            self.learn(velocity, track.horizontal_variance(VELOCITY));
            self.has_set_off = self.usual_speed() > FASTEST;
            return;
        }
        let usual = self.usual_speed().powi(2);
        self.has_set_off |= (velocity - self.mean).norm_squared()
            > SET_OFF.powi(2) * (usual + track.horizontal_variance(VELOCITY));
        if !self.has_set_off && self.age > 0.0 {
            let variance = usual * 2.0 * PERSISTENCE / PERIOD;
            engine.assume(|pose| {
                let residual = self.mean - pose.velocity.xy();
                [0, 1].map(|axis| Row::new(residual[axis], variance).by(VELOCITY + axis, [1.0]))
            });
        }
    }

    fn learn(&mut self, velocity: Vector2<f64>, variance: f64) {
        // The noise of a poor receiver's first fixes is no sign of speed.
        let is_noise =
            variance > VAGUE * VAGUE && velocity.norm_squared() < SET_OFF.powi(2) * variance;
        if !is_noise {
            self.age = (self.age + PERIOD).min(MEMORY);
            self.mean_square += (velocity.norm_squared() - self.mean_square) * PERIOD / self.age;
            self.mean += (velocity - self.mean) * PERIOD / self.age;
        }
    }
}
