//! The compass: a hint at which heading is right, and then a check on the gyro's drift.
//!
//! Each hypothesis has its own offset for it, so a compass that is wrong cannot rule one out.

use super::Record;
use crate::estimator::position::engine::Engine;
use crate::estimator::position::inertial::{Bank, North};
use crate::estimator::position::pose::{COMPASS_OFFSET, Pose, Row, YAW};
use crate::filter::extended::Gate;
use crate::geo::wrap_angle;
use nalgebra::Vector3;

/// Readings are used this often, s.
pub const PERIOD: f64 = 0.1;
/// Far above the chip's noise, as errors of calibration last while the heading does, rad.
const SIGMA: f64 = 0.4;
/// The offset of a compass that works, rad.
const OFFSET_SIGMA: f64 = 0.12;
/// The log-odds that it works, against each of the other headings.
const TRUST: f64 = 5.0;
const GATE: Gate = Gate::new(2.0, 10.0);
/// A weaker horizontal field than this points nowhere, µT.
const WEAKEST_FIELD: f64 = 2.0;
/// The compass waits while an error of tilt may swing it by more than this, rad.
const WIDEST_SWING: f64 = 0.25;
/// Innovations are remembered for this many readings, and are alike for about this many.
const MEMORY: f64 = 100.0;
const ALIKE: f64 = 20.0;

#[derive(Default)]
pub struct Compass {
    /// The mean squared innovation: large for a compass that does not turn with the robot.
    misfit: f64,
    pub record: Record,
}

impl Compass {
    /// `north` is the direction of magnetic north, clockwise from the map's.
    pub fn fuse(&mut self, engine: &mut Engine, time: f64, field: Vector3<f64>, north: f64) {
        let knows_heading = engine.knows_heading();
        let Some(bank) = engine.inertial().filter(|_| knows_heading) else { return };
        let Some(best) = bank.best() else { return };
        let on_map = best.pose.orientation * field;
        let level = on_map.xy().norm();
        // An error of tilt swings the steep field sideways.
        let swing = on_map.z.abs() / level * best.tilt_variance().sqrt();
        if level < WEAKEST_FIELD || swing > WIDEST_SWING || bank.north == North::Arbitrary {
            return;
        }
        if std::mem::take(&mut bank.awaits_compass) && bank.north == North::Map {
            favour_nearest(bank, field, north);
        }
        let variance = (SIGMA * SIGMA).max(ALIKE * self.misfit);
        let outcome = engine.fuse(time, GATE, |pose| [row(pose, field, north, variance)]);
        self.misfit += (outcome.worst().residual.powi(2) - self.misfit) / MEMORY;
        self.record.note(time, &outcome);
    }
}

/// The hypothesis nearest to the compass takes it to be right, and the others to be wrong.
fn favour_nearest(bank: &mut Bank, field: Vector3<f64>, north: f64) {
    let hypotheses = bank.hypotheses_mut();
    for hypothesis in hypotheses.iter_mut() {
        hypothesis.pose.compass_offset = offset(&hypothesis.pose, field, north);
        hypothesis.error.forget(COMPASS_OFFSET, 1.0);
    }
    let nearest = hypotheses
        .iter_mut()
        .min_by(|a, b| a.pose.compass_offset.abs().total_cmp(&b.pose.compass_offset.abs()));
    if let Some(nearest) = nearest
        && nearest.pose.compass_offset.powi(2)
            < 4.0 * (nearest.variance(YAW) + OFFSET_SIGMA.powi(2))
    {
        nearest.pose.compass_offset = 0.0;
        nearest.error.forget(COMPASS_OFFSET, OFFSET_SIGMA.powi(2));
        nearest.log_weight += TRUST;
    }
}

/// How far clockwise of magnetic north the field points, if the pose is right.
fn offset(pose: &Pose, field: Vector3<f64>, north: f64) -> f64 {
    let on_map = pose.orientation * field;
    wrap_angle(on_map.x.atan2(on_map.y) - north)
}

/// Tilt is left out of the Jacobian, so that a magnet cannot pull on it.
pub fn row(pose: &Pose, field: Vector3<f64>, north: f64, variance: f64) -> Row {
    Row::new(wrap_angle(offset(pose, field, north) - pose.compass_offset), variance)
        .by(YAW, [1.0])
        .by(COMPASS_OFFSET, [1.0])
}
