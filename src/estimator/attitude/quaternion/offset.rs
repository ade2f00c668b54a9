//! Finds a gyro offset that is too large for the Kalman filter to learn.

use super::drift::{Drift, Fit};
use super::model::BIAS_SIGMA;
use super::strapdown::Period;
use nalgebra::{Matrix3, Vector3};

/// Seconds between two looks at the evidence.
const CHECK_INTERVAL: f64 = 0.95;
/// For this long after the start the evidence adds up, and one look is enough to act on, s.
const OPENING_TIME: f64 = 15.0;
/// The standard deviations by which the evidence must differ from the bias in use.
const SIGNIFICANT: f64 = 4.0;
/// The error that acceleration and an uneven field leave in even a clean fit, rad/s.
const OPENING_FLOOR: f64 = 0.003;
/// The same once the filter has had time to learn the bias, and so deserves more trust, rad/s.
const LATER_FLOOR: f64 = 0.02;
/// By then this many looks in a row must agree, which is longer than an acceleration keeps rising.
const AGREEING_CHECKS: u32 = 3;

/// A bias to start again from.
pub struct Offset {
    pub bias: Vector3<f64>,
    pub covariance: Matrix3<f64>,
    /// For how long the old one has been turning the attitude, s.
    pub duration: f64,
}

#[derive(Default)]
pub struct OffsetWatch {
    drift: Drift,
    since_check: f64,
    opening_over: bool,

    /// The latest fit that contradicted the filter, and how many in a row have agreed with it.
    dissent: Option<(Fit, u32)>,
}

impl OffsetWatch {
    /// Throws away evidence that spans an unseen turn.
    pub fn interrupt(&mut self) {
        (self.drift, self.since_check, self.dissent) = (Drift::default(), 0.0, None);
    }

    pub fn update(
        &mut self,
        period: &Period,
        field: Option<Vector3<f64>>,
        bias: &Vector3<f64>,
    ) -> Option<Offset> {
        self.drift.add(period, field);
        self.since_check += period.duration;
        if self.since_check < CHECK_INTERVAL {
            return None;
        }
        self.since_check = 0.0;
        let (fit, duration) = (self.drift.fit(bias), self.drift.duration());
        let opening = !self.opening_over;
        self.opening_over |= duration > OPENING_TIME;
        if self.opening_over {
            self.drift = Drift::default();
        }
        if opening { open(&fit?, bias, duration) } else { self.watch(fit?, bias, &period.up()) }
    }

    fn watch(&mut self, fit: Fit, bias: &Vector3<f64>, up: &Vector3<f64>) -> Option<Offset> {
        let earlier = self.dissent.take();
        // In a steady curve the felt gravity turns with the body. Only a compass can tell that
        // from an offset.
        let turn_rate = (fit.mean_gyro - bias).dot(up).abs();
        let may_be_curve = !fit.has_field && (fit.bias - bias).norm() < turn_rate;
        if may_be_curve || fit.distance(bias, LATER_FLOOR) < SIGNIFICANT {
            return None;
        }
        let count = earlier
            .filter(|(earlier, _)| fit.distance(&earlier.bias, LATER_FLOOR) < SIGNIFICANT / 2.0)
            .map_or(1, |(_, count)| count + 1);
        if count < AGREEING_CHECKS {
            self.dissent = Some((fit, count));
            return None;
        }
        Some(offset(&fit, f64::from(count) * CHECK_INTERVAL))
    }
}

/// At the start, chooses between a gyro that is about right and one with a plain offset.
fn open(fit: &Fit, bias: &Vector3<f64>, duration: f64) -> Option<Offset> {
    if fit.distance(bias, OPENING_FLOOR) < SIGNIFICANT {
        return None;
    }
    if fit.distance(&Vector3::zeros(), OPENING_FLOOR) > SIGNIFICANT / 2.0 {
        return Some(offset(fit, duration));
    }
    // What looked like an offset for a while was an acceleration.
    let covariance = Matrix3::identity() * BIAS_SIGMA.powi(2);
    Some(Offset { bias: Vector3::zeros(), covariance, duration })
}

fn offset(fit: &Fit, duration: f64) -> Offset {
    let covariance = fit.covariance + Matrix3::identity() * BIAS_SIGMA.powi(2);
    Offset { bias: fit.bias, covariance, duration }
}
