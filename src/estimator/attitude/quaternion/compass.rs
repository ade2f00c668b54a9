//! Whether to believe the compass, and how far.

use super::field::{Field, GATE};
use super::model::Model;
use super::strapdown::Period;
use crate::estimator::attitude::{COMPASS_TIMEOUT, turn_to_north};
use crate::geo::wrap_angle;
use crate::health::Aiding;
use nalgebra::{UnitQuaternion, Vector3};

/// Noise density of the heading in a clean field, rad·√s.
const HEADING_NOISE: f64 = 0.015;
/// What each rad/s adds to it, for the compass's lag.
const NOISE_PER_RATE: f64 = 0.016;
/// What each unit of departure adds to it, and each unit beyond the limit of a disturbance.
const NOISE_PER_DEPARTURE: f64 = 1.2;
const NOISE_PER_DISTURBANCE: f64 = 20.0;
/// What each unit of wander adds to it.
const NOISE_PER_WANDER: f64 = 0.08;
/// How long the field's deviation from north lasts, s, where it wanders by `UNEVEN_WANDER` or more.
pub const DEVIATION_TIME: f64 = 18.0;
const UNEVEN_WANDER: f64 = 0.085;
/// A different field that has been steady for this long is the new normal, s.
const ACCEPTANCE_TIME: f64 = 40.0;
/// How far it may be from its mean over `STEADY_TIME` seconds, as a share of its strength.
const STEADY_SHARE: f64 = 0.15;
const STEADY_TIME: f64 = 5.0;
/// The seconds of that time that are lost for each in which it is unsteady, or the earth's again.
const UNSTEADY_VOTE: f64 = 0.5;
const EARTH_VOTE: f64 = 4.0;
/// A field that was seen for less than this is given up sooner, s; at the least, in this share.
const FULL_SUPPORT: f64 = 2.8;
const LEAST_TRUST: f64 = 0.05;
/// After this long without a compass, north is taken from it afresh, s.
const STALE_TIME: f64 = 5.0;

/// A compass reading in the level frame.
struct Reading {
    field: Vector3<f64>,
    /// The heading that points it north.
    heading: f64,
    /// The seconds that it stands for.
    interval: f64,
}

#[derive(Default)]
pub struct Compass {
    /// The latest reading in the level frame, and its age.
    latest: Option<(Vector3<f64>, f64)>,
    /// The heading has been taken from the compass, and carried on by the gyro since.
    anchored: bool,
    field: Option<Field>,
    /// The field during a disturbance, and for how long it has been steady.
    candidate: (Vector3<f64>, f64),
    pub test: Aiding,
}

impl Compass {
    /// The latest reading in the level frame, unless the compass has fallen silent.
    pub fn latest(&self) -> Option<Vector3<f64>> {
        self.latest.filter(|(_, age)| *age < COMPASS_TIMEOUT).map(|(field, _)| field)
    }

    pub fn has_north(&self) -> bool {
        self.anchored && self.latest().is_some()
    }

    pub fn is_disturbed(&self) -> bool {
        self.latest().is_some()
            && self.field.as_ref().is_some_and(|field| field.disturbance() > 0.0)
    }

    /// Whether the field would be the earth's after the level frame made `turn`.
    pub fn is_explained_by(&self, turn: &UnitQuaternion<f64>) -> bool {
        let both = self.field.as_ref().zip(self.latest());
        both.is_some_and(|(field, latest)| field.has_earths_shape(&(turn * latest)))
    }

    /// The share of the field's deviation from north that outlasts `duration`. It changes as the
    /// body moves through an uneven field, and so about as fast as strength and dip do.
    pub fn deviation_decay(&self, duration: f64) -> f64 {
        let wander = self.field.as_ref().map_or(0.0, |field| field.wander);
        1.0 - (wander / UNEVEN_WANDER).powi(2).min(1.0) * duration / DEVIATION_TIME
    }

