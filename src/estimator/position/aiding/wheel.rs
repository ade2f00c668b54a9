//! Wheels: the speed that they report, and that they do not slide sideways.

use super::{Dispute, Record, Throttle, sensible, sensible_sigma};
use crate::estimator::position::engine::Engine;
use crate::estimator::position::pose::*;
use crate::filter::extended::Gate;
use crate::sample::WheelSpeed;
use nalgebra::Vector3;

/// Speeds are used at most this often, s.
pub const PERIOD: f64 = 0.05;
const SIDESLIP_PERIOD: f64 = 0.1;
const FASTEST: f64 = 200.0;
const DEFAULT_SIGMA: f64 = 0.1;
const LEAST_SIGMA: f64 = 0.02;
/// Sideways and vertical speed: m/s at a standstill, and as a share of the forward speed.
const SLIP: (f64, f64) = (0.1, 0.05);
/// The board's assumed distance from the axle, which a turn makes into speed, m.
const AXLE_DISTANCE: f64 = 0.2;
const GATE: Gate = Gate::new(3.0, 6.0);
/// With nothing else to go by, wheels that disagree for this long are right and not spinning, s.
const PATIENCE: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub struct Speed {
    pub forward: f64,
    pub sigma: f64,
}

impl Speed {
    pub fn screen(wheel: WheelSpeed) -> Option<Self> {
        Some(Self {
            forward: sensible(Some(wheel.forward), -FASTEST..=FASTEST)?,
            sigma: sensible_sigma(wheel.sigma).unwrap_or(DEFAULT_SIGMA).max(LEAST_SIGMA),
        })
    }

    pub fn row(&self, pose: &Pose) -> Row {
        let (speed, mut row) = body_speed(pose, Vector3::x());
        row.jacobian *= 1.0 + pose.wheel_scale;
        row.residual = self.forward - speed * (1.0 + pose.wheel_scale);
        row.variance += self.sigma * self.sigma;
        row.by(WHEEL_SCALE, [speed])
    }
}

#[derive(Default)]
pub struct Wheels {
    /// When a speed was last used.
    latest: Option<f64>,
    /// Their scale, when another source last bore on it.
    scale: f64,
    dispute: Dispute,
    sideslip_throttle: Throttle,
    pub record: Record,
    pub sideslip: Record,
}

impl Wheels {
    /// Tells whether the speed was believed. It can win a dispute only if the filter is
    /// `unsupported` by other sources.
    pub fn fuse(
        &mut self,
        engine: &mut Engine,
        time: f64,
        speed: Speed,
        unsupported: bool,
    ) -> bool {
        if !engine.knows_heading() {
            return false;
        }
        if self.latest.replace(time).is_some_and(|latest| engine.has_lost_heading_since(latest))
            && unsupported
        {
            adopt(engine, time, speed);
        }
        let outcome = engine.fuse(time, GATE, |pose| [speed.row(pose)]);
        self.keep_scale(engine, unsupported);
        let passed = self.record.note(time, &outcome);
        if self.dispute.note(time, passed) > PATIENCE && unsupported {
            self.dispute = Dispute::default();
            engine.forget(VELOCITY..=CLIMB, 1.0 + outcome.worst().residual.powi(2));
        }
        self.forbid_sideslip(engine, time);
        outcome.fused
    }

    /// Only fixes and beacons can measure the scale. Without them, noise would lead it ever further.
    fn keep_scale(&mut self, engine: &mut Engine, unsupported: bool) {
        let Some(bank) = engine.inertial() else { return };
        match bank.best() {
            Some(best) if !unsupported => self.scale = best.pose.wheel_scale,
            _ => {
                bank.hypotheses_mut().iter_mut().for_each(|each| each.pose.wheel_scale = self.scale)
            }
        }
    }

    pub fn forbid_sideslip(&mut self, engine: &mut Engine, time: f64) {
        if engine.knows_heading() && self.sideslip_throttle.is_due(time, SIDESLIP_PERIOD) {
            self.sideslip.note(time, &engine.fuse(time, GATE, sideslip_rows));
        }
    }
}

/// The velocity has turned with the robot, unseen. Left as it is, it would be blamed on the tilt.
fn adopt(engine: &mut Engine, time: f64, speed: Speed) {
    engine.forget(VELOCITY..=CLIMB, FASTEST * FASTEST);
    engine.fuse(time, GATE, |pose| {
        let residual = pose.orientation * Vector3::x() * speed.forward - pose.velocity;
        let variance = speed.forward * speed.forward + 1.0;
        [0, 1, 2].map(|axis| Row::new(residual[axis], variance).by(VELOCITY + axis, [1.0]))
    });
}

pub fn sideslip_rows(pose: &Pose) -> [Row; 2] {
    let sigma = SLIP.0 + SLIP.1 * pose.velocity.norm();
    [Vector3::y(), Vector3::z()].map(|axis| {
        let (_, row) = body_speed(pose, axis);
        Row { variance: row.variance + sigma * sigma, ..row }
    })
}

/// The speed along a body axis, and the row of a measurement that it is zero.
fn body_speed(pose: &Pose, axis: Vector3<f64>) -> (f64, Row) {
    let along = pose.orientation * axis;
    let speed = along.dot(&pose.velocity);
    let swing = AXLE_DISTANCE * pose.rate.cross(&axis).norm();
    let row = Row::new(-speed, swing * swing)
        .by(VELOCITY, along)
        .by(ATTITUDE, along.cross(&pose.velocity));
    (speed, row)
}
