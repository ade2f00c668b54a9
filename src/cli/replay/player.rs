//! The estimator at work on a recording.

use super::health::Reporter;
use super::timeline::Timeline;
use crate::health::{Aiding, Health};
use crate::node::{config::Config, pipeline::Estimator};
use crate::recording::{Reader, Units};
use crate::sample::Sample;
use crate::state::State;
use anyhow::Result;
use std::path::Path;

/// What one sample brought about.
pub struct Step {
    /// Seconds from the start of the recording.
    pub elapsed: f64,
    pub raw: Sample,
    pub corrected: Sample,
    pub state: Option<State>,
    /// In a table, the state of a fix gets a row only if the log has no gyro.
    pub has_row: bool,
    pub health: Option<Health>,
}

pub struct Player {
    reader: Reader,
    /// The next sample, if it has been read already.
    upcoming: Option<Sample>,
    has_gyro: bool,
    estimator: Estimator,
    reporter: Reporter,
    timeline: Timeline,
    pub samples: u64,
    pub rows: u64,
    /// Whether any state has had an attitude, and any a position.
    has_attitude: bool,
    has_position: bool,
    has_fixes: bool,
}

impl Player {
    pub fn open(log: &Path, units: &Units, config: &Config) -> Result<Self> {
        let (mut estimator, calibration) = (Estimator::new(config), config.calibration()?);
        estimator.set_calibration(&calibration);
        let reader = Reader::open(log, units)?;
        Ok(Self {
            has_gyro: reader.has_gyro()?,
            reader,
            upcoming: None,
            estimator,
            reporter: Reporter::new(calibration.summary()),
            timeline: Timeline::default(),
            samples: 0,
            rows: 0,
            has_attitude: false,
            has_position: false,
            has_fixes: false,
        })
    }

    pub fn step(&mut self) -> Result<Option<Step>> {
        let next = self.upcoming.take().map(Ok).or_else(|| self.reader.next());
        let Some(raw) = next.transpose()? else { return Ok(None) };
        if self.timeline.is_leap(raw.time) {
            self.upcoming = self.reader.next().transpose()?;
        }
        self.has_gyro |= raw.gyro.is_some();
        let (corrected, state) = self.estimator.take(&raw);
        let has_row = state.is_some() && (raw.gyro.is_some() || !self.has_gyro);
        self.samples += 1;
        self.rows += u64::from(has_row);
        self.has_fixes |= raw.fix.is_some();
        self.has_attitude |= state.is_some_and(|state| state.orientation.is_some());
        self.has_position |= state.is_some_and(|state| state.position.is_some());
        Ok(Some(Step {
            elapsed: self.timeline.advance(raw.time, self.upcoming.map(|next| next.time)),
            corrected,
            health: self.reporter.update(&raw, state.as_ref(), &self.estimator),
            raw,
            state,
            has_row,
        }))
    }

    /// Says why columns that the log should have filled stayed empty.
    pub fn explain_gaps(&self) {
        if self.has_gyro && !self.has_attitude {
            log::warn!(
                "there is no attitude: it takes usable samples in accel_x, accel_y and accel_z"
            );
        }
        if self.has_fixes && !self.has_position {
            log::warn!(
                "there is no position: no fix was usable; lat and lon are in decimal degrees"
            );
        }
    }

    pub fn aiding(&self) -> impl Iterator<Item = (&'static str, Aiding)> {
        self.estimator.aiding()
    }

    /// The share of the recording that has been read; unknown for a pipe.
    pub fn progress(&self) -> Option<f64> {
        self.reader.progress()
    }
}
