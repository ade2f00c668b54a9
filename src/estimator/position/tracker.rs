//! The life of the position: when it starts, which source corrects it, and when it is lost.
//!
//! Everything here happens at the delayed time at which the filters run.

use super::aiding::Measurement;
use super::aiding::barometer::Barometer;
use super::aiding::beacon::{Beacons, FLOOR_SIGMA, Sighting};
use super::aiding::compass::Compass;
use super::aiding::gnss::{Gnss, UNKNOWN_SPEED, Verdict};
use super::aiding::pace::Pace;
use super::aiding::rest::Rest;
use super::aiding::search::{Found, Search};
use super::aiding::steady::Steady;
use super::aiding::wheel::{Speed, Wheels};
use super::engine::Engine;
use super::forecast::Forecast;
use super::integrator::{Attitude, Increment};
use super::kinematic::Track;
use super::map::Map;
use super::pose::POSITION;
use super::settings::Settings;
use crate::health::Aiding;
use crate::sample::Fix;
use nalgebra::{Vector2, Vector3};

/// The position is valid for this long after its latest aiding, s.
const VALID_FOR: f64 = 15.0;
/// Dead reckoning ends after this long, s, or once it is invalid and its σ is this large, m.
pub const LONGEST_OUTAGE: f64 = 60.0;
const WIDEST_SIGMA: f64 = 100.0;
/// A source that agreed with the filter this recently vouches for it, s.
pub const SUPPORT_TIME: f64 = 2.0;
/// After a jump this long the earlier fixes were no good, and the map is laid anew, m.
const ANOTHER_PLACE: f64 = 50_000.0;
/// The speed of a robot that beacons have just found, m/s.
const INDOOR_SPEED: f64 = 0.7;
/// A search must find the robot this far from the filter's position to move it, m.
const CARRIED_OFF: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    /// Nothing has told of position or speed yet.
    Waiting,
    Running,
    /// Too long without aiding; the position stays where dead reckoning left it.
    Lost(Vector3<f64>),
}

/// The tracker's state, carried forward to the latest increment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Snapshot {
    pub forecast: Option<Forecast>,
    /// Where the position was lost, while there is no forecast.
    pub last_seen: Option<Vector3<f64>>,
    /// False while the position counts from the start although the user has a map.
    pub is_placed: bool,
    pub valid_until: f64,
    /// When a source last agreed with the filter.
    pub aided: f64,
    pub resting: bool,
    pub resting_place: Option<Vector3<f64>>,
    pub resets: u32,
}

pub struct Tracker {
    pub map: Map,
    phase: Phase,
    engine: Engine,
    /// The user's map has an origin of its own, so distances from the start mean nothing on it.
    has_own_map: bool,
    no_sideslip: bool,
    attitude: Option<Attitude>,
    resets: u32,
    /// When any source, the receiver, and the beacons last agreed with the filter.
    aided: f64,
    fixed: f64,
    sighted: f64,
    gnss: Gnss,
    barometer: Barometer,
    compass: Compass,
    wheels: Wheels,
    beacons: Beacons,
    search: Search,
    rest: Rest,
    pace: Pace,
    steady: Steady,
}

impl Tracker {
    pub fn new(settings: &Settings, antenna: [f64; 3]) -> Self {
        Self {
            map: Map::new(settings),
            phase: Phase::Waiting,
            engine: Engine::new(settings.filter),
            has_own_map: settings.origin.is_some() || !settings.beacons.is_empty(),
            no_sideslip: settings.no_sideslip,
            attitude: None,
            resets: 0,
            aided: f64::NEG_INFINITY,
            fixed: f64::NEG_INFINITY,
            sighted: f64::NEG_INFINITY,
            gnss: Gnss::new(antenna),
            barometer: Barometer::default(),
            compass: Compass::default(),
            wheels: Wheels::default(),
            beacons: Beacons::new(settings.beacons.len()),
            search: Search::new(),
            rest: Rest::default(),
            pace: Pace::default(),
            steady: Steady::default(),
        }
    }

    pub fn is_running(&self) -> bool {
        self.phase == Phase::Running
    }

