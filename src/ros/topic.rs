//! The topics, under the names that the REPs and robot_localization gave them.

use super::Frames;
use super::types::{self, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Imu,
    RawImu,
    MagneticField,
    Pressure,
    Temperature,
    RawFix,
    FilteredFix,
    Odometry,
    Diagnostics,
    Transforms,
}

impl Topic {
    /// Every topic that is published with these frames.
    pub fn all(frames: &Frames) -> impl Iterator<Item = Self> + use<> {
        [
            Self::Imu,
            Self::RawImu,
            Self::MagneticField,
            Self::Pressure,
            Self::Temperature,
            Self::RawFix,
            Self::FilteredFix,
            Self::Odometry,
            Self::Diagnostics,
        ]
        .into_iter()
        .chain(frames.transforms.then_some(Self::Transforms))
    }

    /// Within the node's namespace, unless it starts with a slash.
    pub fn name(self) -> &'static str {
        match self {
            Self::Imu => "imu/data",
            Self::RawImu => "imu/data_raw",
            Self::MagneticField => "imu/mag",
            Self::Pressure => "imu/pressure",
            Self::Temperature => "imu/temperature",
            Self::RawFix => "gps/fix",
            Self::FilteredFix => "gps/filtered",
            Self::Odometry => "odometry/filtered",
            Self::Diagnostics => "/diagnostics",
            Self::Transforms => "/tf",
        }
    }

    pub fn message_type(self) -> &'static Type {
        match self {
            Self::Imu | Self::RawImu => &types::IMU,
            Self::MagneticField => &types::MAGNETIC_FIELD,
            Self::Pressure => &types::FLUID_PRESSURE,
            Self::Temperature => &types::TEMPERATURE,
            Self::RawFix | Self::FilteredFix => &types::NAV_SAT_FIX,
            Self::Odometry => &types::ODOMETRY,
            Self::Diagnostics => &types::DIAGNOSTIC_ARRAY,
            Self::Transforms => &types::TF_MESSAGE,
        }
    }
}
