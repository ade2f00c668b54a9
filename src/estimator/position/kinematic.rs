//! The kinematic filter: position and velocity alone, on the linear Kalman filter.
//!
//! The accelerometer is its control input. That needs a true heading, and a compass can be wrong
//! with no sign of it, so a second track runs without the input, and the fixes choose between them.

use super::integrator::{Attitude, Increment, MANOEUVRE_NOISE};
use super::pose::{ATTITUDE, POSITION, Pose, Row, VELOCITY, turn};
use crate::filter::extended::{Gate, Linearised, Outcome};
use crate::filter::kalman::Kalman;
use crate::geo::GRAVITY;
use nalgebra::{Matrix2, Matrix3, Matrix6, Vector2, Vector3};

/// The log-likelihood by which the accelerometer must lead before it is believed.
const CONVINCING: f64 = 3.0;
/// Evidence beyond this is not kept, so that a compass that fails is soon found out.
const MOST_EVIDENCE: f64 = 10.0;
/// An increment speaks for this long after its end, s.
const INPUT_LIFE: f64 = 0.1;
/// The assumed error of the attitude filter, rad.
const ATTITUDE_SIGMA: f64 = 0.1;

/// Position and velocity at one time.
#[derive(Clone, Copy, Debug)]
pub struct Track {
    pub time: f64,
    pub belief: Kalman<6>,
}

impl Track {
    /// At rest at `position`, give or take.
    pub fn near(time: f64, position: Vector3<f64>, position_sigma: f64, speed_sigma: f64) -> Self {
        let sigmas = Vector2::new(position_sigma, speed_sigma);
        let belief = Kalman {
            state: Vector2::x().kronecker(&position),
            covariance: per_axis(Matrix2::from_diagonal(&sigmas.component_mul(&sigmas))),
        };
        Self { time, belief }
    }

    pub fn position(&self) -> Vector3<f64> {
        self.belief.state.fixed_rows::<3>(POSITION).into()
    }

    pub fn velocity(&self) -> Vector3<f64> {
        self.belief.state.fixed_rows::<3>(VELOCITY).into()
    }

    /// The covariance of the three states from `first` on.
    pub fn covariance(&self, first: usize) -> Matrix3<f64> {
        self.belief.covariance.fixed_view::<3, 3>(first, first).into()
    }

    /// The mean variance of the east and north states from `first` on.
    pub fn horizontal_variance(&self, first: usize) -> f64 {
        0.5 * self.belief.covariance.fixed_view::<2, 2>(first, first).trace()
    }

    /// Moves on to a later time under `acceleration`, with white noise of density `noise` on it.
    pub fn predict(&mut self, time: f64, acceleration: Vector3<f64>, noise: f64) {
        let dt = time - self.time;
        if dt > 0.0 {
            let transition = Matrix2::new(1.0, dt, 0.0, 1.0);
            let control = Vector2::new(dt * dt / 2.0, dt);
            let spread =
                Matrix2::new(dt * dt / 3.0, dt / 2.0, dt / 2.0, 1.0) * (noise * noise * dt);
            let control = control.kronecker(&acceleration);
            self.belief.predict(&per_axis(transition), &control, &per_axis(spread));
            self.time = time;
        }
    }

    /// Fuses a measurement; `rest` supplies whatever else its model reads.
    pub fn fuse<const M: usize>(
        &mut self,
        time: f64,
        gate: Gate,
        rest: Pose,
        model: impl Fn(&Pose) -> [Row; M],
    ) -> Outcome<M> {
        let pose = Pose { position: self.position(), velocity: self.velocity(), ..rest };
        let rows = model(&pose.after(time - self.time)).map(|row| {
            let by_attitude = row.jacobian.fixed_rows::<3>(ATTITUDE).norm() * ATTITUDE_SIGMA;
            Linearised {
                residual: row.residual,
                jacobian: row.jacobian.fixed_rows::<6>(POSITION).into(),
                variance: row.variance + by_attitude * by_attitude,
            }
        });
        self.belief.fuse(&rows, gate)
    }
}