    /// Stops dead reckoning. The next fix, sighting or wheel speed starts it again.
    pub fn lose(&mut self) {
        if self.is_running() {
            let position = self.engine.track().position();
            self.phase =
                if position.norm().is_finite() { Phase::Lost(position) } else { Phase::Waiting };
        }
        [self.aided, self.fixed, self.sighted] = [f64::NEG_INFINITY; 3];
        self.rest.interrupt(&mut self.engine);
    }

    pub fn forget_biases(&mut self) {
        self.engine.forget_biases();
    }

    pub fn advance(&mut self, increment: &Increment) {
        self.attitude = increment.attitude;
        self.expire(increment.time);
        if !self.is_running() {
            return;
        }
        self.engine.advance(increment);
        self.rest.advance(&mut self.engine, increment, self.pace.usual_speed());
        if self.rest.is_resting() {
            self.steady.expect_start();
        }
        if self.engine.foresees_manoeuvres() {
            self.pace.apply(&mut self.engine, increment.time, increment.time - self.aided);
            let indoors = self.sighted > self.fixed + SUPPORT_TIME;
            let may_rest = self.rest.is_possible(&self.engine);
            self.steady.apply(&mut self.engine, increment.time, indoors, may_rest);
            if self.no_sideslip {
                self.wheels.forbid_sideslip(&mut self.engine, increment.time);
            }
        }
    }

    pub fn measure(&mut self, time: f64, measurement: &Measurement) {
        self.expire(time);
        if self.is_running() {
            self.engine.reach(time);
        }
        match *measurement {
            Measurement::Fix(fix) => self.take_fix(time, &fix),
            Measurement::Wheel(speed) => self.take_speed(time, speed),
            Measurement::Beacon(sighting) => self.take_sighting(time, &sighting),
            _ if !self.is_running() => {}
            Measurement::Height(height) => self.barometer.fuse(&mut self.engine, time, height),
            Measurement::Field(reading) => {
                self.compass.fuse(&mut self.engine, time, &reading, self.map.magnetic_north());
            }
        }
    }

