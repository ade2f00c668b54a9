//! Health as `/diagnostics` entries: one for the node, and one for each sensor that is fitted.

use super::messages::DiagnosticStatus;
use crate::health::{Health, SensorHealth, Status};

/// `node` leads each name, which is how ROS's aggregator groups them.
pub(super) fn entries(node: &str, health: &Health) -> Vec<DiagnosticStatus> {
    let fitted = health.sensors.iter().filter(|(_, sensor)| sensor.status != Status::Absent);
    let sensors = fitted.map(|(name, sensor)| sensor_entry(format!("{node}: {name}"), sensor));
    std::iter::once(node_entry(format!("{node}: status"), health)).chain(sensors).collect()
}

fn node_entry(name: String, health: &Health) -> DiagnosticStatus {
    let mut values = vec![
        ("calibration".into(), health.calibration.clone()),
        ("lost samples".into(), health.lost_samples.to_string()),
    ];
    for (source, test) in &health.aiding {
        values.push((format!("{source} test ratio"), format!("{:.3}", test.test_ratio)));
        values.push((format!("{source} rejected"), test.rejected.to_string()));
    }
    for (topic, input) in &health.inputs {
        values.push((format!("{topic} inputs accepted"), input.accepted.to_string()));
        values.push((format!("{topic} inputs dropped"), input.dropped.to_string()));
    }
    let problems = Some(health.problems.join("; ")).filter(|text| !text.is_empty());
    DiagnosticStatus {
        level: level(health.status),
        name,
        message: problems.unwrap_or_else(|| health.status.to_string()),
        hardware_id: health.board.clone().unwrap_or_default(),
        values,
    }
}

fn sensor_entry(name: String, sensor: &SensorHealth) -> DiagnosticStatus {
    let values = [
        sensor.rate.map(|rate| ("rate (Hz)".into(), format!("{rate:.1}"))),
        sensor.age.map(|age| ("age (s)".into(), format!("{age:.3}"))),
        Some(("errors".into(), sensor.errors.to_string())),
    ];
    DiagnosticStatus {
        level: level(sensor.status),
        name,
        message: sensor.problem.clone().unwrap_or_else(|| sensor.status.to_string()),
        hardware_id: sensor.chip.clone().unwrap_or_default(),
        values: values.into_iter().flatten().collect(),
    }
}

fn level(status: Status) -> u8 {
    match status {
        Status::Absent | Status::Ok => DiagnosticStatus::OK,
        Status::Degraded => DiagnosticStatus::WARN,
        Status::Failed => DiagnosticStatus::ERROR,
    }
}