/// The same model of position and velocity for east, north and up.
fn per_axis(model: Matrix2<f64>) -> Matrix6<f64> {
    model.kronecker(&Matrix3::identity())
}

#[derive(Clone, Copy, Debug)]
pub struct Kinematic {
    coasting: Track,
    driven: Track,
    /// The log-likelihood of `driven` over `coasting`.
    evidence: f64,
    /// The latest increment.
    input: Increment,
}

impl Kinematic {
    pub fn new(track: Track) -> Self {
        Self { coasting: track, driven: track, evidence: 0.0, input: Increment::default() }
    }

    pub fn track(&self) -> &Track {
        if self.evidence > CONVINCING { &self.driven } else { &self.coasting }
    }

    pub fn tracks_mut(&mut self) -> [&mut Track; 2] {
        [&mut self.coasting, &mut self.driven]
    }

    /// What the attitude filter says, unless the IMU has fallen silent.
    pub fn attitude(&self) -> Option<Attitude> {
        self.input.attitude.filter(|_| self.coasting.time <= self.input.time + INPUT_LIFE)
    }

    pub fn advance(&mut self, increment: &Increment) {
        self.predict(increment.time - increment.interval);
        self.input = *increment;
        self.predict(increment.time);
    }

    pub fn predict(&mut self, time: f64) {
        let input = self.acceleration().filter(|_| time <= self.input.time + INPUT_LIFE);
        self.coasting.predict(time, Vector3::zeros(), MANOEUVRE_NOISE);
        self.driven.predict(time, input.unwrap_or_default(), MANOEUVRE_NOISE);
    }

    pub fn fuse<const M: usize>(
        &mut self,
        time: f64,
        gate: Gate,
        model: impl Fn(&Pose) -> [Row; M],
    ) -> Outcome<M> {
        self.predict(time);
        let orientation = self.attitude().map(|attitude| attitude.orientation).unwrap_or_default();
        let rest = Pose { orientation, ..Pose::default() };
        let [coasting, driven] =
            self.tracks_mut().map(|track| track.fuse(time, gate, rest, &model));
        self.evidence += driven.log_likelihood - coasting.log_likelihood;
        self.evidence = self.evidence.clamp(-MOST_EVIDENCE, MOST_EVIDENCE);
        if self.evidence > CONVINCING { driven } else { coasting }
    }

    /// The accelerometer's reading on the map, less gravity.
    fn acceleration(&self) -> Option<Vector3<f64>> {
        let attitude = self.input.attitude.filter(|attitude| attitude.has_north)?;
        let at_start = attitude.orientation * turn(-self.input.rotation);
        Some(at_start * self.input.push? / self.input.interval - Vector3::z() * GRAVITY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::kalman::discretise;

    #[test]
    fn the_closed_form_agrees_with_van_loans_method() {
        let mut track = Track::near(0.0, Vector3::new(1.0, 2.0, 3.0), 2.0, 0.5);
        let before = track.belief.covariance;
        track.predict(0.7, Vector3::new(2.0, 0.0, 0.0), 1.5);
        let dynamics = per_axis(Matrix2::new(0.0, 1.0, 0.0, 0.0));
        let density = per_axis(Matrix2::new(0.0, 0.0, 0.0, 1.5 * 1.5));
        let (transition, noise) = discretise(&dynamics, &density, 0.7);
        let expected = transition * before * transition.transpose() + noise;
        assert!((track.belief.covariance - expected).norm() < 1e-9);
        assert!((track.position() - Vector3::new(1.49, 2.0, 3.0)).norm() < 1e-12);
        assert!((track.velocity() - Vector3::new(1.4, 0.0, 0.0)).norm() < 1e-12);
    }
}
