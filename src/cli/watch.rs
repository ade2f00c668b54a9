//! Finding the node that a command watches.

use crate::bus::Subscriber;
use crate::health::Health;
use crate::node::config::Config;
use anyhow::Context;

#[derive(clap::Args)]
pub struct Target {
    /// The node or its router, such as tcp/robot.local:7450 [default: bus.listen]
    #[arg(long, value_name = "ENDPOINT", value_parser = endpoint)]
    pub connect: Option<String>,
}

fn endpoint(text: &str) -> Result<String, String> {
    crate::bus::check_endpoint(text).map(|()| text.into())
}

impl Target {
    /// Fails unless the node is up.
    pub fn open(&self, config: &Config) -> anyhow::Result<Subscriber> {
        Ok(self.greet(config)?.0)
    }

    /// The node and its health now.
    pub fn greet(&self, config: &Config) -> anyhow::Result<(Subscriber, Health)> {
        let node = self.open_patiently(config)?.connected()?;
        let health = node.latest_health().with_context(|| {
            format!(
                "{} has no node with the prefix {:?}, or denies access to it; check bus.prefix",
                node.endpoint(),
                config.bus.prefix
            )
        })?;
        Ok((node, health))
    }

    /// Connects whenever the node appears.
    pub fn open_patiently(&self, config: &Config) -> anyhow::Result<Subscriber> {
        config.bus.check_zenoh_config()?;
        Ok(Subscriber::lazy(&config.bus, self.connect.as_deref())?)
    }
}
