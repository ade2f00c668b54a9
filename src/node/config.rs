//! The configuration.

use crate::estimator::{attitude, position};
use crate::{bus, sensors, view};
use serde::{Deserialize, Serialize};

/// Every setting of the daemon; `config/imud.toml` describes them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub(crate) imu: sensors::Settings,
    pub(crate) attitude: attitude::Settings,
    pub(crate) position: position::Settings,
    pub(crate) gnss: sensors::gnss::Settings,
    pub(crate) ros2: bus::ros2::Settings,
    pub(crate) view: view::Settings,
}
