//! A request to stop, from a signal or from the program itself.

use anyhow::Context;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

/// Clones share one flag.
#[derive(Clone, Default)]
pub struct Stop(Arc<(Mutex<bool>, Condvar)>);

impl Stop {
    /// A flag that SIGINT and SIGTERM raise. A process can make only one.
    pub fn on_signals() -> anyhow::Result<Self> {
        let stop = Self::default();
        let raised = stop.clone();
        ctrlc::set_handler(move || raised.request()).context("cannot catch signals")?;
        Ok(stop)
    }

    pub fn request(&self) {
        let (flag, changed) = &*self.0;
        if let Ok(mut requested) = flag.lock() {
            *requested = true;
        }
        changed.notify_all();
    }

    pub fn requested(&self) -> bool {
        self.0.0.lock().map_or(true, |requested| *requested)
    }

    /// Sleeps for `timeout`, or less if a stop is requested, and tells whether one is.
    pub fn wait(&self, timeout: Duration) -> bool {
        let (flag, changed) = &*self.0;
        let Ok(requested) = flag.lock() else { return true };
        changed
            .wait_timeout_while(requested, timeout, |requested| !*requested)
            .map_or(true, |waited| *waited.0)
    }
}
