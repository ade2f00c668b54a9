//! Finds a robot that has no first guess among its beacons, with a particle filter.
//!
//! One range leaves a ring and two leave two points, which no Gaussian can stand for.

use super::beacon::{FLOOR_SIGMA, Reading, Sighting};
use crate::estimator::position::integrator::Attitude;
use crate::filter::particle::Particles;
use crate::geo::wrap_angle;
use arrayvec::ArrayVec;
use nalgebra::{Vector2, Vector3};
use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;
use std::f64::consts::TAU;

const PARTICLES: usize = 1500;
const SEED: u64 = 1;
/// How the robot may move between sightings: m/√s along the ground, m/√s in height, rad/√s.
const ROAMING: f64 = 0.7;
const CLIMBING: f64 = 0.2;
const TURNING: f64 = 0.1;
/// Particles spread for at least this long, so that sightings in a burst do not thin them out, s.
const SHORTEST_STEP: f64 = 0.02;
/// Readings are blurred to the spacing of the particles: m, a share of the range, and rad.
const RANGE_BLUR: (f64, f64) = (0.2, 0.01);
const BEARING_BLUR: f64 = 0.08;
/// The likelihood of an outlier, beside 1 for a perfect fit.
const OUTLIER: f64 = 0.01;
/// How far off a beacon may be of which only the bearing is known, m.
const SIGHT: f64 = 30.0;
const COMPASS_SIGMA: f64 = 0.1;
/// An attempt needs this many sightings that fit, and is given up after that many in all.
const FEWEST_SIGHTINGS: u32 = 6;
const MOST_SIGHTINGS: u32 = 60;
/// A silence this long ends an attempt, s.
const LONGEST_SILENCE: f64 = 5.0;
/// A single peak holds this share of the belief within a radius: m, or a share of the distance
/// to the beacon.
const PEAK_SHARE: f64 = 0.9;
const PEAK_RADIUS: (f64, f64) = (1.0, 0.25);
/// Beacons nearer than this to one line cannot tell its two sides apart, m.
const IN_LINE: f64 = 0.3;

#[derive(Clone, Copy)]
struct Particle {
    position: Vector3<f64>,
    /// From the attitude filter's heading to the map's, rad; set by the first bearing.
    turn: f64,
}

/// Where the search has found the robot.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub position: Vector3<f64>,
    pub sigma: f64,
}

#[derive(Default)]
struct Attempt {
    time: f64,
    fits: u32,
    misses: u32,
    has_turn: bool,
    /// The beacons seen so far.
    seen: ArrayVec<Sighting, 16>,
    /// The beacons of which a sighting has fitted since the belief became narrow.
    confirmed: ArrayVec<Sighting, 16>,
}

pub struct Search {
    particles: Particles<Particle>,
    attempt: Option<Attempt>,
    /// The latest attempt saw one beacon only, so this one leans on the compass.
    uses_compass: bool,
}

impl Search {
    pub fn new() -> Self {
        Self { particles: Particles::new(PARTICLES, SEED), attempt: None, uses_compass: false }
    }

    pub fn give_up(&mut self) {
        self.attempt = None;
    }

    /// Takes a sighting, and gives the robot's place once the belief has a single peak.
    pub fn observe(
        &mut self,
        time: f64,
        sighting: &Sighting,
        attitude: Option<Attitude>,
    ) -> Option<Found> {
        let sighting = &levelled(sighting, attitude);
        let ongoing =
            self.attempt.take().filter(|attempt| (time - attempt.time).abs() < LONGEST_SILENCE);
        let Some(mut attempt) = ongoing else {
            self.uses_compass &= attitude.is_some_and(|attitude| attitude.has_north);
            self.begin(time, sighting);
            return None;
        };
        self.roam(time - attempt.time, sighting, &mut attempt);
        attempt.time = time;
        remember(&mut attempt.seen, sighting);
        if self.particles.weigh(|particle| OUTLIER + likelihood(particle, sighting)) > 2.0 * OUTLIER
        {
            attempt.fits += 1;
        } else {
            attempt.misses += 1;
        }
        let found = self.peak(sighting, &mut attempt);
        let lone = attempt.seen.len() == 1 && attempt.has_turn;
        let exhausted = attempt.fits >= if lone { 2 * FEWEST_SIGHTINGS } else { MOST_SIGHTINGS };
        // Many misses mean that the first sighting was an outlier, or that the true peak has died.
        if found.is_some() || exhausted || attempt.misses > 2 + attempt.fits / 2 {
            self.uses_compass = lone && found.is_none();
        } else {
            self.attempt = Some(attempt);
        }
        found
    }

    /// Scatters the particles over all the places that one sighting allows.
    fn begin(&mut self, time: f64, sighting: &Sighting) {
        let compass = sighting.bearing.filter(|_| self.uses_compass);
        self.particles.draw(|random| {
            let height = FLOOR_SIGMA * normal(random);
            let distance = match sighting.range {
                Some(range) => {
                    let range = range.value + range_sigma(range) * normal(random);
                    (range * range - (height - sighting.beacon.z).powi(2)).max(0.0).sqrt()
                }
                None => SIGHT * random.random::<f64>(),
            };
            let direction = match compass {
                Some(bearing) => bearing.value + COMPASS_SIGMA * normal(random),
                None => TAU * random.random::<f64>(),
            };
            let place =
                sighting.beacon.xy() - Vector2::new(direction.cos(), direction.sin()) * distance;
            Particle { position: place.push(height), turn: 0.0 }
        });
        let mut attempt = Attempt { time, ..Attempt::default() };
        remember(&mut attempt.seen, sighting);
        self.roam(0.0, sighting, &mut attempt);
        self.attempt = Some(attempt);
    }

