//! What the kinds of calibration have in common.

use super::{Calibration, accel, correction, gyro, level, mag};
use crate::sample::Sample;
use nalgebra::Vector3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Gyro,
    Accel,
    /// The compass, tumbled through all directions.
    Mag,
    /// The compass, turned about the vertical only.
    MagLevelTurn,
    Level,
}

impl Kind {
    /// `present` and `mounting` are those in force; some kinds need to know which way is up.
    pub fn begin(self, present: &Calibration, mounting: [f64; 3]) -> Box<dyn Procedure> {
        let (present, mounting) = (present.clone(), correction::rotation(mounting));
        match self {
            Self::Gyro => Box::new(gyro::Offset::new()),
            Self::Accel => Box::new(accel::Faces::new()),
            Self::Mag => Box::new(mag::Compass::new(mag::Motion::Tumble, present, mounting)),
            Self::MagLevelTurn => Box::new(mag::Compass::new(mag::Motion::Turn, present, mounting)),
            Self::Level => Box::new(level::Tilt::new(present, mounting)),
        }
    }

    /// The sensor that it reads, as `health` and recordings name it.
    pub fn sensor(self) -> &'static str {
        match self {
            Self::Gyro => "gyro",
            Self::Accel | Self::Level => "accel",
            Self::Mag | Self::MagLevelTurn => "mag",
        }
    }

    /// Whether the sample has a reading of that sensor.
    pub fn reads(self, sample: &Sample) -> bool {
        match self {
            Self::Gyro => sample.gyro.is_some(),
            Self::Accel | Self::Level => sample.accel.is_some(),
            Self::Mag | Self::MagLevelTurn => sample.mag.is_some(),
        }
    }
}

pub trait Procedure {
    /// Takes the next raw sample.
    fn add(&mut self, sample: &Sample);

    fn progress(&self) -> Progress;

    /// Fits whatever it has been given.
    fn finish(&self) -> Result<Outcome, Refusal>;
}

pub struct Progress {
    /// At 1 there is no need to go on.
    pub share: f64,
    /// What has been covered, and what to do next.
    pub hint: String,
}

#[derive(Debug)]
pub struct Outcome {
    /// Holds the one entry that was fitted.
    pub entry: Calibration,
    /// What `before` and `after` measure, and its unit.
    pub error: (&'static str, &'static str),
    pub before: f64,
    pub after: f64,
    /// What was found, a line each.
    pub details: Vec<String>,
}

/// Why the data gives no calibration, and what to do instead.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub(super) String);

/// Goes on only if `condition` holds.
pub(super) fn require(condition: bool, reason: impl FnOnce() -> String) -> Result<(), Refusal> {
    if condition { Ok(()) } else { Err(Refusal(reason())) }
}

/// A reading that can be computed with: no NaN, and nothing beyond any chip's range.
pub(super) fn usable(reading: Option<[f64; 3]>) -> Option<Vector3<f64>> {
    reading.filter(|axes| axes.iter().all(|axis| axis.abs() < 1e5)).map(Vector3::from)
}

/// `x, y, z` for a person to read.
pub(super) fn listed(vector: Vector3<f64>, decimals: usize) -> String {
    format!("{:.decimals$}, {:.decimals$}, {:.decimals$}", vector.x, vector.y, vector.z)
}
