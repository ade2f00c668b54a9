//! `imud config`

use crate::node::config::Config;
use std::io::{self, Write};

pub fn run(config: &Config) -> anyhow::Result<()> {
    // The files that the configuration names would stop the node too.
    config.bus.check_zenoh_config()?;
    config.calibration()?;
    write!(io::stdout(), "{}", toml::to_string(config)?)?;
    Ok(())
}
