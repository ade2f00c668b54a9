//! What corrects the position filters: a file for each source.

pub mod barometer;
pub mod beacon;
pub mod compass;
pub mod gnss;
pub mod pace;
pub mod rest;
mod scatter;
pub mod search;
pub mod steady;
pub mod wheel;

use crate::filter::extended::Outcome;
use crate::health::Aiding;
use crate::sample::Fix;
use std::ops::RangeInclusive;

/// An innovation of more standard deviations than this fails its test.
const TEST_GATE: f64 = 3.0;

/// A measurement that has been checked for sense, and waits for its turn.
#[derive(Clone, Copy, Debug)]
pub enum Measurement {
    Fix(Fix),
    /// Pressure height, m.
    Height(f64),
    Field(compass::Reading),
    Wheel(wheel::Speed),
    Beacon(beacon::Sighting),
}

/// A source's innovation test, once it has had one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Record(pub Option<Aiding>);

impl Record {
    /// Notes a measurement, and tells whether it passed.
    fn note<const M: usize>(&mut self, time: f64, outcome: &Outcome<M>) -> bool {
        let worst = outcome.worst();
        if worst.sigmas().is_finite() {
            self.0.get_or_insert_default().record(time, worst.residual, worst.variance, TEST_GATE);
        }
        worst.sigmas() <= TEST_GATE
    }
}

/// Lets something happen no more often than once in a period.
#[derive(Clone, Copy, Debug, Default)]
pub struct Throttle(Option<f64>);

impl Throttle {
    pub fn is_due(&mut self, time: f64, period: f64) -> bool {
        // The margin lets a source that runs at this very rate through in spite of its jitter.
        let due = self.0.is_none_or(|last| (time - last).abs() >= 0.85 * period);
        if due {
            self.0 = Some(time);
        }
        due
    }
}

/// How long a source has been at odds with the filter.
#[derive(Clone, Copy, Debug, Default)]
struct Dispute {
    latest: Option<f64>,
    seconds: f64,
}

impl Dispute {
    /// A silence counts for no more than this, so that it takes several measurements to win, s.
    const LONGEST_STEP: f64 = 1.5;

    /// Notes one measurement, and gives the seconds of disagreement. Agreement wears them down
    /// twice as fast, so that a lucky measurement does not wipe them out.
    fn note(&mut self, time: f64, agrees: bool) -> f64 {
        let since = self.latest.map_or(0.0, |latest| time - latest);
        let step = since.clamp(0.0, Self::LONGEST_STEP);
        self.seconds = (self.seconds + if agrees { -2.0 * step } else { step }).max(0.0);
        self.latest = (!agrees || self.seconds > 0.0).then_some(time);
        self.seconds
    }
}

/// The value, if it can be meant; NaN cannot.
fn sensible(value: Option<f64>, range: RangeInclusive<f64>) -> Option<f64> {
    value.filter(|value| range.contains(value))
}

/// A standard deviation, if it can be meant. Some senders write zero for "unknown".
fn sensible_sigma(sigma: Option<f64>) -> Option<f64> {
    sigma.filter(|&sigma| sigma > 0.0).map(|sigma| sigma.min(1e5))
}
