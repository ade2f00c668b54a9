//! The attitude that is published: the attitude filter's, or the position filter's where that is
//! better, and never a jump from one to the other.
//!
//! An attitude filter takes a lasting acceleration for tilt, and knows only magnetic north. The
//! inertial position filter has neither fault, but only while it is aided.

use super::attitude::Estimate;
use super::intake::Inertial;
use super::position::{self, AidedAttitude, tilt_between, turn, yaw_between};
use crate::geo::wrap_angle;
use crate::state::HeadingReference;
use nalgebra::{Matrix3, UnitQuaternion, Vector3};

/// The σ below which the aided tilt is taken up, and above which it is dropped, rad.
const TILT_SIGMAS: (f64, f64) = (0.024, 0.06);
/// Between the two, it is taken up if the attitude filter is this many σ away from it.
const MISLED: f64 = 3.5;
/// The same for the aided heading. A compass alone does not get it below the first.
const HEADING_SIGMAS: (f64, f64) = (0.07, 0.15);
/// How fast the published attitude may turn towards its source, rad/s.
const TILT_RATE: f64 = 0.1;
const HEADING_RATE: f64 = 0.35;
/// A heading on its way to true north is called true from this close, rad.
const ARRIVED: f64 = 0.02;
/// A missed turn of this size is an upset, rad, and the aided tilt gives way within this time, s.
const UPSET: f64 = 0.02;
const UPSET_MEMORY: f64 = 8.0;
/// After an upset, a tilt further than this from its source jumps there, and so does a heading that
/// such a tilt could have swung, rad.
const FAR_BEHIND: f64 = 0.1;
/// A slower robot than this cannot accelerate much for long, m/s.
const TRAVELLING: f64 = 1.0;
/// After an upset, a travelling robot's tilt is not valid while its σ is above this, rad.
const UNSETTLED: f64 = 0.1;
/// An error of tilt swings a compass by about this many times as much, as the field is steep.
const SWING: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub struct Published {
    pub orientation: UnitQuaternion<f64>,
    pub gyro_bias: Vector3<f64>,
    pub covariance: Option<Matrix3<f64>>,
    pub reference: HeadingReference,
    pub valid: bool,
}

#[derive(Default)]
pub struct Blend {
    latest: Option<Published>,
    /// The published attitude is not simply the attitude filter's.
    detached: bool,
    aided_tilt: bool,
    aided_heading: bool,
    /// What is added to the attitude filter's yaw, rad.
    yaw_offset: f64,
    declination: Option<f64>,
    /// The attitude filter's resets, and those that were published.
    own_resets: u32,
    resets: u32,
    reset_pending: bool,
    /// Seconds for which the latest turn that the gyro may have missed still matters.
    upset: f64,
    /// Since that turn, the inertial filter has not been sure of the tilt.
    unconfirmed: bool,
    /// The robot travels, or has done so since just before that turn.
    travels: bool,
}

impl Blend {
    /// `declination` is in degrees.
    pub fn update(
        &mut self,
        step: &Inertial,
        own: &Estimate,
        motion: &position::Estimate,
        declination: Option<f64>,
    ) -> Published {
        let aided = motion.attitude.as_ref();
        self.choose(own, aided.filter(|_| !step.blind && step.accel.is_some()));
        self.detached |= self.aided_tilt || declination != self.declination;
        self.declination = declination;
        if own.has_north {
            self.yaw_offset = -declination.unwrap_or(0.0).to_radians();
        }
        let mut published = self.target(own, aided);
        let jumps = self.passes_reset_on(step, own) || self.is_left_behind(&published);
        self.resets += u32::from(jumps);
        self.doubt_levelling(&mut published, motion);

        if let Some(latest) = self.latest.filter(|_| self.detached && !jumps) {
            self.detached = !approach(&mut published, &latest, step) || self.aided_tilt;
        }
        if self.aided_heading && !own.has_north {
            self.yaw_offset = yaw_between(&own.orientation, &published.orientation);
        }
        *self.latest.insert(published)
    }

