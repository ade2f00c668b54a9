//! The `angle` and `complementary` filters.

use super::*;

const CLASSICAL: [Kind; 2] = [Kind::Angle, Kind::Complementary];

#[test]
fn both_follow_a_board_that_rocks_or_rolls_right_over() {
    let rolling_over = turning(|time| [1.5 * time, 0.0, 3.1]);
    let pitching = turning(|time| [0.0, 0.8 * time.sin(), 0.5]);
    let yawing = turning(|time| [0.0, 0.0, -0.8 * time]);
    for motion in [&rocking() as &dyn Motion, &rolling_over, &pitching, &yawing] {
        at_any_rate(motion, |scenario| {
            for filter in CLASSICAL {
                let outcome = Scenario { filter, ..scenario }.run(20.0);
                outcome.assert_right(1.1..);
                outcome
                    .assert_always(1.1.., |state| state.tilt() < 0.5 && state.estimate.has_north);
            }
        });
    }
}

#[test]
fn the_angle_filter_learns_a_large_offset() {
    at_any_rate(&rocking(), |scenario| {
        let outcome =
            Scenario { filter: Kind::Angle, offset: [40.0, -15.0, 25.0], ..scenario }.run(60.0);
        outcome.assert_right(RECOVERY..);
        outcome.assert_always(RECOVERY.., |state| {
            (state.estimate.gyro_bias.x.to_degrees() - 40.0).abs() < 0.3
        });
    });
}

#[test]
fn the_complementary_filter_keeps_its_time_constant_at_any_rate() {
    // A gyro offset leaves an error of the offset times the time constant.
    at_any_rate(&turning(|_| [0.0; 3]), |scenario| {
        let scenario = Scenario {
            filter: Kind::Complementary,
            offset: [1.0, 0.0, 0.0],
            noise: 0.0,
            ..scenario
        };
        scenario.run(10.0).assert_always(8.0.., |state| (state.tilt() - 0.49).abs() < 1e-4);
    });
}

#[test]
fn both_count_a_gap_and_a_late_compass_as_resets() {
    at_any_rate(&rocking(), |scenario| {
        for filter in CLASSICAL {
            let outcome = Scenario { filter, ..scenario }.run_with(20.0, |time, sample| {
                sample.mag = sample.mag.filter(|_| time > 5.0);
                sample.gyro = sample.gyro.filter(|_| !(10.0..12.0).contains(&time));
            });
            outcome.assert_always(..5.0, |state| !state.estimate.has_north && state.tilt() < 1.0);
            outcome.assert_right(6.0..10.0);
            outcome.assert_right(13.1..);
            assert_eq!(outcome.resets_after(0.0), 2);
        }
    });
}
