//! Time from the start of a recording, whatever its clock does.

use std::ops::Range;

/// A step outside this range is a fault of the clock, and takes no time, s. Small steps back are
/// samples of different sensors out of order.
const TRUE_STEP: Range<f64> = -0.5..600.0;

#[derive(Default)]
pub struct Timeline {
    latest: Option<f64>,
    elapsed: f64,
}

impl Timeline {
    /// Seconds from the first sample to this one.
    pub fn advance(&mut self, time: f64) -> f64 {
        if time.is_finite() {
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
        let elapsed = times.map(|time| timeline.advance(time));
        assert_eq!(elapsed, [0.0, 0.5, 0.25, 3.0, 3.0, 3.0, 4.0, 4.0, 4.0, 5.0]);
    }
}
