//! Which way the body points.

use super::intake::Inertial;
use crate::health::Aiding;
use nalgebra::{Matrix3, UnitQuaternion, Vector3};

/// The `[attitude]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

impl Settings {
    pub fn check(&self) -> Result<(), crate::setting::Invalid> {
        Ok(())
    }
}

/// The attitude now. North is magnetic north, or arbitrary while `has_north` is false.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub orientation: UnitQuaternion<f64>,
    pub gyro_bias: Vector3<f64>,
    /// Of small turns about the world's axes.
    pub covariance: Option<Matrix3<f64>>,
    pub valid: bool,
    pub has_north: bool,
    pub at_rest: bool,
    pub magnetic_disturbance: bool,
    pub resets: u32,
}

/// The attitude filter that the settings select.
pub struct Filter;

impl Filter {
    pub fn new(_settings: &Settings) -> Self {
        Self
    }

    pub fn step(&mut self, _step: &Inertial) {}

    /// Takes a magnetometer reading, after the step of the same sample if there is one.
    pub fn observe_field(&mut self, _time: f64, _field: Vector3<f64>) {}

    pub fn estimate(&self) -> Option<Estimate> {
        None
    }

    pub fn aiding(&self) -> impl Iterator<Item = (&'static str, Aiding)> {
        std::iter::empty()
    }
}
