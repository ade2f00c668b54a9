//! A request to stop, from a signal or from the program itself.

use anyhow::Context;
use nix::sys::signal::{SigSet, Signal};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

/// A command that has not stopped this long after a signal is stuck, as on a pipe that nobody reads.
const STUCK: Duration = Duration::from_secs(3);
/// Time for the log's thread to write a last line.
const LAST_WORDS: Duration = Duration::from_millis(50);

/// Under `nohup`, keeps SIGHUP ignored, which `ctrlc` would catch all the same. Call it before
/// any thread starts: they inherit the mask.
pub fn respect_nohup() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    // The mask is in hexadecimal, and SIGHUP is its lowest bit.
    if ignored.and_then(|mask| mask.chars().last()?.to_digit(16)).is_some_and(|bits| bits & 1 == 1)
    {
        let _ = SigSet::from(Signal::SIGHUP).thread_block();
    }
}

/// Clones share one flag.
#[derive(Clone, Default)]
pub struct Stop(Arc<(Mutex<bool>, Condvar)>);

impl Stop {
    /// A flag that SIGINT, SIGTERM and SIGHUP raise. A process can make only one.
    pub fn on_signals() -> anyhow::Result<Self> {
        let stop = Self::default();
        let raised = stop.clone();
        let handler = move || {
            raised.request();
            std::thread::sleep(STUCK);
            log::error!("giving up on a file or pipe that is blocked; it may be incomplete");
            std::thread::sleep(LAST_WORDS);
            std::process::exit(1);
        };
        ctrlc::set_handler(handler).context("cannot catch signals")?;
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
