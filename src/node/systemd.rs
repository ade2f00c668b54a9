//! Tells systemd how the node is doing. Outside a service all of this does nothing.

use super::logging::printable;
use crate::health::Health;
use sd_notify::NotifyState;

pub fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        log::debug!("cannot notify systemd: {error}");
    }
}

/// The line in `systemctl status`.
pub fn status_line(health: &Health) -> String {
    let detail = if health.problems.is_empty() {
        let rate = health.sensors.get("gyro").and_then(|gyro| gyro.rate).unwrap_or_default();
        format!(
            "{} at {rate:.0} Hz, {}",
            health.board.as_deref().unwrap_or("IMU"),
            health.calibration
        )
    } else {
        health.problems.join("; ")
    };
    printable(&format!("{}: {detail}", health.status))
}
