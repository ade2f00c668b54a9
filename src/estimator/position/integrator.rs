//! Sums inertial steps into the increments that the filters run on, and judges their noise.

use crate::estimator::intake::Inertial;
use crate::geo::GRAVITY;
use nalgebra::{UnitQuaternion, Vector3};

/// An increment ends with the first step that makes it this long, s.
pub const PERIOD: f64 = 0.039;
/// Inertial navigation starts afresh after a longer gap than this, s.
pub const LONGEST_GAP: f64 = 5.0;
/// Across a longer gap than this, the readings at its ends say nothing of the force within, s.
pub const LONGEST_GUESS: f64 = 0.5;
/// An interval this many times the usual one is a gap.
const GAP_RATIO: f64 = 2.5;

/// Noise densities of a sensor on a quiet mount, rad/s/√Hz and m/s²/√Hz.
const GYRO_NOISE: f64 = 0.001;
const ACCEL_NOISE: f64 = 0.03;
/// Errors of scale and alignment, as noise density for each unit of turn rate, √s.
const GYRO_SCALE_NOISE: f64 = 0.001;
/// The share of the gyro's jitter that counts as noise; the rest is real, and integrates out.
const GYRO_VIBRATION: f64 = 0.15;
/// The acceleration of a vehicle that nothing measures, m/s²/√Hz.
pub const MANOEUVRE_NOISE: f64 = 1.0;
/// Across a gap, specific force may change this much with no tilt, m/s².
const UNTILTED_CHANGE: f64 = 1.0;
/// The heading that even a steady robot may change unseen, for the square of the gap, rad/s².
const UNSEEN_YAW: f64 = 0.05;
/// The variance of a turn that could have been any, rad².
const UNKNOWN_TURN: f64 = 3.0;
/// How long a gyro is taken to stay at the end of its range, s.
const CLIPPING_TIME: f64 = 0.1;
/// How long vibration and manoeuvres are remembered, s.
const VIBRATION_MEMORY: f64 = 4.0;
const MANOEUVRE_MEMORY: f64 = 10.0;
/// What changes faster than this cannot be interpolated across a gap, s.
const SMOOTHING: f64 = 0.2;

/// What the IMU felt over a short time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Increment {
    /// When it ends.
    pub time: f64,
    /// Always positive.
    pub interval: f64,
    /// A rotation vector in the body frame.
    pub rotation: Vector3<f64>,
    /// The gyro was silent for so long that `rotation` may be far off until the gap has ended.
    pub is_blind: bool,
    /// The bias that has already been taken out of `rotation`.
    pub gyro_bias: Vector3<f64>,
    /// The integral of specific force, in the body frame at the start, if it was measured.
    pub push: Option<Vector3<f64>>,
    /// Of `rotation` and `push`, for each body axis.
    pub rotation_variance: Vector3<f64>,
    pub push_variance: Vector3<f64>,
    /// The squared noise densities that vibration alone causes, in the gyro and the accelerometer.
    pub vibration: [f64; 2],
    pub map_scale: f64,
    pub attitude: Option<Attitude>,
}

/// What the attitude filter said at the end of an increment.
#[derive(Clone, Copy, Debug)]
pub struct Attitude {
    /// On the map, if `has_north`.
    pub orientation: UnitQuaternion<f64>,
    pub tilt_variance: f64,
    pub has_north: bool,
    pub at_rest: bool,
    /// Its gyro bias when it was last at rest.
    pub rested_bias: Option<Vector3<f64>>,
}

/// What is known, at a step, apart from the IMU's readings.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    pub gyro_bias: Vector3<f64>,
    pub map_scale: f64,
    pub attitude: Option<Attitude>,
}

impl Increment {
    /// Appends a later increment, to second order in the angle turned.
    pub fn extend(&mut self, later: &Self) {
        if self.interval == 0.0 {
            *self = *later;
            return;
        }
        let (angle, interval) = (self.rotation, self.interval + later.interval);
        *self = Self {
            interval,
            rotation: angle + later.rotation + 0.5 * angle.cross(&later.rotation),
            gyro_bias: self.gyro_bias.lerp(&later.gyro_bias, later.interval / interval),
            push: self.push.zip(later.push).map(|(sum, push)| sum + turned(&angle, &push)),
            rotation_variance: self.rotation_variance + later.rotation_variance,
            push_variance: self.push_variance + later.push_variance,
            ..*later
        };
    }
}

fn turned(angle: &Vector3<f64>, vector: &Vector3<f64>) -> Vector3<f64> {
    let across = angle.cross(vector);
    vector + across + 0.5 * angle.cross(&across)
}