    pub fn snapshot<'a>(&self, pending: impl Iterator<Item = &'a Increment>) -> Snapshot {
        let forecast = self.is_running().then(|| self.engine.forecast(pending));
        let is_vague =
            self.engine.is_on_map() && forecast.is_some_and(|forecast| is_vague(&forecast.track));
        Snapshot {
            forecast: forecast.filter(|forecast| forecast.track.belief.state.norm().is_finite()),
            last_seen: if let Phase::Lost(position) = self.phase { Some(position) } else { None },
            is_placed: self.is_placed(),
            valid_until: if is_vague { f64::NEG_INFINITY } else { self.aided + VALID_FOR },
            aided: self.aided,
            resting: self.rest.is_resting(),
            resting_place: self.rest.place(),
            resets: self.resets,
        }
    }

    /// Whether the position counts from the origin of the map, not from where the robot began.
    pub fn is_on_map(&self) -> bool {
        self.engine.is_on_map()
    }

    pub fn aiding(&self) -> impl Iterator<Item = (&'static str, Aiding)> + use<> {
        let records = [
            ("gnss_position", self.gnss.position),
            ("gnss_velocity", self.gnss.velocity),
            ("gnss_height", self.gnss.height),
            ("baro", self.barometer.record),
            ("mag_heading", self.compass.record),
            ("wheel_speed", self.wheels.record),
            ("sideslip", self.wheels.sideslip),
            ("beacon_range", self.beacons.range),
            ("beacon_bearing", self.beacons.bearing),
            ("standstill", self.rest.record),
        ];
        records.into_iter().filter_map(|(name, record)| Some((name, record.0?)))
    }

    fn is_placed(&self) -> bool {
        self.phase != Phase::Waiting && (self.engine.is_on_map() || !self.has_own_map)
    }

    fn expire(&mut self, time: f64) {
        let unaided = time - self.aided;
        if self.is_running()
            && unaided > VALID_FOR
            && (unaided > LONGEST_OUTAGE || is_vague(&self.engine.track()))
        {
            log::info!("no aiding for {unaided:.0} s: the position is lost");
            self.lose();
        }
    }

    /// Makes ready for a position that has nothing to do with the one before. Tilt and biases are
    /// kept if the filter is running.
    fn relocate(&mut self, time: f64, near: Vector3<f64>) {
        self.resets += u32::from(self.is_placed());
        if !self.is_running() {
            self.engine.start(Track::near(time, near, FLOOR_SIGMA, UNKNOWN_SPEED));
        }
        self.engine.enter_map();
        self.rest.interrupt(&mut self.engine);
        (self.phase, self.aided) = (Phase::Running, time);
    }

    fn take_fix(&mut self, time: f64, fix: &Fix) {
        let is_tracking = self.is_running() && self.engine.is_on_map();
        let here = if is_tracking { self.engine.track().position() } else { Vector3::zeros() };
        if !self.gnss.has_had_fix() {
            // Beacons may have placed the robot already, and their map must not move.
            self.map.lay(fix, here.xy());
        }
        let Some(local) = self.gnss.localise(time, fix, &mut self.map, here.z) else { return };
        let liveliness =
            if self.engine.foresees_manoeuvres() { self.steady.liveliness() } else { 1.0 };
        let local = local.with_liveliness(liveliness);
        if is_tracking {
            let unsupported = time - self.sighted > SUPPORT_TIME;
            match self.gnss.fuse(&mut self.engine, &local, unsupported) {
                Verdict::Rejected => return,
                Verdict::Disputed => return self.rest.observe_fix(&self.engine, &local),
                Verdict::Agreed => self.rest.observe_fix(&self.engine, &local),
                Verdict::Reset if (local.position - here.xy()).norm() > ANOTHER_PLACE => {
                    self.lose();
                    self.map.lay(fix, Vector2::zeros());
                    return self.take_fix(time, fix);
                }
                Verdict::Reset => {
                    self.resets += 1;
                    self.rest.interrupt(&mut self.engine);
                }
            }
        } else {
            self.relocate(time, local.position.push(0.0));
            self.gnss.adopt(&mut self.engine, &local, true);
        }
        self.map.follow(fix);
        (self.aided, self.fixed) = (time, time);
    }

    fn take_speed(&mut self, time: f64, speed: Speed) {
        if !self.is_running() {
            // After a loss, nothing but a fix or a beacon can say where on the map the robot is.
            if self.attitude.is_none() || self.engine.is_on_map() {
                return;
            }
            let start =
                if let Phase::Lost(position) = self.phase { position } else { Vector3::zeros() };
            self.engine.start(Track::near(time, start, 0.01, speed.forward.abs() + 1.0));
            (self.phase, self.aided) = (Phase::Running, time);
        }
        let unsupported = time - self.fixed.max(self.sighted) > SUPPORT_TIME;
        if self.wheels.fuse(&mut self.engine, time, speed, unsupported) {
            self.aided = time;
        }
        self.rest.observe_wheels(time, speed);
    }

    fn take_sighting(&mut self, time: f64, sighting: &Sighting) {
        let has_fixes = time - self.fixed <= SUPPORT_TIME;
        let is_tracking = self.is_running() && self.engine.is_on_map();
        if is_tracking {
            if self.beacons.fuse(&mut self.engine, time, sighting) {
                (self.aided, self.sighted) = (time, time);
                if let Some(range) = sighting.range {
                    self.rest.observe(&self.engine, time, |pose| [sighting.range_row(pose, range)]);
                }
            }
            if !has_fixes {
                self.beacons.keep_near_floor(&mut self.engine, time);
            }
            if !self.beacons.are_doubtful(time) {
                return self.search.give_up();
            }
        }
        if let Some(found) = self.search.observe(time, sighting, self.attitude) {
            let gap = (found.position - self.engine.track().position()).xy().norm();
            if !is_tracking || (self.beacons.refute_filter() && gap > CARRIED_OFF + found.sigma) {
                self.settle(time, found);
            }
        }
    }

    /// Hands over from the particle filter to the Kalman filter.
    fn settle(&mut self, time: f64, found: Found) {
        log::info!(
            "the beacons place the robot {:.1} m east and {:.1} m north",
            found.position.x,
            found.position.y
        );
        self.relocate(time, found.position);
        // Whatever carried the robot off has misled the inertial filter about its attitude too.
        self.engine.start(Track::near(
            time,
            found.position,
            found.sigma.max(FLOOR_SIGMA / 2.0),
            INDOOR_SPEED,
        ));
        self.beacons.trust_again();
        self.sighted = time;
    }
}

fn is_vague(track: &Track) -> bool {
    track.horizontal_variance(POSITION) > WIDEST_SIGMA.powi(2)
}