    pub fn note_missed_turn(&mut self) {
        self.upset = UPSET_MEMORY;
    }

    /// A reset of the attitude filter is a counted jump, unless the aided tilt carries on through it.
    /// If the gyro missed a turn, that may give way a moment later, and the jump is made after all.
    fn passes_reset_on(&mut self, step: &Inertial, own: &Estimate) -> bool {
        self.upset -= step.interval;
        if step.blind || step.doubt > UPSET {
            self.note_missed_turn();
        }
        let is_new = std::mem::replace(&mut self.own_resets, own.resets) != own.resets;
        let is_due = is_new || (self.reset_pending && self.upset > 0.0);
        let jumps = is_due && !self.aided_tilt;
        self.reset_pending = is_due && !jumps;
        jumps
    }

    /// After a missed turn, a slow approach would publish a false attitude for seconds.
    fn is_left_behind(&self, target: &Published) -> bool {
        let is_far = |latest: Published| {
            let (from, to) = (&latest.orientation, &target.orientation);
            tilt_between(from, to) > FAR_BEHIND
                || (self.aided_heading && yaw_between(from, to).abs() > SWING * FAR_BEHIND)
        };
        self.detached && self.is_recovering() && self.latest.is_some_and(is_far)
    }

    fn is_recovering(&self) -> bool {
        self.upset > 0.0 || self.unconfirmed
    }

    /// After a missed turn the attitude filter takes its tilt from the accelerometer, which is
    /// false if the robot is in a manoeuvre. Only the inertial filter can tell, given a moment.
    fn doubt_levelling(&mut self, published: &mut Published, motion: &position::Estimate) {
        let witness = motion.attitude.filter(|aided| aided.is_supported);
        let is_awaited = self.unconfirmed && motion.attitude.is_some();
        let is_sure =
            |aided: AidedAttitude| tilt_variance(&aided.covariance) < TILT_SIGMAS.0.powi(2);
        let is_confirmed = self.aided_tilt && motion.attitude.is_some_and(is_sure);
        self.unconfirmed = !is_confirmed && (self.upset > 0.0 || is_awaited);
        self.travels = is_travelling(motion) || (self.travels && self.unconfirmed);
        let is_doubtful = self.unconfirmed && self.travels && !self.aided_tilt;
        let Some(covariance) = published.covariance.as_mut().filter(|_| is_doubtful) else {
            return;
        };
        if let Some(aided) = witness {
            let apart = tilt_between(&published.orientation, &aided.orientation);
            let least = tilt_variance(&aided.covariance) + apart * apart;
            let lacking = (least - tilt_variance(covariance)).max(0.0);
            *covariance += Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, SWING * SWING)) * lacking;
        }
        published.valid &= tilt_variance(covariance) < UNSETTLED * UNSETTLED;
    }

    pub fn resets(&self) -> u32 {
        self.resets
    }

    fn choose(&mut self, own: &Estimate, aided: Option<&AidedAttitude>) {
        let within = |variance: f64, (start, stop): (f64, f64), chosen: bool| {
            variance < if chosen { stop * stop } else { start * start }
        };
        self.aided_tilt = aided.is_some_and(|aided| {
            let variance = tilt_variance(&aided.covariance);
            let is_misled =
                || tilt_between(&own.orientation, &aided.orientation) > MISLED * variance.sqrt();
            within(variance, TILT_SIGMAS, self.aided_tilt || is_misled())
        });
        // On wheels alone the track is drawn with the aided heading, so the two must stay together.
        self.aided_heading = self.aided_tilt
            && aided.is_some_and(|aided| {
                let variance = aided.covariance.m33;
                let is_misled = || {
                    let apart = yaw_between(&own.orientation, &aided.orientation) - self.yaw_offset;
                    wrap_angle(apart).abs() > MISLED * variance.sqrt()
                };
                let is_wanted = self.aided_heading || (self.is_recovering() && is_misled());
                !aided.true_north
                    || within(variance, HEADING_SIGMAS, is_wanted)
                    // It is never given up for a heading that it rules out.
                    || (self.aided_heading && is_misled())
            });
    }

    fn target(&self, own: &Estimate, aided: Option<&AidedAttitude>) -> Published {
        let reference = match (own.has_north, self.declination) {
            (false, _) => HeadingReference::Relative,
            (true, None) => HeadingReference::Magnetic,
            (true, Some(_)) => HeadingReference::True,
        };
        let mut target = Published {
            orientation: own.orientation,
            gyro_bias: own.gyro_bias,
            covariance: own.covariance,
            reference,
            valid: own.valid,
        };
        target.turn(self.yaw_offset);
        let Some(aided) = aided.filter(|_| self.aided_tilt) else { return target };
        let mut better = Published {
            orientation: aided.orientation,
            gyro_bias: aided.gyro_bias,
            covariance: Some(aided.covariance),
            reference: if aided.true_north { HeadingReference::True } else { reference },
            valid: true,
        };
        if self.aided_heading {
            return better;
        }
        better.turn(yaw_between(&aided.orientation, &target.orientation));
        let swing = SWING * tilt_between(&own.orientation, &aided.orientation);
        let covariance = better.covariance.zip(target.covariance).map(|(aided, own)| {
            let mut covariance = Matrix3::from_diagonal_element(own.m33 + swing * swing);
            covariance.fixed_view_mut::<2, 2>(0, 0).copy_from(&aided.fixed_view::<2, 2>(0, 0));
            covariance
        });
        Published { orientation: better.orientation, covariance, valid: true, ..target }
    }
}

