//! `imud echo`

use super::watch::Target;
use crate::node::config::Config;
use crate::node::logging::printable;
use crate::node::stop::Stop;
use std::io::{self, Write};
use std::time::Duration;

const TOPICS: [&str; 5] = ["state", "sample", "health", "input/velocity", "input/beacon"];

#[derive(clap::Args)]
pub struct Args {
    /// The topic, without the prefix
    #[arg(default_value = "state", value_parser = TOPICS)]
    topic: String,
    /// Ends after this many messages
    #[arg(long, short = 'n', value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args, config: &Config) -> anyhow::Result<()> {
    let stop = Stop::on_signals()?;
    let messages = args.target.open(config)?.stream(&args.topic, |bytes| {
        Some(printable(&String::from_utf8_lossy(bytes).replace(['\n', '\r', '\t'], " ")))
    })?;
    let mut remaining = args.count.unwrap_or(u64::MAX);
    while remaining > 0 && !stop.requested() {
        if let Some(message) = messages.next_within(Duration::from_millis(100)) {
            writeln!(io::stdout(), "{message}")?;
            remaining -= 1;
        }
    }
    Ok(())
}
