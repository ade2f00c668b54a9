//! Where the body is.

/// The `[position]` section.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {}

impl Settings {
    pub fn check(&self) -> Result<(), crate::setting::Invalid> {
        Ok(())
    }
}
