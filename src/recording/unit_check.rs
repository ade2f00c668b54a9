//! Notices a recording that is plainly in other units than ours.
//!
//! It goes by medians and votes, so that spikes, zeros and other faults do not sway it.

use super::units::{Quantity, Unit};
use crate::geo::GRAVITY;
use crate::sample::Sample;
use anyhow::{Result, bail};
use nalgebra::Vector3;
use std::ops::Range;

/// Fewer readings than this show nothing plainly.
const FEWEST_READINGS: usize = 10;
/// No gyro is read this seldom, s.
const GYRO_INTERVAL_LIMIT: f64 = 0.9;
/// No receiver is read this seldom, s.
const FIX_INTERVAL_LIMIT: f64 = 95.0;
const PLAUSIBLE_ACCEL: Range<f64> = 0.7 * GRAVITY..1.6 * GRAVITY;
/// The earth's field, with room for an uncalibrated compass, µT.
const PLAUSIBLE_FIELD: Range<f64> = 15.0..95.0;
const PLAUSIBLE_PRESSURE: Range<f64> = 50_000.0..110_000.0;
/// A magnet or a steel frame can make the field this strong, µT.
const DISTURBED_FIELD: Range<f64> = 95.0..5_000.0;

/// The gyro is compared with the other sensors over spans of this length, s.
const SPAN: f64 = 0.25;
/// A smaller turn of gravity or of the field may be noise, rad.
const CLEAR_TURN: f64 = 0.03;
/// How far a turn may differ from the gyro's, as a share of it.
const TURN_TOLERANCE: f64 = 0.4;
/// Beyond the widest common range of 2000°/s, yet within it if these are degrees.
const ONLY_AS_DEGREES: Range<f64> = 36.0..2_000.0;
/// The lead in votes that settles the gyro's unit.
const DECISIVE_LEAD: i32 = 10;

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
        let rates: Vec<f64> =
            samples.iter().filter_map(|s| Some(Vector3::from(s.gyro?).amax())).collect();
        let too_fast = rates.iter().filter(|rate| ONLY_AS_DEGREES.contains(rate)).count();
        if too_fast >= FEWEST_READINGS.max(rates.len() / 2) {
            self.gyro.lead = DECISIVE_LEAD;
        }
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
            Quantity::Time => match interval(samples, |sample| sample.gyro.is_some()) {
                Some(interval) => (interval, 0.0..GYRO_INTERVAL_LIMIT),
                None => {
                    (interval(samples, |sample| sample.fix.is_some())?, 0.0..FIX_INTERVAL_LIMIT)
                }
            },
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
    let mut values: Vec<f64> = values.filter(|value| value.is_finite() && *value > 0.0).collect();
    values.sort_by(f64::total_cmp);
    (values.len() >= FEWEST_READINGS).then(|| values[values.len() / 2])
}

/// The typical time between the samples of one sensor. Where the clock is coarser than the
/// sensor, so that times repeat, a tick is shared among its samples.
fn interval(samples: &[Sample], of_sensor: fn(&Sample) -> bool) -> Option<f64> {
    let times: Vec<f64> = samples.iter().filter(|s| of_sensor(s)).map(|s| s.time).collect();
    let ticks: Vec<&[f64]> = times.chunk_by(|a, b| a == b).collect();
    median(ticks.windows(2).map(|pair| (pair[1][0] - pair[0][0]) / pair[0].len() as f64))
}

/// Asks of each short span whether gravity and the magnetic field turned as far as the gyro says
/// in radians, or as far as it says in degrees.
#[derive(Default)]
struct GyroVote {
    /// Votes for degrees less votes for radians.
    lead: i32,
    /// The latest accelerometer and magnetometer directions.
    directions: [Option<Vector3<f64>>; 2],
    span: Option<Span>,
}

struct Span {
    start: f64,
    end: f64,
    directions: [Option<Vector3<f64>>; 2],
    turn: Vector3<f64>,
    /// The reading, for as long as it has not changed.
    constant_rate: Option<Vector3<f64>>,
}

impl GyroVote {
    fn is_settled(&self) -> bool {
        self.lead.abs() >= DECISIVE_LEAD
    }

    fn says_degrees(&self) -> bool {
        self.lead >= DECISIVE_LEAD
    }

    fn push(&mut self, sample: &Sample) {
        for (direction, reading) in self.directions.iter_mut().zip([sample.accel, sample.mag]) {
            *direction = reading.map(|reading| Vector3::from(reading).normalize()).or(*direction);
        }
        let Some(rate) = sample.gyro.map(Vector3::from).filter(|_| !self.is_settled()) else {
            return;
        };
        let time = sample.time;
        let unbroken = |span: &Span| (0.0..SPAN).contains(&(time - span.end));
        if let Some(mut span) = self.span.take().filter(unbroken) {
            span.turn += rate * (time - span.end);
            span.end = time;
            span.constant_rate.take_if(|constant| *constant != rate);
            if time - span.start < SPAN {
                self.span = Some(span);
                return;
            }
            self.lead += span.vote(self.directions, self.lead);
        }
        self.span = Some(Span {
            start: time,
            end: time,
            directions: self.directions,
            turn: Vector3::zeros(),
            constant_rate: Some(rate),
        });
    }
}

impl Span {
    /// 1 for degrees, −1 for radians, 0 if it cannot tell.
    fn vote(&self, directions_now: [Option<Vector3<f64>>; 2], lead: i32) -> i32 {
        let explains = |turn: Vector3<f64>| {
            let moves = self.directions.iter().zip(directions_now);
            moves.filter_map(|(before, after)| before.zip(after)).any(|(before, after)| {
                let expected = nalgebra::Rotation3::new(-turn) * before;
                let moved = (after - before).norm();
                moved > CLEAR_TURN && (after - expected).norm() < TURN_TOLERANCE * moved
            })
        };
        if explains(self.turn.map(f64::to_radians)) {
            return 1;
        }
        // A gyro that is stuck at one reading matches a rocking board now and then, by chance.
        let refuted = self.constant_rate.is_some() && lead > 0;
        -i32::from(refuted || explains(self.turn) && self.turn.norm() < std::f64::consts::FRAC_PI_2)
    }
}
