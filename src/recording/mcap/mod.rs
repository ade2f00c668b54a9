//! MCAP: ROS 2 topics for viewers, and the raw samples for replay.
//!
//! Every channel is CDR, our own two as well, since `ros2 bag play` refuses a file of mixed encodings.

mod reader;
mod records;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use reader::Reader;
pub(crate) use writer::Writer;

use crate::ros::types::Type;

const SAMPLE_TOPIC: &str = "/imud/sample";
const STATE_TOPIC: &str = "/imud/state";

/// A `Row`. In CDR an `Option` is a sequence of one value or none, and floats keep every bit.
///
/// Stored files must open for ever: a new column goes at the end, here and in `Row`.
const SAMPLE: Type = Type::new(
    "imud_msgs",
    "Sample",
    "float64 time, float64[] gyro_x, float64[] gyro_y, float64[] gyro_z, \
     float64[] accel_x, float64[] accel_y, float64[] accel_z, \
     float64[] mag_x, float64[] mag_y, float64[] mag_z, float64[] pressure, \
     float64[] lat, float64[] lon, float64[] alt, float64[] vel_e, float64[] vel_n, \
     float64[] vel_u, float64[] h_acc, float64[] v_acc, float64[] speed_acc, float64[] utc, \
     float64[] geoid_separation, float64[] temperature, float64[] gyro_clipped, \
     float64[] wheel_speed, float64[] wheel_sigma, string[] beacon_id, \
     float64[] range, float64[] range_sigma, float64[] bearing, float64[] bearing_sigma, \
     int64[] stamp_ns",
    &[],
);
