//! The monotonic clock that every interval comes from.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Seconds since the clock was made. Clones tell the same time.
#[derive(Clone, Debug)]
pub(crate) enum Clock {
    Real(Instant),
    /// Moves only when someone sleeps on it. Holds the bits of an `f64`.
    Simulated(Arc<AtomicU64>),
}

impl Clock {
    pub fn real() -> Self {
        Self::Real(Instant::now())
    }

    pub fn simulated() -> Self {
        Self::Simulated(Arc::default())
    }

    pub fn now(&self) -> f64 {
        match self {
            Self::Real(start) => start.elapsed().as_secs_f64(),
            Self::Simulated(bits) => f64::from_bits(bits.load(Relaxed)),
        }
    }

    /// Returns at once if `time` has passed.
    pub fn sleep_until(&self, time: f64) {
        let remaining = time - self.now();
        if remaining > 0.0 {
            match self {
                Self::Real(_) => std::thread::sleep(Duration::from_secs_f64(remaining)),
                Self::Simulated(bits) => bits.store(time.to_bits(), Relaxed),
            }
        }
    }

    pub fn sleep(&self, seconds: f64) {
        self.sleep_until(self.now() + seconds);
    }
}
