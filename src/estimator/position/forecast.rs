//! Carries the filters' delayed estimate forward to the present.

use super::inertial::hypothesis::Hypothesis;
use super::inertial::{Bank, North};
use super::integrator::{Increment, MANOEUVRE_NOISE};
use super::kinematic::{Kinematic, Track};
use super::pose::{ATTITUDE, POSITION, Pose, VELOCITY};
use nalgebra::{Matrix3, Vector3};

/// The estimate at the end of the latest finished increment.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub track: Track,
    pub inertial: Option<Strapdown>,
}

/// What only the inertial filter knows.
#[derive(Clone, Copy, Debug)]
pub struct Strapdown {
    pub pose: Pose,
    pub attitude_covariance: Matrix3<f64>,
    pub north: North,
}

impl Forecast {
    pub fn kinematic<'a>(
        mut filter: Kinematic,
        pending: impl Iterator<Item = &'a Increment>,
    ) -> Self {
        pending.for_each(|increment| filter.advance(increment));
        Self { track: *filter.track(), inertial: None }
    }

    /// The likeliest hypothesis is carried forward exactly, and the mean of all, `mixture`, keeps
    /// its distance from it.
    pub fn inertial<'a>(
        bank: &Bank,
        best: &Hypothesis,
        mixture: Track,
        pending: impl Iterator<Item = &'a Increment>,
    ) -> Self {
        let own = best.motion();
        let mut apart = mixture;
        apart.belief.state -= own.state;
        apart.belief.covariance -= own.covariance;

        let (mut pose, mut whole) = (best.pose, Increment::default());
        for increment in pending {
            pose.advance(increment);
            whole.extend(increment);
        }
        let mut ahead = *best;
        if whole.interval > 0.0 {
            // One long step is good enough for the covariance.
            ahead.advance(&whole);
            apart.predict(whole.time, Vector3::zeros(), 0.0);
        }
        pose.position += apart.position();
        pose.velocity += apart.velocity();
        ahead.pose = pose;
        let mut belief = ahead.motion();
        belief.covariance += apart.belief.covariance;

        let attitude_covariance = ahead.error.covariance.fixed_view::<3, 3>(ATTITUDE, ATTITUDE)
            + Matrix3::from_diagonal(&bank.attitude_spread());
        let inertial = Some(Strapdown { pose, attitude_covariance, north: bank.north });
        Self { track: Track { time: apart.time, belief }, inertial }
    }

    /// The estimate at `time`, given the steps that no finished increment holds yet.
    pub fn at(mut self, time: f64, open: Option<&Increment>) -> Self {
        let Some(Strapdown { pose, .. }) = &mut self.inertial else {
            self.track.predict(time, Vector3::zeros(), MANOEUVRE_NOISE);
            return self;
        };
        if let Some(open) = open {
            pose.advance(open);
            self.track.time = open.time;
        }
        pose.position += pose.velocity * (time - self.track.time);
        self.track.time = time;
        self.track.belief.state.fixed_rows_mut::<3>(POSITION).copy_from(&pose.position);
        self.track.belief.state.fixed_rows_mut::<3>(VELOCITY).copy_from(&pose.velocity);
        self
    }
}
