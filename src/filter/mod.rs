//! Estimation methods on fixed-size matrices. Nothing here knows of sensors or frames.

pub mod extended;
pub mod kalman;
pub mod particle;
