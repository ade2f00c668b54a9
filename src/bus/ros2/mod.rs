//! Appearing as a ROS 2 node.

/// The `[ros2]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub enabled: bool,
}

impl Settings {
    pub fn check(&self) -> Result<(), crate::setting::Invalid> {
        Ok(())
    }
}