/// How one sensor's readings vary, for each axis.
#[derive(Default)]
struct Activity {
    latest: Vector3<f64>,
    /// Half the mean squared step from one reading to the next.
    jitter: Vector3<f64>,
    /// The readings smoothed over [`SMOOTHING`], and their mean squared distance from that.
    smooth: Vector3<f64>,
    roughness: Vector3<f64>,
}

impl Activity {
    fn note(&mut self, reading: Vector3<f64>, interval: f64, age: f64) {
        let squared = |vector: Vector3<f64>| vector.component_mul(&vector);
        let [smoothing, fast, slow] = [SMOOTHING, VIBRATION_MEMORY, MANOEUVRE_MEMORY]
            .map(|memory| interval / (memory.min(age) + interval));
        self.jitter = self.jitter.lerp(&(0.5 * squared(reading - self.latest)), fast);
        self.smooth = self.smooth.lerp(&reading, smoothing);
        self.roughness = self.roughness.lerp(&squared(reading - self.smooth), slow);
        self.latest = reading;
    }

    /// The variance of the readings' integral across a gap, when only its ends are known.
    fn gap_variance(&self, reading: Vector3<f64>, gap: f64) -> Vector3<f64> {
        let change = reading - self.latest;
        // Jitter spoils the ends however short the gap is; a manoeuvre needs time to hide in it.
        let manoeuvre =
            (self.roughness - self.jitter).sup(&Vector3::zeros()) * (gap / LONGEST_GUESS).powi(2);
        (manoeuvre + self.jitter / 2.0 + change.component_mul(&change) / 24.0) * gap * gap
    }
}

#[derive(Default)]
pub struct Integrator {
    /// The time of the latest step.
    time: Option<f64>,
    /// Seconds of the present gap that have been coasted through.
    coasted: f64,
    age: f64,
    usual_interval: f64,
    gyro: Activity,
    accel: Activity,
    /// The latest step had a reading of the accelerometer.
    has_force: bool,
    open: Increment,
}

impl Integrator {
    /// The time of the latest step.
    pub fn time(&self) -> Option<f64> {
        self.time
    }

    /// The steps since the latest finished increment.
    pub fn open(&self) -> Option<&Increment> {
        (self.open.interval > 0.0).then_some(&self.open)
    }

    /// Takes a step, and hands `finish` each increment that it completes.
    pub fn push(&mut self, step: &Inertial, context: Context, mut finish: impl FnMut(Increment)) {
        let accel = step.accel.unwrap_or(self.accel.latest);
        if !std::mem::replace(&mut self.has_force, step.accel.is_some()) {
            // The change since the accelerometer last spoke is no vibration.
            (self.accel.latest, self.accel.smooth) = (accel, accel);
        }
        let gap = self.time.map(|time| step.time - time);
        let Some(interval) = gap.filter(|&gap| gap <= LONGEST_GAP) else {
            if let Some(gap) = gap {
                self.close(&mut finish);
                let hole = self.still(step.time, gap - self.coasted, context);
                finish(Increment { rotation_variance: Vector3::repeat(UNKNOWN_TURN), ..hole });
            }
            *self = Self { time: Some(step.time), has_force: self.has_force, ..Self::default() };
            (self.gyro.latest, self.accel.latest) = (step.gyro, accel);
            return;
        };
        if interval <= 0.0 {
            return;
        }
        let usual = if self.age > 0.0 { self.usual_interval } else { PERIOD };
        if self.coasted > 0.0 || interval > (GAP_RATIO * usual).max(PERIOD) {
            self.close(&mut finish);
            self.bridge(step, accel, interval, context, finish);
            (self.gyro.latest, self.accel.latest) = (step.gyro, accel);
        } else {
            self.gyro.note(step.gyro, interval, self.age);
            if step.accel.is_some() {
                self.accel.note(accel, interval, self.age);
            }
            let mut increment = self.increment(step.time, interval, step.gyro, step.accel, context);
            increment.rotation += step.withheld;
            // While the gyro clips, each step errs the same way, and the errors add up in full.
            let alike = if step.gyro_clipped { (CLIPPING_TIME / interval).max(1.0) } else { 1.0 };
            increment.rotation_variance.add_scalar_mut(step.doubt * step.doubt * alike);
            self.open.extend(&increment);
            if self.open.interval >= PERIOD {
                self.close(&mut finish);
            }
        }
        self.usual_interval = usual + 0.1 * (interval.min(GAP_RATIO * usual) - usual);
        self.age += interval;
        (self.time, self.coasted) = (Some(step.time), 0.0);
    }

