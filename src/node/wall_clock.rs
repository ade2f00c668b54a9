//! Turns monotonic times into wall-clock stamps.

use crate::clock::Clock;
use std::time::{SystemTime, UNIX_EPOCH};

/// A comparison of the two clocks that took longer than this was interrupted, s.
const UNINTERRUPTED: f64 = 50e-6;

/// Follows steps of the wall clock, which so reach `stamp_ns` and nothing else.
pub struct WallClock {
    clock: Clock,
    /// The wall clock at monotonic time zero, ns.
    offset: Option<i64>,
}

fn nanoseconds(seconds: f64) -> i64 {
    (seconds * 1e9) as i64
}

impl WallClock {
    pub fn new(clock: Clock) -> Self {
        Self { clock, offset: None }
    }

    /// Compares the clocks afresh.
    pub fn follow(&mut self) {
        let before = self.clock.now();
        let wall = SystemTime::now().duration_since(UNIX_EPOCH).ok();
        if self.clock.now() - before < UNINTERRUPTED || self.offset.is_none() {
            let wall = wall.and_then(|wall| i64::try_from(wall.as_nanos()).ok());
            self.offset = wall.map(|wall| wall - nanoseconds(before));
        }
    }

    pub fn stamp(&self, time: f64) -> Option<i64> {
        self.offset?.checked_add(nanoseconds(time))
    }
}
