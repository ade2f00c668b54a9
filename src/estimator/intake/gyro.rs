//! Screens the gyro, and judges how far the body may have turned while it could not be believed.

use super::Inertial;
use super::spike::{Despiker, largest};
use super::timeline::Tick;
use nalgebra::Vector3;

/// Beyond the range of any gyro, rad/s.
const ABSURD_RATE: f64 = 125.0;
/// A smaller jump between two readings is never a spike, rad/s.
const RATE_SPIKE: f64 = 0.25;
/// A body hardly changes its rate by more than this at once, so it may be a burst of spikes, rad/s.
const VIOLENT_JUMP: f64 = 1.5;
/// How long such a burst is taken to last, s.
const BURST_TIME: f64 = 0.08;
/// How long the last good reading stands in for bad ones, s.
const RATE_LIFETIME: f64 = 0.25;
/// The angular acceleration to allow for while nothing is seen, rad/s².
const UNSEEN_ACCELERATION: f64 = 2.0;
/// Just under the smallest range that gyros offer, 125 °/s, in rad/s.
const SMALLEST_RANGE: f64 = 2.0;
/// The true rate may exceed a clipped reading by this many times the reading.
const CLIPPED_EXCESS: f64 = 1.0;
/// A reading that stops changing is frozen only if this many before it all changed.
const LIVELY_SAMPLES: u32 = 5;

pub struct Gyro {
    despiker: Despiker,
    /// The latest good reading, the rate that was passed on for it, and its interval.
    reading: Vector3<f64>,
    rate: Vector3<f64>,
    interval: f64,
    /// Seconds without a good reading.
    unseen: f64,
    freeze: Freeze,
    clipping: Clipping,
    /// The doubt from clipping that has not been passed on yet, rad.
    clipped_turn: f64,
}

impl Gyro {
    pub fn new() -> Self {
        Self {
            // A controller cannot wait long for its rate.
            despiker: Despiker::new(RATE_SPIKE, 1),
            reading: Vector3::zeros(),
            rate: Vector3::zeros(),
            interval: 0.0,
            unseen: 0.0,
            freeze: Freeze::default(),
            clipping: Clipping::default(),
            clipped_turn: 0.0,
        }
    }

    /// A step with all but the specific force.
    #[inline]
    pub fn screen(
        &mut self,
        reading: Option<Vector3<f64>>,
        flagged: bool,
        tick: &Tick,
    ) -> Inertial {
        let Tick { time, interval, missing } = *tick;
        let mut step = Inertial { time, interval, gyro: self.rate, ..Inertial::default() };
        let Some(reading) = reading.filter(|rate| rate.norm_squared() < ABSURD_RATE * ABSURD_RATE)
        else {
            self.unseen += interval.max(missing);
            step.blind = self.unseen > RATE_LIFETIME;
            return step;
        };
        let previous = std::mem::replace(&mut self.reading, reading);
        let jump = largest(&(reading - previous));
        let unseen = std::mem::take(&mut self.unseen) + missing;
        if unseen > 0.0 {
            step.doubt += unseen * (jump + UNSEEN_ACCELERATION * unseen) / 2.0;
        }
        if unseen > BURST_TIME {
            // The rate has had time to become anything.
            self.despiker.forget();
        }
        step.doubt += self.freeze.doubt(jump, interval);
        step.frozen = self.freeze.changes >= LIVELY_SAMPLES && self.freeze.duration > RATE_LIFETIME;

        let clipped_time = self.clipping.time(&reading, &previous, interval);
        if flagged || clipped_time > 0.0 {
            self.clipped_turn += CLIPPED_EXCESS * largest(&reading) * clipped_time.max(interval);
        }
        // With no noise on any axis it may be a perfectly steady spin, so that waits for its end.
        if flagged || jump > 0.0 {
            step.gyro_clipped = flagged || clipped_time > 0.0;
            step.doubt += std::mem::take(&mut self.clipped_turn);
        }

        let screened = self.despiker.screen(reading);
        if let Some(jump) = screened.confirmed {
            step.withheld = jump * self.interval;
            step.doubt += (largest(&jump) - VIOLENT_JUMP).max(0.0) * BURST_TIME;
        }
        (self.rate, self.interval) = (screened.value, interval);
        step.gyro = self.rate;
        step
    }
}

/// Notices a reading that stuck. Only its end tells it from a perfectly steady one, by a jump.
#[derive(Default)]
struct Freeze {
    changes: u32,
    /// The latest change, rad/s: into a run of zeros, it is the rate that was lost.
    jump: f64,
    duration: f64,
}

impl Freeze {
    fn doubt(&mut self, jump: f64, interval: f64) -> f64 {
        if jump == 0.0 {
            self.duration += interval;
            return 0.0;
        }
        let entry = std::mem::replace(&mut self.jump, jump);
        if self.duration == 0.0 {
            self.changes = self.changes.saturating_add(1);
            return 0.0;
        }
        let lively = std::mem::take(&mut self.changes) >= LIVELY_SAMPLES;
        let duration = std::mem::take(&mut self.duration);
        // In between, the rate may have been further off than at either end.
        if lively { 2.0 * duration * entry.max(jump) } else { 0.0 }
    }
}

/// Finds clipping in a log without a flag: an axis stays flat at the highest rate it ever showed.
#[derive(Default)]
struct Clipping {
    peak: f64,
    flat_samples: u32,
}

impl Clipping {
    /// The seconds of clipping that this reading reveals.
    fn time(&mut self, reading: &Vector3<f64>, previous: &Vector3<f64>, interval: f64) -> f64 {
        let size = largest(reading);
        if size < SMALLEST_RANGE {
            self.flat_samples = 0;
            return 0.0;
        }
        // The peak is learnt from flat tops alone, so that a spike cannot raise it.
        let axis = reading.iamax();
        let flat = reading[axis] == previous[axis];
        if flat {
            self.peak = self.peak.max(size);
        }
        // An offset that calibration took off makes the two ends of the range unequal.
        let at_limit = flat && size > 0.8 * self.peak;
        self.flat_samples = if at_limit { self.flat_samples.saturating_add(1) } else { 0 };
        // Two equal readings happen by chance; three do not, and then all three were clipped.
        match self.flat_samples {
            0 | 1 => 0.0,
            2 => 3.0 * interval,
            _ => interval,
        }
    }
}