    /// If the gyro has fallen silent, carries the filters to `time`, so that they can go on taking fixes.
    pub fn coast(&mut self, time: f64, context: Context, mut finish: impl FnMut(Increment)) {
        let gap = self.time.map(|last| time - last);
        let Some(gap) = gap.filter(|&gap| gap > LONGEST_GUESS && gap <= LONGEST_GAP) else {
            return;
        };
        self.close(&mut finish);
        while self.coasted + PERIOD <= gap {
            self.coasted += PERIOD;
            finish(self.still(time - gap + self.coasted, PERIOD, context));
        }
    }

    /// Stands in for a time of which nothing is known.
    fn still(&self, time: f64, interval: f64, context: Context) -> Increment {
        blind(self.increment(time, interval, context.gyro_bias, None, context))
    }

    fn close(&mut self, finish: &mut impl FnMut(Increment)) {
        if self.open.interval > 0.0 {
            finish(std::mem::take(&mut self.open));
        }
    }

    /// Fills what is left of a gap with the mean of the readings at its ends.
    fn bridge(
        &self,
        step: &Inertial,
        accel: Vector3<f64>,
        gap: f64,
        context: Context,
        mut finish: impl FnMut(Increment),
    ) {
        let left = (gap - self.coasted).max(1e-3);
        let pieces = (left / PERIOD).ceil();
        let rate = (0.5 * (self.gyro.latest + step.gyro) - context.gyro_bias) * (gap / left);
        let force = step.accel.map(|accel| 0.5 * (self.accel.latest + accel));
        let unseen = self.gyro.gap_variance(step.gyro, gap) + self.unseen_turn(accel, gap);
        for later in (0..pieces as u32).rev() {
            let time = step.time - left * f64::from(later) / pieces;
            let mut piece =
                self.increment(time, left / pieces, rate + context.gyro_bias, force, context);
            piece.rotation_variance =
                (unseen / pieces).add_scalar(GYRO_NOISE.powi(2) * piece.interval);
            piece.push_variance += self.accel.gap_variance(accel, gap) / pieces;
            finish(if gap > LONGEST_GUESS { blind(piece) } else { piece });
        }
    }

    /// The variance of a turn that began and ended within a gap. A tilt shows in the specific force.
    fn unseen_turn(&self, accel: Vector3<f64>, gap: f64) -> Vector3<f64> {
        let usual = UNTILTED_CHANGE + 3.0 * self.accel.roughness.sum().sqrt();
        let change = (accel - self.accel.smooth).norm();
        let tilt = if change > usual { change / GRAVITY } else { 0.0 };
        Vector3::new(tilt, tilt, tilt + UNSEEN_YAW * gap * gap).map(|angle| angle * angle)
    }

    fn increment(
        &self,
        time: f64,
        interval: f64,
        gyro: Vector3<f64>,
        accel: Option<Vector3<f64>>,
        context: Context,
    ) -> Increment {
        let rate = gyro - context.gyro_bias;
        let [turning, shaking] = [&self.gyro, &self.accel].map(|sensor| sensor.jitter * interval);
        let gyro_noise = GYRO_NOISE.powi(2) + GYRO_SCALE_NOISE.powi(2) * rate.norm_squared();
        let least_noise = if accel.is_some() { ACCEL_NOISE } else { MANOEUVRE_NOISE };
        Increment {
            time,
            interval,
            rotation: rate * interval,
            is_blind: false,
            gyro_bias: context.gyro_bias,
            push: accel.map(|accel| turned(&(rate * (0.5 * interval)), &accel) * interval),
            rotation_variance: turning.map(|noise| gyro_noise.max(noise * GYRO_VIBRATION))
                * interval,
            push_variance: shaking.map(|noise| noise.max(least_noise * least_noise)) * interval,
            vibration: [turning.max(), shaking.max()],
            map_scale: context.map_scale,
            attitude: context.attitude,
        }
    }
}

fn blind(increment: Increment) -> Increment {
    let push_variance = Vector3::repeat(MANOEUVRE_NOISE.powi(2) * increment.interval);
    Increment { is_blind: true, push: None, push_variance, attitude: None, ..increment }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_accelerometer_that_starts_late_does_not_seem_to_vibrate() {
        let context = Context { gyro_bias: Vector3::zeros(), map_scale: 1.0, attitude: None };
        let (mut integrator, mut increments) = (Integrator::default(), Vec::new());
        for index in 0..50 {
            let accel = (index >= 10).then(|| Vector3::z() * GRAVITY);
            let step = Inertial { time: f64::from(index) * 0.01, accel, ..Inertial::default() };
            integrator.push(&step, context, |increment| increments.push(increment));
        }
        assert!(increments[0].push.is_none() && increments.last().unwrap().push.is_some());
        assert!(increments.iter().all(|each| !each.is_blind && each.vibration == [0.0; 2]));
    }
}
