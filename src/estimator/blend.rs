//! The attitude that is published: the attitude filter's, or the position filter's where that is
//! better, and never a jump from one to the other.
//!
//! An attitude filter takes a lasting acceleration for tilt, and knows only magnetic north. The
//! inertial position filter has neither fault, but only while it is aided.

use super::attitude::Estimate;
use super::intake::Inertial;
use super::position::{AidedAttitude, turn, yaw_between};
use crate::state::HeadingReference;
use nalgebra::{Matrix3, UnitQuaternion, Vector3};

/// The σ below which the aided tilt is taken up, and above which it is dropped, rad.
const TILT_SIGMAS: (f64, f64) = (0.03, 0.06);
/// The same for the aided heading. A compass alone does not get it below the first.
const HEADING_SIGMAS: (f64, f64) = (0.07, 0.15);
/// How fast the published attitude may turn towards its source, rad/s.
const TILT_RATE: f64 = 0.1;
const HEADING_RATE: f64 = 0.35;
/// A heading on its way to true north is called true from this close, rad.
const ARRIVED: f64 = 0.02;

#[derive(Clone, Copy, Debug)]
pub struct Published {
    pub orientation: UnitQuaternion<f64>,
    pub gyro_bias: Vector3<f64>,
    pub covariance: Option<Matrix3<f64>>,
    pub reference: HeadingReference,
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
    resets: u32,
}

impl Blend {
    /// `declination` is in degrees.
    pub fn update(
        &mut self,
        step: &Inertial,
        own: &Estimate,
        aided: Option<&AidedAttitude>,
        declination: Option<f64>,
    ) -> Published {
        self.choose(aided);
        self.detached |= self.aided_tilt || declination != self.declination;
        self.declination = declination;
        if own.has_north {
            self.yaw_offset = -declination.unwrap_or(0.0).to_radians();
        }
        let mut published = self.target(own, aided);
        // A reset is a jump that the controller is told of, so there is nothing to hide.
        let was_reset = std::mem::replace(&mut self.resets, own.resets) != own.resets;
        if let Some(latest) = self.latest.filter(|_| self.detached && !was_reset) {
            self.detached = !approach(&mut published, &latest, step);
        }
        if self.aided_heading && !own.has_north {
            self.yaw_offset = yaw_between(&own.orientation, &published.orientation);
        }
        *self.latest.insert(published)
    }

    fn choose(&mut self, aided: Option<&AidedAttitude>) {
        let within = |variance: f64, (start, stop): (f64, f64), chosen: bool| {
            variance < if chosen { stop * stop } else { start * start }
        };
        self.aided_tilt = aided.is_some_and(|aided| {
            within(aided.covariance.m11.max(aided.covariance.m22), TILT_SIGMAS, self.aided_tilt)
        });
        // On wheels alone the track is drawn with the aided heading, so the two must stay together.
        self.aided_heading = self.aided_tilt
            && aided.is_some_and(|aided| {
                !aided.true_north
                    || within(aided.covariance.m33, HEADING_SIGMAS, self.aided_heading)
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
        };
        target.turn(self.yaw_offset);
        let Some(aided) = aided.filter(|_| self.aided_tilt) else { return target };
        let mut better = Published {
            orientation: aided.orientation,
            gyro_bias: aided.gyro_bias,
            covariance: Some(aided.covariance),
            reference: if aided.true_north { HeadingReference::True } else { reference },
        };
        if self.aided_heading {
            return better;
        }
        better.turn(yaw_between(&aided.orientation, &target.orientation));
        let covariance = better.covariance.zip(target.covariance).map(|(aided, own)| {
            let mut covariance = Matrix3::from_diagonal_element(own.m33);
            covariance.fixed_view_mut::<2, 2>(0, 0).copy_from(&aided.fixed_view::<2, 2>(0, 0));
            covariance
        });
        Published { orientation: better.orientation, covariance, ..target }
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