    /// Lets go of north, because the body has turned unseen.
    pub fn lose_north(&mut self) {
        (self.anchored, self.latest) = (false, None);
    }

    pub fn forget_field(&mut self) {
        self.field = None;
    }

    /// While the tilt is being found: points the field north, and learns nothing from it.
    pub fn follow(&mut self, period: &Period, model: &mut Model) {
        let Some(reading) = self.read(period) else { return };
        self.anchored = false;
        if self.field.as_ref().is_none_or(|field| field.has_earths_strength(&reading.field)) {
            self.anchor(&reading, model);
        }
    }

    /// Corrects the heading. Gives the angle by which it jumped, if north was taken afresh.
    pub fn update(&mut self, period: &Period, model: &mut Model) -> Option<f64> {
        let reading = self.read(period)?;
        let error = if self.anchored { model.heading_error(reading.heading) } else { 0.0 };
        let field = self.field.get_or_insert_with(|| Field::new(&reading.field));
        field.judge(&reading.field, error, reading.interval, model);
        let disturbance = field.disturbance();
        let density = HEADING_NOISE
            + NOISE_PER_RATE * (period.gyro - model.bias).norm()
            + NOISE_PER_WANDER * field.wander
            + NOISE_PER_DEPARTURE * field.departure
            + NOISE_PER_DISTURBANCE * disturbance;

        if self.has_changed_for_good(&reading) {
            self.field = None;
            return Some(self.anchor(&reading, model));
        }
        if !self.anchored {
            return (disturbance == 0.0).then(|| self.anchor(&reading, model));
        }
        let noise = density * density / reading.interval;
        let residual = model.observe_heading(error, &reading.field, &period.up(), noise);
        // A disturbed reading has next to no weight, so it is shown against a clean one's variance.
        let variance = if disturbance > 0.0 { model.heading_variance() } else { residual.variance };
        self.test.record(period.time, residual.value, variance, GATE);
        None
    }

    fn read(&mut self, period: &Period) -> Option<Reading> {
        let age = self.latest.as_mut().map_or(f64::INFINITY, |(_, age)| {
            *age += period.duration;
            *age
        });
        self.anchored &= age < STALE_TIME;
        let field = period.field?;
        let heading = turn_to_north(&field)?;
        self.latest = Some((field, 0.0));
        Some(Reading {
            field,
            heading,
            interval: if age < COMPASS_TIMEOUT { age } else { period.duration },
        })
    }

    /// Takes north from the reading, and gives the angle by which the heading jumped.
    fn anchor(&mut self, reading: &Reading, model: &mut Model) -> f64 {
        let jump = wrap_angle(reading.heading - model.heading);
        model.restart_heading(reading.heading);
        self.anchored = true;
        if let Some(field) = &mut self.field {
            field.resume(&reading.field);
        }
        jump
    }

    fn has_changed_for_good(&mut self, reading: &Reading) -> bool {
        let disturbed = self.is_disturbed();
        let (mean, seconds) = &mut self.candidate;
        let steady =
            (reading.field - *mean).norm_squared() < STEADY_SHARE.powi(2) * mean.norm_squared();
        let vote = match (disturbed, steady) {
            (true, true) => 1.0,
            (true, false) => -UNSTEADY_VOTE,
            (false, _) => -EARTH_VOTE,
        };
        *seconds = (*seconds + vote * reading.interval).max(0.0);
        if steady || *seconds == 0.0 {
            let gain = reading.interval / (seconds.min(STEADY_TIME) + reading.interval);
            *mean += (reading.field - *mean) * gain;
        }
        // A field that was only glimpsed may itself have been the disturbance.
        let support = self.field.as_ref().map_or(0.0, |field| field.support);
        let trust = (support / FULL_SUPPORT).powi(2).clamp(LEAST_TRUST, 1.0);
        *seconds > ACCEPTANCE_TIME * trust
    }
}
