//! Satellite fixes: how far to trust them, and when to believe them over the filter.

use super::scatter::Scatter;
use super::{Dispute, Record, sensible, sensible_sigma};
use crate::estimator::position::engine::Engine;
use crate::estimator::position::inertial::hypothesis::UNKNOWN;
use crate::estimator::position::map::{HEIGHTS, Map};
use crate::estimator::position::pose::*;
use crate::filter::extended::{Gate, Outcome};
use crate::sample::Fix;
use nalgebra::{Rotation2, Vector2, Vector3};

/// The least standard deviations that a receiver is believed, m and m/s.
const LEAST_POSITION_SIGMA: f64 = 0.05;
const LEAST_SPEED_SIGMA: f64 = 0.1;
/// For a receiver that reports no accuracy: the first guess, and the least that is learnt, m.
const HORIZONTAL_SIGMAS: (f64, f64) = (1.5, 0.6);
const VERTICAL_SIGMAS: (f64, f64) = (3.0, 1.5);
/// Its velocity is far better in steady motion than in a manoeuvre, which it smooths, m/s.
const UNREPORTED_SPEED_SIGMA: f64 = 0.4;
const STEADY_SPEED_SIGMA: f64 = 0.2;
/// Such a receiver's fixes wander this far from the truth, however smooth they look, m.
const UNREPORTED_WANDER: f64 = 1.5;
/// A fix that admits to being worse than this is of no use, m.
const WORST_ACCURACY: f64 = 100.0;
const FASTEST: f64 = 600.0;
/// Fixes closer together than this share their errors, s.
const INDEPENDENT_INTERVAL: f64 = 0.2;
/// Without a height, the ground is taken to slope by about this much.
const USUAL_SLOPE: f64 = 0.2;

const INERTIAL_GATE: Gate = Gate::new(3.0, 15.0);
/// A manoeuvre is as much of a surprise to the kinematic filter as a small glitch.
const KINEMATIC_GATE: Gate = Gate::new(8.0, 15.0);
/// A fix further off than this many standard deviations disputes the position.
const DISPUTED: f64 = 4.0;
/// The receiver wins a dispute that lasts longer than this, s.
const PATIENCE: f64 = 5.0;
/// If the gap grew faster than this during a dispute, the filter had diverged, m/s.
const DIVERGING: f64 = 2.0;
/// The σ of a velocity that is not known, m/s.
pub const UNKNOWN_SPEED: f64 = 10.0;

/// The fix without whatever in it cannot be meant; `None` if that includes its place.
pub fn screen(fix: Fix) -> Option<Fix> {
    // Receivers send 0°, 0° for "no fix".
    let on_earth =
        fix.lat.abs() <= 90.0 && fix.lon.abs() <= 360.0 && (fix.lat, fix.lon) != (0.0, 0.0);
    let speed = |speed| sensible(speed, -FASTEST..=FASTEST);
    let h_acc = sensible_sigma(fix.h_acc);
    (on_earth && h_acc.is_none_or(|sigma| sigma <= WORST_ACCURACY)).then(|| Fix {
        lon: if fix.lon.abs() > 180.0 { fix.lon - 360f64.copysign(fix.lon) } else { fix.lon },
        alt: sensible(fix.alt, HEIGHTS),
        geoid_separation: sensible(fix.geoid_separation, -200.0..=200.0),
        vel_e: speed(fix.vel_e),
        vel_n: speed(fix.vel_n),
        vel_u: speed(fix.vel_u),
        h_acc,
        v_acc: sensible_sigma(fix.v_acc),
        speed_acc: sensible_sigma(fix.speed_acc),
        ..fix
    })
}

