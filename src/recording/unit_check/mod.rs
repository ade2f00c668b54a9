//! Notices a recording that is plainly in other units than ours.
//!
//! It goes by medians and votes, so that spikes, zeros and other faults do not sway it.

mod gyro_vote;

use super::units::{Quantity, Unit};
use crate::calibration;
use crate::geo::GRAVITY;
use crate::sample::Sample;
use anyhow::{Result, bail};
use gyro_vote::GyroVote;
use nalgebra::Vector3;
use std::ops::Range;

/// Fewer readings than this show nothing plainly.
const FEWEST_READINGS: usize = 10;
/// No gyro or accelerometer is read this seldom, s.
const INERTIAL_INTERVAL_LIMIT: f64 = 0.9;
/// No receiver is read this seldom, s.
const FIX_INTERVAL_LIMIT: f64 = 95.0;
const PLAUSIBLE_ACCEL: Range<f64> = 0.7 * GRAVITY..1.6 * GRAVITY;
/// The earth's field, with room for an uncalibrated compass, µT.
const PLAUSIBLE_FIELD: Range<f64> = 15.0..95.0;
const PLAUSIBLE_PRESSURE: Range<f64> = 50_000.0..110_000.0;
/// A magnet or a steel frame can make the field this strong, µT.
const DISTURBED_FIELD: Range<f64> = 95.0..5_000.0;

/// Checks the quantities whose unit nobody gave.
pub struct UnitCheck {
    unsaid: Vec<Quantity>,
    gyro: GyroVote,
}

impl UnitCheck {
    pub fn new(unsaid: Vec<Quantity>) -> Self {
        Self { unsaid, gyro: GyroVote::default() }
    }

    /// Judges the first samples together, so that one message can name every unit.
    pub fn start(&mut self, samples: &[Sample]) -> Result<()> {
        let time_unit = self.suspect(Quantity::Time, samples);
        for sample in samples {
            let time = time_unit.map_or(sample.time, |unit| unit.convert(sample.time));
            self.gyro.push(&Sample { time, ..*sample });
        }
        self.gyro.judge_sizes(samples);
        self.verdict(samples)
    }

    /// Takes each later sample: the gyro's unit shows only once the board turns.
    pub fn push(&mut self, sample: &Sample) -> Result<()> {
        if self.gyro.is_settled() {
            return Ok(());
        }
        self.gyro.push(sample);
        if self.gyro.says_degrees() { self.verdict(&[]) } else { Ok(()) }
    }

    fn verdict(&self, samples: &[Sample]) -> Result<()> {
        let (mut findings, mut options) = (Vec::new(), Vec::new());
        for &quantity in &self.unsaid {
            if let Some(unit) = self.suspect(quantity, samples) {
                findings.push(format!("{} in {}", quantity.name(), in_words(unit)));
                options.push(format!("--{}-unit {}", quantity.name(), unit.name()));
            }
        }
        if findings.is_empty() {
            return Ok(());
        }
        let gyro_in_doubt = self.unsaid.contains(&Quantity::Gyro) && !self.gyro.is_settled();
        bail!(
            "it seems to have {}; say so with `{}`{}, or name its true units with these options",
            findings.join(", "),
            options.join(" "),
            if gyro_in_doubt { " (and `--gyro-unit deg/s` for degrees a second)" } else { "" }
        )
    }

    fn suspect(&self, quantity: Quantity, samples: &[Sample]) -> Option<Unit> {
        if !self.unsaid.contains(&quantity) {
            return None;
        }
        let typical =
            |reading: fn(&Sample) -> Option<f64>| median(samples.iter().filter_map(reading));
        let (value, plausible) = match quantity {
            Quantity::Gyro => return self.gyro.says_degrees().then(|| quantity.units()[1]),
            Quantity::Time => {
                let of = |sensor, limit| Some((interval(samples, sensor)?, 0.0..limit));
                of(|sample| sample.gyro.is_some(), INERTIAL_INTERVAL_LIMIT)
                    .or_else(|| of(|sample| sample.fix.is_some(), FIX_INTERVAL_LIMIT))
                    .or_else(|| of(|sample| sample.accel.is_some(), INERTIAL_INTERVAL_LIMIT))?
            }
            Quantity::Accel => (typical(|sample| sample.accel.map(length))?, PLAUSIBLE_ACCEL),
            Quantity::Mag => {
                let field = typical(|sample| sample.mag.map(length));
                (field.filter(|field| !DISTURBED_FIELD.contains(field))?, PLAUSIBLE_FIELD)
            }
            Quantity::Pressure => (typical(|sample| sample.pressure)?, PLAUSIBLE_PRESSURE),
        };
        let units = quantity.units();
        let fitting = units.iter().find(|unit| plausible.contains(&unit.convert(value)))?;
        (*fitting != units[0]).then_some(*fitting)
    }
}

fn in_words(unit: Unit) -> &'static str {
    match unit.name() {
        "ms" => "milliseconds",
        "us" => "microseconds",
        "ns" => "nanoseconds",
        "deg/s" => "degrees a second",
        "T" => "tesla",
        name => name,
    }
}

fn length(vector: [f64; 3]) -> f64 {
    Vector3::from(vector).norm()
}

/// Of the values that are finite and above zero.
fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let values: Vec<f64> = values.filter(|value| value.is_finite() && *value > 0.0).collect();
    (values.len() >= FEWEST_READINGS).then(|| calibration::median(values))
}

/// The typical time between the samples of one sensor. Where the clock is coarser than the
/// sensor, so that times repeat, a tick is shared among its samples.
fn interval(samples: &[Sample], of_sensor: fn(&Sample) -> bool) -> Option<f64> {
    let times: Vec<f64> = samples.iter().filter(|s| of_sensor(s)).map(|s| s.time).collect();
    let ticks: Vec<&[f64]> = times.chunk_by(|a, b| a == b).collect();
    median(ticks.windows(2).map(|pair| (pair[1][0] - pair[0][0]) / pair[0].len() as f64))
}
