//! Whether to believe the compass, and how far.

use super::model::Model;
use super::strapdown::Period;
use crate::estimator::attitude::{COMPASS_TIMEOUT, turn_to_north};
use crate::geo::wrap_angle;
use crate::health::Aiding;
use nalgebra::{Vector2, Vector3};

/// Noise density of the heading in a clean field, rad·√s.
pub const HEADING_NOISE: f64 = 0.1;
/// What each rad/s adds to it, for the compass's lag.
pub const NOISE_PER_RATE: f64 = 0.05;
/// What a departure as large as the horizontal field adds to it.
const NOISE_PER_DEPARTURE: f64 = 2.0;
const NOISE_PER_DEPARTURE2: f64 = 5.0;
const NOISE_PER_EXCESS: f64 = 20.0;
/// Smooths the sensor's noise out of the field before it is judged, s.
const SMOOTHING_TIME: f64 = 0.15;
/// How long a departure is held against the compass after it has gone, s.
const MEMORY_TIME: f64 = 1.0;
/// The time over which the earth's field is learnt, s.
const LEARNING_TIME: f64 = 30.0;
const LEARNING_SCALE: f64 = 0.2;
/// The time over which the usual departure is learnt, s.
const USUAL_TIME: f64 = 30.0;
/// A departure is a disturbance beyond this share of the horizontal field...
const DISTURBED: f64 = 0.08;
/// ...plus this many times the usual one.
const DISTURBED_RATIO: f64 = 2.0;
const HEADING_SHARE: f64 = 1.0;
/// The standard deviations of the heading that an innovation may have before it counts as a departure.
const GATE: f64 = 3.0;
/// A different field that has been steady for this long is the new normal, s.
const ACCEPTANCE_TIME: f64 = 40.0;
/// How far it may wander in that time, as a share of its strength.
const STEADY_SHARE: f64 = 0.15;
/// After this long without a compass, north is taken from it afresh, s.
const STALE_TIME: f64 = 5.0;

/// A compass reading in the level frame.
struct Reading {
    field: Vector3<f64>,
    /// The heading that points it north.
    heading: f64,
    /// Its horizontal and vertical parts: strength and dip in another form.
    shape: Vector2<f64>,
}

pub struct Compass {
    /// The latest reading in the level frame, and its age.
    latest: Vector3<f64>,
    age: f64,
    /// The heading has been taken from the compass, and carried on by the gyro since.
    anchored: bool,
    /// The shape of the earth's field, and the seconds of readings behind it.
    earth: Option<(Vector2<f64>, f64)>,
    shape: Vector2<f64>,
    error: f64,
    /// How far the field has lately been from the earth's, as a share of the horizontal field.
    departure: f64,
    usual_departure: f64,
    disturbed: bool,
    /// The field during a disturbance, and for how long it has been steady.
    candidate: (Vector3<f64>, f64),
    pub test: Aiding,
}

impl Default for Compass {
    fn default() -> Self {
        Self {
            latest: Vector3::zeros(),
            age: f64::INFINITY,
            anchored: false,
            earth: None,
            shape: Vector2::zeros(),
            error: 0.0,
            departure: 0.0,
            usual_departure: 0.0,
            disturbed: false,
            candidate: (Vector3::zeros(), 0.0),
            test: Aiding::default(),
        }
    }
}

impl Compass {
    pub fn has_north(&self) -> bool {
        self.anchored && self.is_live()
    }

    pub fn is_live(&self) -> bool {
        self.age < COMPASS_TIMEOUT
    }

    pub fn is_disturbed(&self) -> bool {
        self.disturbed && self.is_live()
    }

    /// Takes the period's reading, if it has one, and gives it with the seconds that it stands for.
    fn read(&mut self, period: &Period) -> Option<(Reading, f64)> {
        self.age += period.duration;
        self.anchored &= self.age < STALE_TIME;
        let field = period.field?;
        let heading = turn_to_north(&field)?;
        let interval = std::mem::take(&mut self.age);
        self.latest = field;
        let shape = Vector2::new(field.xy().norm(), field.z);
        Some((
            Reading { field, heading, shape },
            if interval < COMPASS_TIMEOUT { interval } else { period.duration },
        ))
    }

    /// The latest reading in the level frame, unless its strength is not the earth's.
    pub fn field(&self) -> Option<Vector3<f64>> {
        (self.is_live() && self.has_earths_strength(&self.latest)).then_some(self.latest)
    }