/// A fix on the map.
#[derive(Clone, Copy, Debug, Default)]
pub struct LocalFix {
    pub time: f64,
    pub position: Vector2<f64>,
    pub height: Option<f64>,
    pub velocity: Option<Vector2<f64>>,
    pub climb: Option<f64>,
    pub position_variance: f64,
    pub height_variance: f64,
    pub velocity_variance: f64,
    /// Its least, in steady motion, and its most, in a manoeuvre.
    pub velocity_variances: [f64; 2],
    /// The size of the slow error that successive fixes share, m.
    pub wander: f64,
    /// The antenna's place in the body frame.
    pub antenna: Vector3<f64>,
}

impl LocalFix {
    /// The fix as good as it is for a robot between steady (0) and manoeuvring (1).
    pub fn with_liveliness(self, liveliness: f64) -> Self {
        let [steady, lively] = self.velocity_variances;
        Self { velocity_variance: steady + (lively - steady) * liveliness * liveliness, ..self }
    }

    pub fn position_rows(&self, pose: &Pose) -> [Row; 2] {
        [0, 1].map(|axis| self.place_row(pose, axis, self.position[axis], self.position_variance))
    }

    pub fn velocity_rows(&self, pose: &Pose, velocity: Vector2<f64>) -> [Row; 2] {
        [0, 1].map(|axis| self.speed_row(pose, axis, velocity[axis]))
    }

    fn place_row(&self, pose: &Pose, axis: usize, measured: f64, variance: f64) -> Row {
        let arm = pose.orientation * self.antenna;
        Row::new(measured - pose.position[axis] - arm[axis], variance)
            .by(POSITION + axis, [1.0])
            .by(ATTITUDE, arm.cross(&Vector3::ith(axis, 1.0)))
    }

    fn speed_row(&self, pose: &Pose, axis: usize, measured: f64) -> Row {
        let swing = pose.orientation * pose.rate.cross(&self.antenna);
        let predicted = pose.velocity + swing - pose.acceleration * pose.velocity_lag;
        Row::new(measured - predicted[axis], self.velocity_variance)
            .by(VELOCITY + axis, [1.0])
            .by(ATTITUDE, swing.cross(&Vector3::ith(axis, 1.0)))
            .by(VELOCITY_LAG, [-pose.acceleration[axis]])
    }
}

/// What a fix did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Agreed,
    /// It was at odds with the filter, and counted for little.
    Disputed,
    /// It was so far off that it counted for nothing.
    Rejected,
    /// The position or the height has jumped to the receiver's.
    Reset,
}

pub struct Gnss {
    antenna: Vector3<f64>,
    latest: Option<f64>,
    horizontal_scatter: Scatter<2>,
    vertical_scatter: Scatter<1>,
    position_dispute: Dispute,
    /// The innovation with which the present dispute began.
    first_gap: Vector2<f64>,
    velocity_dispute: Dispute,
    height_dispute: Dispute,
    pub position: Record,
    pub velocity: Record,
    pub height: Record,
}

impl Gnss {
    pub fn new(antenna: [f64; 3]) -> Self {
        Self {
            antenna: antenna.into(),
            latest: None,
            horizontal_scatter: Scatter::new(HORIZONTAL_SIGMAS.0, HORIZONTAL_SIGMAS.1),
            vertical_scatter: Scatter::new(VERTICAL_SIGMAS.0, VERTICAL_SIGMAS.1),
            position_dispute: Dispute::default(),
            first_gap: Vector2::zeros(),
            velocity_dispute: Dispute::default(),
            height_dispute: Dispute::default(),
            position: Record::default(),
            velocity: Record::default(),
            height: Record::default(),
        }
    }

    /// Whether any fix has come yet.
    pub fn has_had_fix(&self) -> bool {
        self.latest.is_some()
    }

