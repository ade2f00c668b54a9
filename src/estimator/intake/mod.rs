//! Screens gyro and accelerometer samples, and pairs them into inertial steps.

mod gyro;
mod spike;
#[cfg(test)]
mod tests;
mod timeline;

use crate::sample::Sample;
use gyro::Gyro;
use nalgebra::Vector3;
pub use spike::Despiker;
use timeline::Timeline;

/// Beyond the range of any accelerometer that measures tilt, m/s².
const ABSURD_FORCE: f64 = 600.0;
/// A smaller jump between two readings is never a spike, m/s².
const FORCE_SPIKE: f64 = 15.0;
/// The most spikes in a row that are removed.
const FORCE_BURST: u32 = 3;
/// Readings further apart than this are not averaged, s.
const AVERAGING_TIME: f64 = 0.02;
/// How long an accelerometer reading stands in for the next, s.
const FORCE_LIFETIME: f64 = 0.25;

/// One gyro sample with the specific force that goes with it, in the body frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inertial {
    pub time: f64,
    /// Seconds since the previous step; zero for the first, and where time stood still. Where time
    /// stepped back it is the usual period.
    pub interval: f64,
    /// Always finite: the last good reading stands in for a bad one.
    pub gyro: Vector3<f64>,
    /// Finite, or `None` while the accelerometer is silent or not to be believed.
    pub accel: Option<Vector3<f64>>,
    pub gyro_clipped: bool,
    /// The gyro has had no good reading for so long that `gyro` means nothing.
    pub blind: bool,
    /// The gyro had been changing, and now repeats itself exactly.
    pub frozen: bool,
    /// The turn that the previous step left out, because its reading looked like a spike, rad.
    pub withheld: Vector3<f64>,
    /// How far the body may have turned unseen, as this step reveals, rad.
    pub doubt: f64,
}

/// The first stage of the estimator.
pub struct Intake {
    timeline: Timeline,
    gyro: Gyro,
    despiker: Despiker,
    /// The latest good accelerometer reading, and its time.
    force: Option<(f64, Vector3<f64>)>,
    /// How many readings `force` is the mean of; zero once a step has used it.
    unused_forces: f64,
}

impl Default for Intake {
    fn default() -> Self {
        Self {
            timeline: Timeline::default(),
            gyro: Gyro::new(),
            despiker: Despiker::new(FORCE_SPIKE, FORCE_BURST),
            force: None,
            unused_forces: 0.0,
        }
    }
}

impl Intake {
    /// Takes every sample, and gives a step for each one that has a gyro reading.
    #[inline]
    pub fn push(&mut self, sample: &Sample) -> Option<Inertial> {
        if !sample.time.is_finite() {
            return None;
        }
        if let Some(force) = sample.accel {
            self.take_force(sample.time, force.into());
        }
        let reading = sample.gyro?;
        // A chip that has lost power answers with zeros; a gyro alone may truly read zero.
        let dead = reading == [0.0; 3] && sample.accel == Some([0.0; 3]);
        let tick = self.timeline.advance(sample.time);
        let mut step =
            self.gyro.screen((!dead).then_some(reading.into()), sample.gyro_clipped, &tick);
        step.accel = self.force_at(sample.time, &step.gyro);
        Some(step)
    }

    fn take_force(&mut self, time: f64, reading: Vector3<f64>) {
        if !is_plausible(&reading, ABSURD_FORCE) {
            return;
        }
        let force = self.despiker.screen(reading).value;
        self.unused_forces += 1.0;
        self.force = Some(match self.force {
            // An accelerometer that outruns the gyro is averaged, so that vibration cancels.
            Some((mean_time, mean))
                if self.unused_forces > 1.0 && (time - mean_time).abs() < AVERAGING_TIME =>
            {
                let weight = self.unused_forces.recip();
                (mean_time + (time - mean_time) * weight, mean.lerp(&force, weight))
            }
            _ => {
                self.unused_forces = 1.0;
                (time, force)
            }
        });
    }

    /// The chips sample at their own instants, so the reading is turned to the gyro's.
    fn force_at(&mut self, time: f64, rate: &Vector3<f64>) -> Option<Vector3<f64>> {
        self.unused_forces = 0.0;
        let (measured, force) = self.force?;
        let age = time - measured;
        (age.abs() < FORCE_LIFETIME).then(|| force - rate.cross(&force) * age)
    }
}

/// Whether a reading is a number, not all zeros, and shorter than `limit`.
pub fn is_plausible(reading: &Vector3<f64>, limit: f64) -> bool {
    let squared = reading.norm_squared();
    squared > 1e-12 && squared < limit * limit
}
