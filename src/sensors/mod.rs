//! Chips on I2C, and the satellite receiver.

pub mod gnss;

/// The `[imu]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub device: std::path::PathBuf,
    pub board: String,
    pub rate: f64,
    pub mounting: [f64; 3],
    pub calibration: std::path::PathBuf,
}

impl Settings {
    pub fn check(&self) -> Result<(), crate::setting::Invalid> {
        Ok(())
    }
}