    fn roam(&mut self, interval: f64, sighting: &Sighting, attempt: &mut Attempt) {
        let root = interval.max(SHORTEST_STEP).sqrt();
        let first_bearing = sighting.bearing.filter(|_| !attempt.has_turn);
        attempt.has_turn |= first_bearing.is_some();
        self.particles.predict(|particle, random| {
            particle.position +=
                Vector3::new(ROAMING, ROAMING, CLIMBING).map(|pace| pace * root * normal(random));
            particle.turn += TURNING * root * normal(random);
            if let Some(bearing) = first_bearing {
                particle.turn =
                    direction(particle, sighting) - bearing.value + BEARING_BLUR * normal(random);
            }
        });
    }

    fn peak(&self, sighting: &Sighting, attempt: &mut Attempt) -> Option<Found> {
        let (mean, covariance) = self.particles.moments(|particle| particle.position);
        let radius = PEAK_RADIUS.0.max(PEAK_RADIUS.1 * (mean - sighting.beacon).norm());
        let near = |particle: &Particle| (particle.position - mean).xy().norm() < radius;
        if self.particles.share(near) < PEAK_SHARE {
            attempt.confirmed.clear();
            return None;
        }
        // Particles die out by chance too, so the peak must go on to fit enough beacons to be the only one.
        if self.particles.share(|particle| likelihood(particle, sighting) > OUTLIER) > PEAK_SHARE {
            remember(&mut attempt.confirmed, sighting);
        }
        let is_certain =
            attempt.fits >= FEWEST_SIGHTINGS && pin_down(&attempt.confirmed, self.uses_compass);
        is_certain.then(|| Found {
            position: mean,
            sigma: covariance.fixed_view::<2, 2>(0, 0).trace().sqrt(),
        })
    }
}

/// The sighting with its bearing counted from the attitude filter's east, which does not turn
/// with the robot.
fn levelled(sighting: &Sighting, attitude: Option<Attitude>) -> Sighting {
    let bearing = sighting.bearing.map(|bearing| {
        let in_body = Vector3::new(bearing.value.cos(), bearing.value.sin(), 0.0);
        let level = attitude.map_or(in_body, |attitude| attitude.orientation * in_body);
        Reading { value: level.y.atan2(level.x), ..bearing }
    });
    Sighting { bearing, ..*sighting }
}

/// Keeps one entry for each beacon, with all that has been measured of it.
fn remember(seen: &mut ArrayVec<Sighting, 16>, sighting: &Sighting) {
    if let Some(known) = seen.iter_mut().find(|known| known.beacon == sighting.beacon) {
        known.range = sighting.range.or(known.range);
        known.bearing = sighting.bearing.or(known.bearing);
    } else if !seen.is_full() {
        seen.push(*sighting);
    }
}

/// Whether these sightings leave only one place for the robot.
fn pin_down(seen: &[Sighting], has_compass: bool) -> bool {
    let ranges = seen.iter().filter(|sighting| sighting.range.is_some()).count();
    let bearings = seen.iter().filter(|sighting| sighting.bearing.is_some()).count();
    // The first bearing only tells the heading, unless the compass has.
    let angles = (bearings + usize::from(has_compass)).saturating_sub(1);
    if bearings > 0 && angles > 0 {
        return ranges + angles >= 3 || (ranges == 0 && angles >= 2) || (has_compass && ranges > 0);
    }
    let places = || {
        seen.iter().filter(|sighting| sighting.range.is_some()).map(|sighting| sighting.beacon.xy())
    };
    let Some(first) = places().next() else { return false };
    let line = places()
        .map(|place| place - first)
        .max_by(|a, b| a.norm().total_cmp(&b.norm()))
        .unwrap_or_default();
    places().any(|place| line.perp(&(place - first)).abs() > IN_LINE * line.norm())
}

fn likelihood(particle: &Particle, sighting: &Sighting) -> f64 {
    let by_range = sighting.range.map_or(0.0, |range| {
        (range.value - (particle.position - sighting.beacon).norm()) / range_sigma(range)
    });
    let by_bearing = sighting.bearing.map_or(0.0, |bearing| {
        wrap_angle(direction(particle, sighting) - particle.turn - bearing.value)
            / bearing.sigma.hypot(BEARING_BLUR)
    });
    (-0.5 * (by_range * by_range + by_bearing * by_bearing)).exp()
}

fn range_sigma(range: Reading) -> f64 {
    range.sigma.max(RANGE_BLUR.0 + RANGE_BLUR.1 * range.value)
}

/// Of the beacon from the particle, on the map.
fn direction(particle: &Particle, sighting: &Sighting) -> f64 {
    let sight = sighting.beacon - particle.position;
    sight.y.atan2(sight.x)
}

fn normal(random: &mut Pcg64Mcg) -> f64 {
    random.sample(StandardNormal)
}
