//! The IMU, or half of it, falls silent on a moving robot and comes back.

use super::scenario::*;
use crate::sample::Sample;
use std::ops::Range;

const ROVER: Drive = |time| {
    let going = ramp(time, 5.0..10.0);
    [going * (2.0 + 0.7 * (0.32 * time).sin()), going * 0.4 * (0.16 * time).sin(), 0.0]
};
/// On both sides of each length at which a gap is handled in another way.
const GAPS: [f64; 8] = [0.3, 0.7, 3.0, 4.8, 5.2, 6.0, 12.0, 70.0];
const AFTERMATH: f64 = 20.0;

type Loss = fn(&mut Sample);
const CABLE: Loss =
    |sample| (sample.gyro, sample.accel, sample.mag, sample.pressure) = (None, None, None, None);
const GYRO: Loss = |sample| sample.gyro = None;
const ACCEL: Loss = |sample| sample.accel = None;

/// Three robots, with and without a compass, through each gap.
fn outages(gps: Option<Gps>, wheels: bool, loss: Loss, check: impl Fn(&Run, Range<f64>)) {
    for (drive, sway) in [(ROVER, 0.2), (CAR, 0.02), (LONG_TURN, 0.0)] {
        for (seed, gap) in (0..).zip(GAPS) {
            let begin = 40.0 + seed as f64;
            let outage = begin..begin + gap;
            let plain = Scenario::new(drive, outage.end + AFTERMATH);
            let scenario = Scenario { sway, gps, wheels, seed, compass: seed % 2 == 1, ..plain };
            let run = scenario.run_with(|sample, _| {
                if outage.contains(&sample.time) {
                    loss(sample);
                }
            });
            println!("sway {sway}, gap {gap}");
            assert_below(run.worst(begin..outage.end + AFTERMATH, unadmitted_tilt), 2.0);
            check(&run, outage);
        }
    }
}

/// Degrees by which a valid tilt is more than 3σ off.
fn unadmitted_tilt(moment: &Moment) -> f64 {
    let covariance = moment.state.attitude_covariance.filter(|_| moment.state.attitude_valid);
    covariance.map_or(0.0, |covariance| {
        moment.tilt_error() - 3.0 * (covariance[0] + covariance[4]).sqrt().to_degrees()
    })
}

/// Metres by which the position is more than 3σ off.
fn unadmitted_error(moment: &Moment) -> f64 {
    let covariance = moment.state.position_covariance.unwrap();
    moment.error() - 3.0 * (covariance[0] + covariance[4]).sqrt()
}

#[track_caller]
fn assert_right_from(run: &Run, time: f64, degrees: f64) {
    let span = time..f64::INFINITY;
    assert!(run.during(span.clone()).iter().all(|moment| moment.state.attitude_valid));
    assert_below(run.worst(span, Moment::tilt_error), degrees);
}

#[test]
fn with_fixes_the_attitude_is_valid_again_within_three_seconds() {
    for loss in [CABLE, GYRO] {
        outages(Some(GOOD), false, loss, |run, outage| {
            assert_right_from(run, outage.end + 3.0, 6.0);
            assert_right_from(run, outage.end + 10.0, 2.5);
            assert_below(run.worst(outage.start..f64::INFINITY, unadmitted_error), 0.1);
        });
    }
}

#[test]
fn with_fixes_and_wheels_it_is_right_sooner() {
    outages(Some(GOOD), true, CABLE, |run, outage| {
        assert_right_from(run, outage.end + 2.0, 1.5);
        assert_below(run.worst(outage.start..f64::INFINITY, unadmitted_error), 0.1);
    });
}

#[test]
fn with_poor_aiding_it_is_not_valid_until_it_is_known() {
    outages(None, true, CABLE, |run, outage| assert_right_from(run, outage.end + 6.0, 4.0));
    outages(Some(POOR), false, CABLE, |run, outage| assert_right_from(run, outage.end + 15.0, 6.0));
}

#[test]
fn the_gyro_carries_the_attitude_while_the_accelerometer_is_out() {
    outages(Some(GOOD), false, ACCEL, |run, outage| {
        let is_short = outage.end - outage.start < 20.0;
        assert_right_from(run, outage.end + 1.0, if is_short { 2.0 } else { 6.0 });
    });
}

#[test]
fn without_fixes_to_wait_for_the_attitude_is_valid_as_soon_as_it_is_level() {
    let run = Scenario::new(ROVER, 70.0).run_with(|sample, _| {
        sample.fix = sample.fix.filter(|_| sample.time < 42.0);
        if (40.0..46.0).contains(&sample.time) {
            CABLE(sample);
        }
    });
    assert_right_from(&run, 49.0, 6.0);
}

#[test]
fn an_outage_is_over_even_if_the_clock_then_steps_back() {
    let scenario = Scenario { wheels: true, ..Scenario::new(ROVER, 70.0) };
    let run = scenario.run_with(|sample, _| match sample.time {
        40.0..42.0 => CABLE(sample),
        50.0.. => sample.time -= 1000.0,
        _ => {}
    });
    for source in ["wheel_speed", "mag_heading"] {
        let (_, test) = run.fusion.aiding().find(|(name, _)| *name == source).unwrap();
        assert_below((run.last().time - test.time).abs(), 1.0);
    }
}
