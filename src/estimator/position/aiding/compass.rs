//! The compass: a hint at which heading is right, and then a check on the gyro's drift.
//!
//! Each hypothesis has its own offset for it, so a compass that is wrong cannot rule one out.

use super::{Record, Throttle};
use crate::estimator::attitude;
use crate::estimator::position::engine::Engine;
use crate::estimator::position::inertial::{Bank, North};
use crate::estimator::position::pose::{COMPASS_OFFSET, Pose, Row, YAW};
use crate::filter::extended::Gate;
use crate::geo::wrap_angle;
use crate::sample::Sample;
use nalgebra::Vector3;

/// Readings are used this often, s.
const PERIOD: f64 = 0.1;
/// A field stronger than this has little of the earth's in it, µT.
const STRONGEST_FIELD: f64 = 1e3;
/// For this long after north is found, it may have been read through a false tilt, s.
const SETTLING_TIME: f64 = 6.0;
/// Within this share of its strength then, the field is the same.
const SAME_STRENGTH: f64 = 0.08;
/// A heading that is further than this from the compass in that time is set anew, rad.
const MISREAD: f64 = 0.1;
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

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    field: Vector3<f64>,
    /// So the attitude filter says, which a false tilt makes it say too.
    is_disturbed: bool,
    /// It has only just taken its north from this field.
    is_early: bool,
}

/// Picks the readings that the position filter gets.
#[derive(Default)]
pub struct Screen {
    throttle: Throttle,
    /// The time and strength of the first reading since the attitude filter found north.
    first: Option<(f64, f64)>,
}

impl Screen {
    pub fn pick(&mut self, sample: &Sample, attitude: &attitude::Estimate) -> Option<Reading> {
        if !attitude.has_north {
            self.first = None;
            return None;
        }
        let field = sample.mag.map(Vector3::from).filter(|field| field.norm() < STRONGEST_FIELD)?;
        let (since, strength) = *self.first.get_or_insert((sample.time, field.norm()));
        let is_early = (0.0..SETTLING_TIME).contains(&(sample.time - since))
            && (field.norm() / strength - 1.0).abs() < SAME_STRENGTH;
        let is_disturbed = attitude.magnetic_disturbance;
        let is_due = (is_early || !is_disturbed) && self.throttle.is_due(sample.time, PERIOD);
        is_due.then_some(Reading { field, is_disturbed, is_early })
    }
}

#[derive(Default)]
pub struct Compass {
    /// The mean squared innovation: large for a compass that does not turn with the robot.
    misfit: f64,
    pub record: Record,
}

impl Compass {
    /// `north` is the direction of magnetic north, clockwise from the map's.
    pub fn fuse(&mut self, engine: &mut Engine, time: f64, reading: &Reading, north: f64) {
        let Reading { field, is_disturbed, is_early } = *reading;
        let knows_heading = engine.knows_heading();
        let Some(bank) = engine.inertial().filter(|_| knows_heading) else { return };
        let Some(best) = bank.best() else { return };
        let on_map = best.pose.orientation * field;
        let level = on_map.xy().norm();
        // An error of tilt swings the steep field sideways. Under a lasting acceleration each
        // heading has a tilt of its own, so a wrong one could win the compass's favour.
        let spread = if bank.awaits_compass { bank.attitude_spread().x } else { 0.0 };
        let swing = on_map.z.abs() / level * (best.tilt_variance() + spread).sqrt();
        if level < WEAKEST_FIELD || swing > WIDEST_SWING || bank.north == North::Arbitrary {
            return;
        }
        let error = offset(&best.pose, field, north);
        if is_early && bank.north == North::Compass && error.abs() > MISREAD {
            // Wheels mend the tilt, but cannot tell the heading that was read through it.
            return bank.hypotheses_mut()[0].realign(error, OFFSET_SIGMA.hypot(swing));
        }
        if is_disturbed {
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
