//! zenoh: what the node publishes, and the subscriber that controllers use.

pub mod ros2;
