//! Fitting and applying corrections.

use crate::sample::Sample;

/// The contents of a calibration file. The default corrects nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calibration {}

impl Calibration {
    /// For `health`: `uncalibrated`, or `calibrated` and the corrections in force.
    pub fn summary(&self) -> String {
        "uncalibrated".into()
    }
}

/// Calibration and mounting together: from the board's frame to the body's.
#[derive(Clone, Debug)]
pub struct Correction {}

impl Correction {
    /// `mounting` is the board's roll, pitch and yaw in the robot, degrees.
    pub fn new(_calibration: &Calibration, _mounting: [f64; 3]) -> Self {
        Self {}
    }

    pub fn apply(&self, sample: &Sample) -> Sample {
        *sample
    }
}