    /// Puts a fix on the map and weighs it. `up` is the robot's height there, as far as is known.
    pub fn localise(&mut self, time: f64, fix: &Fix, map: &mut Map, up: f64) -> Option<LocalFix> {
        let projection = map.projection()?;
        let position = projection.project(fix.lat, fix.lon);
        let distortion = projection.distortion(fix.lat, fix.lon);
        let height = fix.alt.map(|alt| map.height(alt, up + self.antenna.z));

        let interval =
            self.latest.replace(time).map_or(f64::INFINITY, |latest| (time - latest).abs());
        let sharing = (INDEPENDENT_INTERVAL / interval).clamp(1.0, 10.0);
        let reported = |sigma: Option<f64>| sigma.map(|sigma| sigma.max(LEAST_POSITION_SIGMA));
        let horizontal = self.horizontal_scatter.learn(time, position);
        let vertical =
            height.map_or(0.0, |height| self.vertical_scatter.learn(time, [height].into()));
        let v_acc = fix.v_acc.or(fix.h_acc.map(|sigma| 2.0 * sigma));
        let velocity_variances = [STEADY_SPEED_SIGMA, UNREPORTED_SPEED_SIGMA]
            .map(|sigma| fix.speed_acc.unwrap_or(sigma).max(LEAST_SPEED_SIGMA).powi(2) * sharing);
        let velocity = fix.vel_e.zip(fix.vel_n).map(|(east, north)| Vector2::new(east, north));
        Some(LocalFix {
            time,
            position,
            height,
            velocity: velocity.map(|velocity| Rotation2::new(distortion.turn) * velocity),
            climb: fix.vel_u,
            position_variance: reported(fix.h_acc)
                .map_or(horizontal, |sigma| (sigma * distortion.scale).powi(2))
                * sharing,
            height_variance: reported(v_acc).map_or(vertical, |sigma| sigma * sigma) * sharing,
            velocity_variance: velocity_variances[1],
            velocity_variances,
            wander: reported(fix.h_acc).unwrap_or(UNREPORTED_WANDER),
            antenna: self.antenna,
        })
    }

    /// Fuses a fix. It can win a dispute only if the filter is `unsupported` by other sources.
    pub fn fuse(&mut self, engine: &mut Engine, fix: &LocalFix, unsupported: bool) -> Verdict {
        let fix = &with_known_antenna(fix, engine);
        let is_inertial = engine.foresees_manoeuvres();
        let gate = if is_inertial { INERTIAL_GATE } else { KINEMATIC_GATE };
        // If the velocity bears the inertial filter out, a position that does not is a glitch or a shift,
        // and must not pull on the tilt.
        let is_borne_out = self.fuse_velocity(engine, fix, gate) && is_inertial;
        let disputed = DISPUTED * (1.0 + fix.wander.powi(2) / fix.position_variance).sqrt();
        let hard = if is_borne_out { gate.hard.min(disputed) } else { gate.hard };
        let outcome = engine.fuse(fix.time, Gate { hard, ..gate }, |pose| fix.position_rows(pose));
        self.position.note(fix.time, &outcome);

        let agrees = agrees(&outcome, fix.wander);
        let gap = Vector2::from(outcome.surprises.map(|surprise| surprise.residual));
        let lasted = self.position_dispute.note(fix.time, agrees);
        if lasted == 0.0 {
            self.first_gap = gap;
        }
        if lasted > PATIENCE && !agrees && unsupported {
            log::info!(
                "the fixes have been {:.0} m off for {PATIENCE} s: following them",
                gap.norm()
            );
            let diverged = (gap - self.first_gap).norm()
                > DIVERGING * lasted + DISPUTED * fix.position_variance.sqrt();
            self.adopt(engine, fix, diverged);
            if diverged {
                engine.restart();
            }
            return Verdict::Reset;
        }
        match agrees {
            true => self.fuse_height(engine, fix, gate, unsupported),
            false if outcome.fused => Verdict::Disputed,
            false => Verdict::Rejected,
        }
    }

