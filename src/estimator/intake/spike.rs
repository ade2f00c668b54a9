//! Removes lone spikes without delaying ordinary readings.

use nalgebra::Vector3;

/// A jump is suspect when it is this many times the recent ones.
const SPIKE_RATIO: f64 = 8.0;
/// The weight of one jump in the recent ones.
const ROUGHNESS_GAIN: f64 = 0.1;

/// Holds a suspect reading back for one sample: the next shows whether it was real.
#[derive(Default)]
pub struct Despiker {
    last: Option<Vector3<f64>>,
    suspect: Option<Vector3<f64>>,
    roughness: f64,
}

pub struct Screened {
    pub value: Vector3<f64>,
    /// What the previous value lacked, if it was held back and proved real.
    pub confirmed: Option<Vector3<f64>>,
}

impl Despiker {
    /// A jump of less than `floor` always passes.
    #[inline]
    pub fn screen(&mut self, reading: Vector3<f64>, floor: f64) -> Screened {
        let last = self.last.unwrap_or(reading);
        let jump = largest(&(reading - last));
        let limit = floor + SPIKE_RATIO * self.roughness;
        self.roughness += ROUGHNESS_GAIN * (jump.min(limit) - self.roughness);
        let suspect = self.suspect.take();
        if suspect.is_none() && jump > limit {
            self.suspect = Some(reading);
            return Screened { value: last, confirmed: None };
        }
        self.last = Some(reading);
        // A spike is over at once, while a real jump stays or rings.
        let held = suspect.map(|suspect| suspect - last);
        Screened { value: reading, confirmed: held.filter(|held| jump > 0.25 * largest(held)) }
    }
}

/// The size of the largest component.
pub fn largest(vector: &Vector3<f64>) -> f64 {
    vector.x.abs().max(vector.y.abs()).max(vector.z.abs())
}
