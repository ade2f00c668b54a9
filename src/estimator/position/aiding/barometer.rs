//! The barometer: it tells changes of height, and its offset, a state, takes up the weather.

use super::{Dispute, Record};
use crate::estimator::position::engine::Engine;
use crate::estimator::position::inertial::hypothesis::UNKNOWN;
use crate::estimator::position::pose::{BARO_OFFSET, HEIGHT, Pose, Row};
use crate::filter::extended::Gate;

/// Readings are used this often, s.
pub const PERIOD: f64 = 0.1;
/// Far above the chip's noise, as draughts and propellers give errors that last, m.
const SIGMA: f64 = 3.0;
const GATE: Gate = Gate::new(3.0, 6.0);
/// A step in pressure that lasts this long is there to stay, s.
const PATIENCE: f64 = 3.0;

#[derive(Default)]
pub struct Barometer {
    dispute: Dispute,
    pub record: Record,
}

impl Barometer {
    pub fn fuse(&mut self, engine: &mut Engine, time: f64, pressure_height: f64) {
        if !engine.is_inertial() {
            return;
        }
        let outcome = engine.fuse(time, GATE, |pose| [row(pose, pressure_height)]);
        let passed = self.record.note(time, &outcome);
        if self.dispute.note(time, passed) > PATIENCE {
            self.dispute = Dispute::default();
            engine.forget([BARO_OFFSET], UNKNOWN);
        }
    }
}

pub fn row(pose: &Pose, pressure_height: f64) -> Row {
    Row::new(pressure_height - pose.position.z - pose.baro_offset, SIGMA * SIGMA)
        .by(HEIGHT, [1.0])
        .by(BARO_OFFSET, [1.0])
}
