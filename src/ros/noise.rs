//! The variance of a sensor's readings, measured from the readings themselves.
//!
//! A data sheet knows nothing of the robot's vibration, and a recording does not name its chips.
//! Second differences cancel smooth motion and leave the noise.

/// The estimate follows about this many of the latest readings.
const MEMORY: f64 = 200.0;
/// The typical value that it starts from counts as this many readings.
const PRIOR_WEIGHT: f64 = 5.0;
/// Readings that never change are not perfect: the estimate stays above this share of the typical.
const FLOOR: f64 = 0.01;
/// One spike counts for at most this many times the present variance.
const SPIKE_LIMIT: f64 = 100.0;

pub(super) struct Noise<const AXES: usize> {
    variance: [f64; AXES],
    floor: f64,
    weight: f64,
    previous: [Option<[f64; AXES]>; 2],
}

impl<const AXES: usize> Noise<AXES> {
    /// `typical` is one standard deviation for a hobby sensor of this kind.
    pub fn new(typical: f64) -> Self {
        let variance = typical * typical;
        Self {
            variance: [variance; AXES],
            floor: FLOOR * variance,
            weight: PRIOR_WEIGHT,
            previous: [None; 2],
        }
    }

    /// Takes note of a reading and hands it back, unless it is not a number.
    pub fn accept(&mut self, reading: Option<[f64; AXES]>) -> Option<[f64; AXES]> {
        let reading = reading.filter(|axes| axes.iter().all(|value| value.is_finite()))?;
        if let [Some(first), Some(second)] = self.previous {
            self.weight = (self.weight + 1.0).min(MEMORY);
            for (axis, variance) in self.variance.iter_mut().enumerate() {
                // The weights 1, −2, 1 multiply the variance of white noise by six.
                let seen = (first[axis] - 2.0 * second[axis] + reading[axis]).powi(2) / 6.0;
                *variance += (seen.min(SPIKE_LIMIT * *variance) - *variance) / self.weight;
                *variance = variance.max(self.floor);
            }
        }
        self.previous = [self.previous[1], Some(reading)];
        Some(reading)
    }

    pub fn variance(&self) -> [f64; AXES] {
        self.variance
    }
}
