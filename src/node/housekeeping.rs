//! The thread for chores that may wait on the system: the watchdog and the calibration file.

use super::config::Config;
use super::fusion::Reload;
use super::{Shared, systemd};
use sd_notify::NotifyState;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(250);

/// Enough of a file's metadata to tell that it was edited, replaced or made readable.
type Version = Option<(u64, u64, i64, i64)>;

fn version(path: &Path) -> Version {
    path.metadata().ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

/// Notices changes to the calibration file.
pub struct CalibrationWatch {
    config: Config,
    seen: Version,
}

impl CalibrationWatch {
    /// Make it before the file is first read, so that no change falls in between.
    pub fn new(config: &Config) -> Self {
        Self { config: config.clone(), seen: version(&config.imu.calibration) }
    }

    fn reload(&mut self) -> Option<Reload> {
        let now = version(&self.config.imu.calibration);
        let changed = std::mem::replace(&mut self.seen, now) != now;
        let load = || {
            self.config
                .calibration()
                .map_err(|error| format!("{error}; the previous one stays in force"))
        };
        changed.then(load)
    }
}

pub fn run(mut calibration: CalibrationWatch, reloads: &mpsc::Sender<Reload>, shared: &Shared) {
    let watched = sd_notify::watchdog_enabled();
    let interval = watched.map_or(INTERVAL, |timeout| INTERVAL.min(timeout / 4));
    let mut shown = String::new();
    while !shared.stopping.load(Relaxed) {
        // Both loops keep turning while a sensor is unplugged. Only a hang stops one.
        let turns = [&shared.sampling_turned, &shared.fusion_turned];
        if watched.is_some() && turns.iter().all(|turned| turned.load(Relaxed)) {
            turns.iter().for_each(|turned| turned.store(false, Relaxed));
            systemd::notify(NotifyState::Watchdog);
        }
        let line = shared.status_line.lock().map(|line| line.clone()).unwrap_or_default();
        if line != shown {
            systemd::notify(NotifyState::Status(&line));
            shown = line;
        }
        if let Some(reload) = calibration.reload() {
            let _ = reloads.send(reload);
        }
        std::thread::sleep(interval);
    }
}
