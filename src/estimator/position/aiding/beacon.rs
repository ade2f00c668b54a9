//! Ranges and bearings to beacons at known places.

use super::{Record, Throttle, sensible, sensible_sigma};
use crate::estimator::position::engine::Engine;
use crate::estimator::position::pose::{ATTITUDE, HEIGHT, POSITION, Pose, Row};
use crate::estimator::position::settings::Beacon;
use crate::filter::extended::{self, Gate};
use crate::geo::wrap_angle;
use crate::sample;
use nalgebra::Vector3;

const LONGEST_RANGE: f64 = 100_000.0;
/// Default and least standard deviations, m and rad.
const RANGE_SIGMAS: (f64, f64) = (0.1, 0.01);
const BEARING_SIGMAS: (f64, f64) = (0.05, 0.005);
/// Reflections give outliers of every size: about one in six, spread over six metres or radians.
const GATE: Gate = Gate { clutter: 0.03, ..Gate::new(5.0, 5.0) };
const FLOOR_GATE: Gate = Gate::new(2.0, 6.0);
/// Beacons at much the same height say little of the robot's, so it is taken to be near the
/// origin's: this often, s, and this near, m.
const FLOOR_PERIOD: f64 = 0.5;
pub const FLOOR_SIGMA: f64 = 0.7;
/// A beacon that fails this many tests in a row casts doubt on the position for this long, s.
const DOUBTFUL_STREAK: u32 = 2;
const DOUBT_TIME: f64 = 3.0;
/// This many in a row are more than outliers explain.
const REFUTING_STREAK: u32 = 5;

/// A measured value and its standard deviation.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub value: f64,
    pub sigma: f64,
}

/// A sighting of a known beacon.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    /// Its place in the configuration's list, and on the map.
    pub index: usize,
    pub beacon: Vector3<f64>,
    pub range: Option<Reading>,
    pub bearing: Option<Reading>,
}

impl Sighting {
    pub fn screen(sighting: &sample::Sighting, beacons: &[Beacon]) -> Option<Self> {
        let index = beacons.iter().position(|beacon| beacon.id == sighting.id())?;
        let reading = |value: Option<f64>, sigma, (default, least): (f64, f64)| {
            Some(Reading {
                value: value?,
                sigma: sensible_sigma(sigma).unwrap_or(default).max(least),
            })
        };
        let range = reading(
            sensible(sighting.range, 0.0..=LONGEST_RANGE),
            sighting.range_sigma,
            RANGE_SIGMAS,
        );
        let bearing =
            reading(sensible(sighting.bearing, -1e3..=1e3), sighting.bearing_sigma, BEARING_SIGMAS);
        range.or(bearing).map(|_| Self {
            index,
            beacon: beacons[index].position.into(),
            range,
            bearing,
        })
    }

    /// Right at the beacon there is no direction to linearise along, and the row says nothing.
    pub fn range_row(&self, pose: &Pose, range: Reading) -> Row {
        let row = Row::new(0.0, range.sigma * range.sigma);
        extended::range(pose.position - self.beacon).map_or(row, |(predicted, gradient)| {
            Row { residual: range.value - predicted, ..row }.by(POSITION, gradient)
        })
    }

    pub fn bearing_row(&self, pose: &Pose, bearing: Reading) -> Row {
        let row = Row::new(0.0, bearing.sigma * bearing.sigma);
        let sight = self.beacon - pose.position;
        let in_body = pose.orientation.inverse_transform_vector(&sight);
        extended::bearing(in_body.xy()).map_or(row, |(predicted, gradient)| {
            let gradient = pose.orientation * gradient.push(0.0);
            Row { residual: wrap_angle(bearing.value - predicted), ..row }
                .by(POSITION, -gradient)
                .by(ATTITUDE, gradient.cross(&sight))
        })
    }
}

pub struct Beacons {
    /// For each beacon, how many tests in a row it has failed.
    streaks: Vec<u32>,
    doubted: Option<f64>,
    floor_throttle: Throttle,
    pub range: Record,
    pub bearing: Record,
}

impl Beacons {
    pub fn new(count: usize) -> Self {
        Self {
            streaks: vec![0; count],
            doubted: None,
            floor_throttle: Throttle::default(),
            range: Record::default(),
            bearing: Record::default(),
        }
    }

    /// Whether the robot may be somewhere else than the filter thinks. A single beacon may be all
    /// that shows it, since two ranges fit the mirror image too.
    pub fn are_doubtful(&self, time: f64) -> bool {
        self.doubted.is_some_and(|doubted| (time - doubted).abs() < DOUBT_TIME)
    }

    /// Whether some beacon has been at odds with the filter for too long to be sending outliers.
    pub fn refute_filter(&self) -> bool {
        self.streaks.iter().any(|&streak| streak >= REFUTING_STREAK)
    }

    pub fn trust_again(&mut self) {
        self.streaks.fill(0);
        self.doubted = None;
    }

    /// Tells whether all of the sighting that could be used passed its test.
    pub fn fuse(&mut self, engine: &mut Engine, time: f64, sighting: &Sighting) -> bool {
        let range = sighting.range.map(|range| {
            // A range is curved: across the line of sight, the position's error adds to it.
            let across = engine.track().covariance(POSITION).trace() / range.value.max(1.0);
            let range = Reading { sigma: range.sigma.hypot(across.min(1.0) / 2.0), ..range };
            self.range
                .note(time, &engine.fuse(time, GATE, |pose| [sighting.range_row(pose, range)]))
        });
        let bearing = sighting.bearing.filter(|_| engine.knows_heading()).map(|bearing| {
            self.bearing
                .note(time, &engine.fuse(time, GATE, |pose| [sighting.bearing_row(pose, bearing)]))
        });
        let passed = range.or(bearing).is_some() && range != Some(false) && bearing != Some(false);
        let streak = &mut self.streaks[sighting.index];
        *streak = if passed { 0 } else { streak.saturating_add(1) };
        if *streak >= DOUBTFUL_STREAK {
            self.doubted = Some(time);
        }
        passed
    }

    /// For use while no fix tells the height.
    pub fn keep_near_floor(&mut self, engine: &mut Engine, time: f64) {
        if self.floor_throttle.is_due(time, FLOOR_PERIOD) {
            let row =
                |pose: &Pose| Row::new(-pose.position.z, FLOOR_SIGMA.powi(2)).by(HEIGHT, [1.0]);
            engine.fuse(time, FLOOR_GATE, |pose| [row(pose)]);
        }
    }
}
