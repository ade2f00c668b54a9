//! Pairs gyro and accelerometer samples into inertial steps.

use crate::sample::Sample;
use nalgebra::Vector3;

/// One gyro sample with the specific force that goes with it, in the body frame.
#[derive(Clone, Copy, Debug)]
pub struct Inertial {
    pub time: f64,
    /// Seconds since the previous step; zero for the first, and where time stood still or stepped back.
    pub interval: f64,
    /// Always finite.
    pub gyro: Vector3<f64>,
    /// Finite, or `None` while the accelerometer is silent or not to be believed.
    pub accel: Option<Vector3<f64>>,
    pub gyro_clipped: bool,
}

#[derive(Default)]
pub struct Intake {
    time: Option<f64>,
    accel: Option<Vector3<f64>>,
}

impl Intake {
    /// Takes every sample, and gives a step for each one that has a gyro reading.
    pub fn push(&mut self, sample: &Sample) -> Option<Inertial> {
        self.accel = sample.accel.map(Vector3::from).or(self.accel);
        let gyro = sample.gyro?.into();
        let interval =
            self.time.replace(sample.time).map_or(0.0, |last| (sample.time - last).max(0.0));
        Some(Inertial {
            time: sample.time,
            interval,
            gyro,
            accel: self.accel,
            gyro_clipped: sample.gyro_clipped,
        })
    }
}
