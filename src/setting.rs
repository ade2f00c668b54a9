//! Checks that each part's settings share.

use std::ops::RangeInclusive;

/// A key that parses but has an impossible value.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {reason}")]
pub(crate) struct Invalid {
    pub key: String,
    pub reason: String,
}

impl Invalid {
    /// `key` is the whole dotted name, such as `imu.rate`.
    pub fn new(key: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { key: key.into(), reason: reason.into() }
    }
}

/// Refuses a value outside `range`, and NaN.
pub(crate) fn within(
    key: &str,
    value: f64,
    range: RangeInclusive<f64>,
    unit: &str,
) -> Result<(), Invalid> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(Invalid::new(key, format!("{value} is not between {low} and {high} {unit}").trim_end()))
}
