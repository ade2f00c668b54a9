//! Time from the start of a recording, whatever its clock does.

use std::ops::Range;

/// A step outside this range is a fault of the clock, and takes no time, s. Small steps back are
/// samples of different sensors out of order.
const TRUE_STEP: Range<f64> = -0.5..600.0;
/// A longer step than this may be one wrong time stamp, s.
const LEAP: f64 = 0.25;

#[derive(Default)]
pub struct Timeline {
    latest: Option<f64>,
    elapsed: f64,
}

impl Timeline {
    /// Whether it takes the next sample's time to tell what this one's means.
    pub fn is_leap(&self, time: f64) -> bool {
        self.latest.is_some_and(|latest| (time - latest).abs() > LEAP)
    }

    /// Seconds from the first sample to this one. A leap that the `next` takes back takes no time.
    pub fn advance(&mut self, time: f64, next: Option<f64>) -> f64 {
        let returns =
            |(latest, next): (f64, f64)| (next - latest).abs() < (next - time).abs() / 2.0;
        if time.is_finite() && !self.latest.zip(next).is_some_and(returns) {
            let step = self.latest.replace(time).map(|latest| time - latest);
            self.elapsed += step.filter(|step| TRUE_STEP.contains(step)).unwrap_or(0.0);
        }
        self.elapsed.max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_gaps_and_skips_faults_of_the_clock() {
        let mut timeline = Timeline::default();
        let times = [100.0, 100.5, 100.25, 103.0, f64::NAN, 1.0, 2.0, 1e300, 3.0, 4.0];
        let elapsed = times.map(|time| timeline.advance(time, None));
        assert_eq!(elapsed, [0.0, 0.5, 0.25, 3.0, 3.0, 3.0, 4.0, 4.0, 4.0, 5.0]);
    }

    #[test]
    fn one_wrong_stamp_takes_no_time() {
        for wrong in [0.0, 99.0, 300.0] {
            let mut timeline = Timeline::default();
            let times = [100.0, 100.125, wrong, 100.25, 130.25, 130.5];
            let elapsed: Vec<_> = (0..times.len())
                .map(|index| {
                    let next = times.get(index + 1).filter(|_| timeline.is_leap(times[index]));
                    timeline.advance(times[index], next.copied())
                })
                .collect();
            assert_eq!(elapsed, [0.0, 0.125, 0.125, 0.25, 30.25, 30.5]);
        }
    }
}
