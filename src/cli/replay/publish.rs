//! Plays a recording onto the bus.

use super::Step;
use crate::bus::Publisher;
use crate::node::{config::Config, stop::Stop};
use crate::sample::Sample;
use anyhow::Result;
use std::ops::Range;
use std::time::{Duration, Instant};

/// A step in time outside this range is a fault of the clock, and takes no time to play, s.
/// Small steps back are samples of different sensors out of order.
const TRUE_STEP: Range<f64> = -0.5..60.0;
/// Time for the last messages to leave before the session closes.
const LINGER: Duration = Duration::from_millis(100);

pub struct PacedPublisher {
    publisher: Publisher,
    start: Instant,
    pace: Pace,
}

impl PacedPublisher {
    pub fn open(config: &Config) -> Result<Self> {
        let publisher = Publisher::open(&config.bus, &config.ros2)?;
        Ok(Self { publisher, start: Instant::now(), pace: Pace::default() })
    }

    /// Sleeps until the sample is due. True if a stop was requested.
    pub fn wait_for(&mut self, sample: &Sample, stop: &Stop) -> bool {
        stop.wait(self.pace.due(sample.time).saturating_sub(self.start.elapsed()))
    }

    pub fn publish(&mut self, step: &Step) {
        self.publisher.sample(&step.raw, &step.corrected);
        if let Some(state) = &step.state {
            self.publisher.state(state);
        }
        if let Some(health) = &step.health {
            self.publisher.health(health);
        }
    }
}

impl Drop for PacedPublisher {
    fn drop(&mut self) {
        std::thread::sleep(LINGER);
    }
}

#[derive(Default)]
struct Pace {
    latest: Option<f64>,
    played: f64,
}

impl Pace {
    /// How long after the first sample the next one is to be played.
    fn due(&mut self, time: f64) -> Duration {
        if time.is_finite() {
            let step = self.latest.replace(time).map(|latest| time - latest);
            self.played += step.filter(|step| TRUE_STEP.contains(step)).unwrap_or(0.0);
        }
        Duration::from_secs_f64(self.played.max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_gaps_and_skips_faults_of_the_clock() {
        let mut pace = Pace::default();
        let times = [100.0, 100.5, 100.25, 103.0, f64::NAN, 1.0, 2.0, 1e300, 3.0, 4.0];
        let due = times.map(|time| pace.due(time).as_secs_f64());
        assert_eq!(due, [0.0, 0.5, 0.25, 3.0, 3.0, 3.0, 4.0, 4.0, 4.0, 5.0]);
    }
}
