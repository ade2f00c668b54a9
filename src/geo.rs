//! The earth model.

use std::f64::consts::{PI, TAU};

/// Standard gravity, m/s².
pub(crate) const GRAVITY: f64 = 9.80665;

const SEMI_MAJOR_AXIS: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;

/// The same angle between −π and π.
pub(crate) fn wrap_angle(angle: f64) -> f64 {
    angle - TAU * ((angle + PI) / TAU).floor()
}

/// The length of one degree of longitude and one of latitude at `lat` (WGS 84), m.
pub(crate) fn metres_per_degree(lat: f64) -> [f64; 2] {
    let (sine, cosine) = lat.to_radians().sin_cos();
    let flattening = 1.0 - ECCENTRICITY_SQUARED * sine * sine;
    let across = SEMI_MAJOR_AXIS / flattening.sqrt();
    [across * cosine, across * (1.0 - ECCENTRICITY_SQUARED) / flattening].map(f64::to_radians)
}

/// Pressure in Pa at `height` metres in the standard atmosphere.
pub(crate) fn pressure_at(height: f64) -> f64 {
    101_325.0 * (1.0 - height / 44_330.77).powf(5.255_88)
}

/// The inverse of [`pressure_at`].
pub(crate) fn pressure_height(pressure: f64) -> f64 {
    44_330.77 * (1.0 - (pressure / 101_325.0).powf(1.0 / 5.255_88))
}