    /// Moves the filter to a fix, and if it is `lost`, drops its velocity too.
    pub fn adopt(&mut self, engine: &mut Engine, fix: &LocalFix, lost: bool) {
        let fix = &with_known_antenna(fix, engine);
        let open = Gate::new(f64::INFINITY, f64::INFINITY);
        let distance = (fix.position - engine.track().position().xy()).norm();
        engine.forget(POSITION..HEIGHT, (10.0 * distance).powi(2) + 100.0 * fix.position_variance);
        engine.fuse(fix.time, open, |pose| fix.position_rows(pose));
        adopt_height(engine, fix);
        if lost {
            engine.forget(VELOCITY..=CLIMB, UNKNOWN_SPEED.powi(2));
            self.fuse_velocity(engine, fix, open);
        }
        [self.position_dispute, self.velocity_dispute, self.height_dispute] = Default::default();
    }

    /// Tells whether the fix has a velocity that passed its test.
    fn fuse_velocity(&mut self, engine: &mut Engine, fix: &LocalFix, gate: Gate) -> bool {
        let mut passed = false;
        if let Some(velocity) = fix.velocity {
            let outcome = engine.fuse(fix.time, gate, |pose| fix.velocity_rows(pose, velocity));
            passed = self.velocity.note(fix.time, &outcome);
            // Velocities that stay at odds where the positions agree point to a wrong heading.
            if self.velocity_dispute.note(fix.time, passed) > 2.0 * PATIENCE {
                self.velocity_dispute = Dispute::default();
                engine.restart();
            }
        }
        if let Some(climb) = fix.climb {
            engine.fuse(fix.time, gate, |pose| [fix.speed_row(pose, 2, climb)]);
        } else if fix.height.is_none() {
            // Left to itself the vertical channel runs away, and takes the tilt with it.
            engine.fuse(fix.time, gate, |pose| {
                let sigma = UNREPORTED_SPEED_SIGMA + USUAL_SLOPE * pose.velocity.xy().norm();
                [Row::new(-pose.velocity.z, sigma * sigma).by(CLIMB, [1.0])]
            });
        }
        passed
    }

    fn fuse_height(
        &mut self,
        engine: &mut Engine,
        fix: &LocalFix,
        gate: Gate,
        unsupported: bool,
    ) -> Verdict {
        let Some(height) = fix.height else { return Verdict::Agreed };
        let outcome = engine
            .fuse(fix.time, gate, |pose| [fix.place_row(pose, 2, height, fix.height_variance)]);
        self.height.note(fix.time, &outcome);
        let agrees = agrees(&outcome, 2.0 * fix.wander);
        if self.height_dispute.note(fix.time, agrees) <= PATIENCE || agrees || !unsupported {
            return Verdict::Agreed;
        }
        log::info!(
            "the fixes' height has been {:.0} m off for {PATIENCE} s: following it",
            outcome.worst().residual
        );
        self.height_dispute = Dispute::default();
        engine.forget([CLIMB], UNKNOWN_SPEED);
        adopt_height(engine, fix);
        Verdict::Reset
    }
}

fn agrees<const M: usize>(outcome: &Outcome<M>, wander: f64) -> bool {
    let worst = outcome.worst();
    outcome.fused && worst.residual.abs() <= DISPUTED * (worst.variance + wander * wander).sqrt()
}

fn adopt_height(engine: &mut Engine, fix: &LocalFix) {
    if let Some(height) = fix.height {
        engine.forget([HEIGHT, BARO_OFFSET], UNKNOWN);
        engine.fuse(fix.time, INERTIAL_GATE, |pose| {
            [fix.place_row(pose, 2, height, fix.height_variance)]
        });
    }
}

/// With no heading, the antenna could be anywhere on a circle around the board.
fn with_known_antenna(fix: &LocalFix, engine: &Engine) -> LocalFix {
    if engine.knows_heading() {
        return *fix;
    }
    let position_variance = fix.position_variance + fix.antenna.xy().norm_squared() / 2.0;
    LocalFix { antenna: Vector3::z() * fix.antenna.z, position_variance, ..*fix }
}
