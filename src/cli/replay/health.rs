//! Health as far as a recording shows it: which sensors speak, and how the filters take them.

use crate::health::{Health, SensorHealth, Status};
use crate::node::pipeline::Estimator;
use crate::sample::Sample;
use crate::state::State;

/// Recorded seconds between reports.
const INTERVAL: f64 = 1.0;
/// Each sensor's name, the seconds of silence after which it has failed, and its mark on a sample.
const SENSORS: [(&str, f64, fn(&Sample) -> bool); 5] = [
    ("gyro", 1.0, |sample| sample.gyro.is_some()),
    ("accel", 1.0, |sample| sample.accel.is_some()),
    ("mag", 1.0, |sample| sample.mag.is_some()),
    ("baro", 2.0, |sample| sample.pressure.is_some()),
    ("gnss", 3.0, |sample| sample.fix.is_some()),
];

#[derive(Default)]
pub struct Monitor {
    calibration: String,
    reported: Option<f64>,
    sensors: [Activity; SENSORS.len()],
    usable_state: bool,
}

#[derive(Clone, Copy, Default)]
struct Activity {
    latest: Option<f64>,
    /// The latest sample before the last report, and how many have come since.
    counting_from: Option<f64>,
    count: u32,
}

impl Monitor {
    pub fn new(calibration: String) -> Self {
        Self { calibration, ..Self::default() }
    }

    /// Takes every sample, and gives a report for the first and then each recorded second.
    pub fn update(
        &mut self,
        sample: &Sample,
        state: Option<&State>,
        estimator: &Estimator,
    ) -> Option<Health> {
        let time = Some(sample.time).filter(|time| time.is_finite())?;
        for (activity, (_, _, spoke)) in self.sensors.iter_mut().zip(SENSORS) {
            if spoke(sample) {
                activity.count += u32::from(activity.counting_from.is_some());
                activity.counting_from.get_or_insert(time);
                activity.latest = Some(time);
            }
        }
        if let Some(state) = state {
            self.usable_state = state.attitude_valid || state.position_valid;
        }
        if self.reported.is_some_and(|reported| (time - reported).abs() < INTERVAL) {
            return None;
        }
        self.reported = Some(time);
        let mut health = Health {
            time,
            stamp_ns: sample.stamp_ns,
            board: Some("recording".into()),
            calibration: self.calibration.clone(),
            aiding: estimator.aiding().map(|(name, aiding)| (name.into(), aiding)).collect(),
            ..Health::default()
        };
        for (activity, (name, patience, _)) in self.sensors.iter_mut().zip(SENSORS) {
            let sensor = activity.report(time, patience);
            if let Some(problem) = &sensor.problem {
                health.status = Status::Degraded;
                health.problems.push(format!("{name}: {problem}"));
            }
            health.sensors.insert(name.into(), sensor);
        }
        if !self.usable_state {
            health.status = Status::Failed;
            health.problems.push("the state is not valid".into());
        }
        Some(health)
    }
}

impl Activity {
    fn report(&mut self, time: f64, patience: f64) -> SensorHealth {
        let Some((latest, from)) = self.latest.zip(self.counting_from) else {
            return SensorHealth { status: Status::Absent, ..SensorHealth::default() };
        };
        let age = (time - latest).max(0.0);
        let rate = (latest > from).then(|| f64::from(self.count) / (latest - from));
        (self.counting_from, self.count) = (Some(latest), 0);
        let silent = age > patience;
        SensorHealth {
            status: if silent { Status::Failed } else { Status::Ok },
            problem: silent.then(|| "silent at this point of the recording".into()),
            rate,
            age: Some(age),
            ..SensorHealth::default()
        }
    }
}
