//! `imud view`: serves the live page for a node here or elsewhere.

use super::watch::Target;
use crate::node::{config::Config, stop::Stop};
use crate::view;
use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Args {
    /// Where to serve the page; 0.0.0.0:7451 shows it to the whole network [default: view.listen]
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = view::parse_address)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args, config: &Config) -> anyhow::Result<()> {
    let stop = Stop::on_signals()?;
    start(args.listen, &args.target, config)?;
    while !stop.wait(Duration::from_secs(3600)) {}
    Ok(())
}

/// Serves the page in the background, and prints its address.
pub fn start(listen: Option<SocketAddr>, target: &Target, config: &Config) -> anyhow::Result<()> {
    let address = listen.map_or_else(|| config.view.address(), Ok)?;
    let url = view::serve(address, target.open_patiently(config)?)?;
    Ok(writeln!(std::io::stdout(), "The live page is at {url}")?)
}
