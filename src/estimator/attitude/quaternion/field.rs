//! Learns the earth's magnetic field, and judges how far a reading departs from it.
//!
//! A departure is a share of the horizontal field, which makes it the error of heading, in radians,
//! that a disturbance of that size would cause if it pointed sideways.

use super::model::Model;
use nalgebra::{Vector2, Vector3};

/// Smooths the sensor's noise out of the field before it is judged, s.
const FIELD_SMOOTHING: f64 = 0.03;
/// How long a departure is held against the compass after it has gone, s.
const MEMORY_TIME: f64 = 1.6;
/// The time over which the earth's field is learnt, s.
const LEARNING_TIME: f64 = 1.6;
/// A reading that departs by this much has half the weight in that.
const LEARNING_SCALE: f64 = 0.028;
/// The field's wander is how far it moves within this time, s...
const WANDER_TIME: f64 = 0.71;
/// ...on average over this one, s.
const USUAL_TIME: f64 = 25.0;

/// In a steady field, a larger departure than this is a disturbance.
const DISTURBED: f64 = 0.08;
/// The limit rises by this many times the wander.
const LIMIT_PER_WANDER: f64 = 4.5;

/// It rises by this much for each radian of doubt about the tilt.
const LIMIT_PER_TILT: f64 = 2.0;

/// The standard deviations that an error of heading may have before it counts as a departure.
pub const GATE: f64 = 3.0;

/// The horizontal and vertical parts of a field in the level frame: its strength and dip.
fn shape_of(field: &Vector3<f64>) -> Vector2<f64> {
    Vector2::new(field.xy().norm(), field.z)
}

pub struct Field {
    /// The shape of the earth's field, and the seconds' worth of readings behind it.
    earth: Vector2<f64>,
    weight: f64,
    age: f64,
    /// The measured shape smoothed a little and a lot, and the error of heading a little.
    shape: Vector2<f64>,
    slow_shape: Vector2<f64>,
    error: f64,
    /// The recent peak of the departure, and the largest that is no disturbance.
    pub departure: f64,
    limit: f64,
    /// Small in the open or at rest, large on the way through a building.
    pub wander: f64,
    /// For how long the readings have borne the earth's field out, s.
    pub support: f64,
}

impl Field {
    /// Takes `reading`, in the level frame, for the earth's field.
    pub fn new(reading: &Vector3<f64>) -> Self {
        let shape = shape_of(reading);
        Self {
            earth: shape,
            weight: 0.0,
            age: 0.0,
            shape,
            slow_shape: shape,
            error: 0.0,
            departure: 0.0,
            limit: DISTURBED,
            wander: 0.0,
            support: 0.0,
        }
    }

    /// Forgets the recent readings, which came through an attitude that has since jumped.
    pub fn resume(&mut self, reading: &Vector3<f64>) {
        *self = Self {
            earth: self.earth,
            weight: self.weight,
            age: self.age,
            wander: self.wander,
            support: self.support,
            ..Self::new(reading)
        };
    }

    /// By how much the departure exceeds the limit.
    pub fn disturbance(&self) -> f64 {
        (self.departure - self.limit).max(0.0)
    }

    /// All that can be told of a reading while the tilt is not known.
    pub fn has_earths_strength(&self, reading: &Vector3<f64>) -> bool {
        (reading.norm() / self.earth.norm() - 1.0).abs() < DISTURBED + self.wander
    }

    /// Whether a reading has the earth's shape, or is much nearer to it than the recent ones.
    pub fn has_earths_shape(&self, reading: &Vector3<f64>) -> bool {
        let tolerance = (self.departure / 4.0).clamp(DISTURBED, 2.5 * DISTURBED);
        (shape_of(reading) - self.earth).norm() < tolerance * self.earth.x
    }

    /// Takes a reading that stands for `interval` seconds, with its error of heading.
    pub fn judge(&mut self, reading: &Vector3<f64>, error: f64, interval: f64, model: &Model) {
        let shape = shape_of(reading);
        let gain = |time: f64| interval / (time + interval);
        self.age += interval;
        self.shape += (shape - self.shape) * gain(FIELD_SMOOTHING);
        self.slow_shape += (self.shape - self.slow_shape) * gain(WANDER_TIME);
        self.error += (error - self.error) * gain(FIELD_SMOOTHING);

        // A field can also turn with no change of shape, which only the gyro can expose.
        let turned = (self.error.abs() - GATE * model.heading_variance().sqrt()).max(0.0);
        let reshaped = (self.shape - self.earth).norm_squared() / self.earth.x.powi(2);
        let departure = (reshaped + turned * turned).sqrt();
        self.departure = departure.max(self.departure * (1.0 - gain(MEMORY_TIME)));

        self.limit = DISTURBED
            + LIMIT_PER_WANDER * self.wander
            + LIMIT_PER_TILT * model.tilt_variance().sqrt();
        let wander = ((self.shape - self.slow_shape).norm() / self.earth.x).min(self.limit);
        self.wander += (wander - self.wander) * gain((self.age + WANDER_TIME).min(USUAL_TIME));

        if self.departure < self.limit {
            self.support += interval / (1.0 + (self.departure / DISTURBED).powi(2));
            let weight = interval / (1.0 + (self.departure / LEARNING_SCALE).powi(2));
            self.weight = self.weight * (1.0 - gain(LEARNING_TIME)) + weight;
            self.earth += (shape - self.earth) * (weight / self.weight);
        }
    }
}
