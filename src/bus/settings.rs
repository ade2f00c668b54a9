//! The `[bus]` section.

use crate::setting::Invalid;
use serde::{Deserialize, Deserializer, Serialize};
use std::path::PathBuf;

/// How the node joins the bus; `config/imud.toml` describes each key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub prefix: String,
    pub mode: Mode,
    #[serde(deserialize_with = "one_or_many")]
    pub listen: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub connect: Vec<String>,
    pub multicast: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zenoh_config: Option<PathBuf>,
}

/// zenoh's third mode, client, is left out: a client cannot start while its router is down.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    Peer,
    Router,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            prefix: "imud".into(),
            mode: Mode::Peer,
            listen: vec!["tcp/127.0.0.1:7450".into()],
            connect: Vec::new(),
            multicast: false,
            zenoh_config: None,
        }
    }
}

fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = r#"expected a list such as ["tcp/127.0.0.1:7450"]"#)]
    enum Endpoints {
        One(String),
        Many(Vec<String>),
    }
    Ok(match Endpoints::deserialize(deserializer)? {
        Endpoints::One(endpoint) => vec![endpoint],
        Endpoints::Many(endpoints) => endpoints,
    })
}

impl Settings {
    pub fn check(&self) -> Result<(), Invalid> {
        check_prefix(&self.prefix).map_err(|reason| Invalid::new("bus.prefix", reason))?;
        for (key, endpoints) in [("bus.listen", &self.listen), ("bus.connect", &self.connect)] {
            for endpoint in endpoints {
                check_endpoint(endpoint).map_err(|reason| Invalid::new(key, reason))?;
            }
        }
        Ok(())
    }

    /// Checks the file at `zenoh_config`, which only commands that use the bus need to read.
    pub fn check_zenoh_config(&self) -> Result<(), Invalid> {
        super::session::user_config(self).map(drop)
    }
}

/// Refuses what zenoh would read as a wildcard or as its own syntax.
pub fn check_prefix(prefix: &str) -> Result<(), String> {
    let plain = |part: &str| {
        let special = |c: char| "*$?#".contains(c) || c.is_control();
        !part.is_empty() && !part.starts_with('@') && !part.contains(special)
    };
    if prefix.len() <= 200 && prefix.split('/').all(plain) {
        return Ok(());
    }
    Err(format!(
        "{prefix:?} must be names joined by `/`, such as \"fleet/rover1\", of at most 200 bytes and without * $ ? # or a leading @"
    ))
}

pub fn check_endpoint(endpoint: &str) -> Result<(), String> {
    let usable = endpoint.parse::<zenoh::config::EndPoint>().is_ok_and(|parsed| {
        let address = parsed.address();
        let has_port = address
            .as_str()
            .rsplit_once(':')
            .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
        has_port && matches!(parsed.protocol().as_str(), "tcp" | "tls")
    });
    if usable {
        return Ok(());
    }
    Err(format!("{endpoint:?} is not an endpoint; write tcp/HOST:PORT or tls/HOST:PORT"))
}