    fn has_earths_strength(&self, field: &Vector3<f64>) -> bool {
        self.earth.is_none_or(|(earth, _)| {
            let ratio = field.norm_squared() / earth.norm_squared();
            (ratio - 1.0).abs() < 2.0 * (DISTURBED + self.usual_departure)
        })
    }

    /// While the tilt is being found: points the field north, and learns nothing from it.
    pub fn follow(&mut self, period: &Period, model: &mut Model) {
        if let Some((reading, _)) = self.read(period) {
            self.anchored = self.has_earths_strength(&reading.field);
            if self.anchored {
                self.anchor(&reading, model);
            }
        }
    }

    /// Lets go of north, because the body has turned unseen.
    pub fn lose_north(&mut self) {
        self.anchored = false;
    }

    /// Corrects the heading. Gives the angle by which it jumped, if north was taken afresh.
    pub fn update(&mut self, period: &Period, rate: f64, model: &mut Model) -> Option<f64> {
        let (reading, interval) = self.read(period)?;
        let error = model.heading_error(reading.heading);
        let excess = self.judge(&reading, error, interval, model);
        let accepted = self.has_changed_for_good(&reading, interval);
        if accepted {
            self.earth = None;
        }
        if accepted || (!self.anchored && !self.disturbed) {
            return Some(self.anchor(&reading, model));
        }
        if self.anchored {
            let density = HEADING_NOISE
                + NOISE_PER_RATE * rate
                + (NOISE_PER_DEPARTURE + NOISE_PER_DEPARTURE2 * self.departure) * self.departure
                + NOISE_PER_EXCESS * excess;
            let noise = density * density / interval;
            let residual = model.observe_heading(error, &reading.field, &period.up(), noise);
            self.test.record(period.time, residual.value, residual.variance, GATE);
        }
        None
    }

    fn anchor(&mut self, reading: &Reading, model: &mut Model) -> f64 {
        let jump = wrap_angle(reading.heading - model.heading);
        model.restart_heading(reading.heading);
        (self.anchored, self.disturbed) = (true, false);
        (self.shape, self.error, self.departure) = (reading.shape, 0.0, 0.0);
        jump
    }

    /// Compares the field with the earth's, and learns from it. Gives how far beyond the limit of
    /// a disturbance it has departed.
    fn judge(&mut self, reading: &Reading, error: f64, interval: f64, model: &Model) -> f64 {
        if self.earth.is_none() {
            self.shape = reading.shape;
        }
        let (earth, seconds) = self.earth.get_or_insert((reading.shape, 0.0));
        let gain = interval / (SMOOTHING_TIME + interval);
        self.shape += (reading.shape - self.shape) * gain;
        self.error += (error - self.error) * gain;

        // A field can also turn with no change of shape, which only the gyro can expose.
        let unexplained = (self.error.abs() - GATE * model.heading_variance().sqrt()).max(0.0);
        let turned = if self.anchored { HEADING_SHARE * unexplained } else { 0.0 };
        let departure =
            ((self.shape - *earth).norm_squared() / earth.x.powi(2) + turned * turned).sqrt();
        self.departure = departure.max(self.departure * MEMORY_TIME / (MEMORY_TIME + interval));

        let limit = DISTURBED + DISTURBED_RATIO * self.usual_departure;
        self.disturbed = self.departure > limit;
        self.usual_departure +=
            (departure.min(limit) - self.usual_departure) * interval / USUAL_TIME;
        let weight = interval / (1.0 + (self.departure / LEARNING_SCALE).powi(2));
        *seconds = *seconds * (1.0 - interval / LEARNING_TIME) + weight;
        if !self.disturbed || LEARN_ALWAYS > 0.5 {
            *earth += (reading.shape - *earth) * (weight / *seconds);
        }
        (self.departure - limit).max(0.0)
    }

    fn has_changed_for_good(&mut self, reading: &Reading, interval: f64) -> bool {
        let (field, seconds) = &mut self.candidate;
        let steady =
            (reading.field - *field).norm_squared() < STEADY_SHARE.powi(2) * field.norm_squared();
        *seconds = if self.disturbed && steady { *seconds + interval } else { 0.0 };
        *field += (reading.field - *field) * (interval / (seconds.min(5.0) + interval));
        *seconds > ACCEPTANCE_TIME
    }
}
const LEARN_ALWAYS: f64 = 0.0;
