//! The satellite receiver.

/// The `[gnss]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub source: String,
    pub delay: f64,
    pub antenna: [f64; 3],
}

impl Settings {
    pub fn check(&self) -> Result<(), crate::setting::Invalid> {
        Ok(())
    }
}
