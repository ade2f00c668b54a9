//! Removes lone spikes without delaying ordinary readings.

use nalgebra::Vector3;

/// A jump is suspect when it is this many times the recent ones.
const SPIKE_RATIO: f64 = 8.0;
/// The weight of one jump in the recent ones.
const ROUGHNESS_GAIN: f64 = 0.1;

/// Holds suspect readings back until the ones that follow show whether they were real.
pub struct Despiker {
    floor: f64,
    patience: u32,
    last: Option<Vector3<f64>>,
    roughness: f64,
    /// How many readings in a row have been held back, and the latest of them less `last`.
    held: u32,
    suspect: Vector3<f64>,
}

pub struct Screened {
    /// The reading, or the last good one in its place.
    pub value: Vector3<f64>,
    /// What the previous value lacked, if it was held back and proved real.
    pub confirmed: Option<Vector3<f64>>,
}

impl Despiker {
    /// A jump of less than `floor` always passes, and any other after `patience` readings.
    pub fn new(floor: f64, patience: u32) -> Self {
        Self { floor, patience, last: None, roughness: 0.0, held: 0, suspect: Vector3::zeros() }
    }

    /// Lets the next reading pass, whatever it is.
    pub fn forget(&mut self) {
        (self.last, self.held) = (None, 0);
    }

    #[inline]
    pub fn screen(&mut self, reading: Vector3<f64>) -> Screened {
        let last = self.last.unwrap_or(reading);
        let jump = largest(&(reading - last));
        let limit = self.floor + SPIKE_RATIO * self.roughness;
        if jump > limit && self.held < self.patience {
            (self.held, self.suspect) = (self.held + 1, reading - last);
            return Screened { value: last, confirmed: None };
        }
        self.roughness += ROUGHNESS_GAIN * (jump.min(limit) - self.roughness);
        self.last = Some(reading);
        // A spike is over at once, while a real jump stays or rings.
        let real = std::mem::take(&mut self.held) > 0 && jump > 0.25 * largest(&self.suspect);
        Screened { value: reading, confirmed: real.then_some(self.suspect) }
    }
}

/// The size of the largest component.
pub fn largest(vector: &Vector3<f64>) -> f64 {
    vector.x.abs().max(vector.y.abs()).max(vector.z.abs())
}
