//! Samples in, state out. Nothing here knows of I/O, clocks or threads.

pub mod attitude;
mod intake;
pub mod position;

use crate::health::Aiding;
use crate::sample::Sample;
use crate::state::State;

/// What the estimator must know of the satellite receiver.
#[derive(Clone, Copy, Debug, Default)]
pub struct Receiver {
    /// Seconds by which a fix arrives late.
    pub delay: f64,
    /// The antenna's place relative to the board, in the body frame, m.
    pub antenna: [f64; 3],
}

/// The attitude filter and the position filter together.
pub struct Fusion {
    seq: u64,
}

impl Fusion {
    pub fn new(
        _attitude: &attitude::Settings,
        _position: &position::Settings,
        _receiver: Receiver,
    ) -> Self {
        Self { seq: 0 }
    }

    /// Takes a calibrated sample in the body frame. Gives a state for each gyro sample, and for
    /// each fix while there is no gyro.
    pub fn update(&mut self, sample: &Sample) -> Option<State> {
        sample.gyro?;
        self.seq += 1;
        Some(State {
            seq: self.seq - 1,
            time: sample.time,
            stamp_ns: sample.stamp_ns,
            ..State::default()
        })
    }

    /// The latest innovation test of each source that has had one.
    pub fn aiding(&self) -> impl Iterator<Item = (&'static str, Aiding)> {
        std::iter::empty()
    }
}