impl Published {
    /// Turns it about the vertical.
    fn turn(&mut self, yaw: f64) {
        if yaw != 0.0 {
            let rotation = turn(Vector3::z() * yaw);
            let matrix = rotation.to_rotation_matrix().into_inner();
            self.orientation = rotation * self.orientation;
            self.covariance =
                self.covariance.map(|covariance| matrix * covariance * matrix.transpose());
        }
    }
}

/// About the less certain axis.
fn tilt_variance(covariance: &Matrix3<f64>) -> f64 {
    covariance.m11.max(covariance.m22)
}

fn is_travelling(motion: &position::Estimate) -> bool {
    motion.velocity.zip(motion.velocity_covariance).is_some_and(|(velocity, covariance)| {
        velocity.xy().norm() > TRAVELLING + 2.0 * (covariance.m11 + covariance.m22).sqrt()
    })
}

/// Holds `target` back to what the gyro and a slow turn can reach from `latest`, and tells whether
/// that is all the way.
fn approach(target: &mut Published, latest: &Published, step: &Inertial) -> bool {
    let carried =
        latest.orientation * turn((step.gyro - target.gyro_bias) * step.interval + step.withheld);
    let yaw = yaw_between(&carried, &target.orientation);
    // What is left is a turn about a level axis, which leaves the heading alone.
    let left = turn(Vector3::z() * -yaw) * target.orientation * carried.inverse();
    let tilt = left.imag() * 2f64.copysign(left.w);
    let (most_tilt, most_yaw) = (TILT_RATE * step.interval, HEADING_RATE * step.interval);
    if tilt.norm() <= most_tilt && yaw.abs() <= most_yaw {
        return true;
    }
    let yaw_step = turn(Vector3::z() * yaw.clamp(-most_yaw, most_yaw));
    target.orientation = yaw_step * turn(tilt.cap_magnitude(most_tilt)) * carried;
    target.orientation.renormalize_fast();
    let behind = Vector3::new(tilt.norm_squared(), tilt.norm_squared(), yaw * yaw);
    target.covariance =
        target.covariance.map(|covariance| covariance + Matrix3::from_diagonal(&behind));
    if target.reference == HeadingReference::True && yaw.abs() > ARRIVED {
        target.reference = latest.reference;
    }
    false
}
