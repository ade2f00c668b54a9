//! `imud run`

use crate::node::config::Config;
use crate::node::{Node, hardware::Hardware, stop::Stop};
use crate::recording::Recorder;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Args {
    /// Records from the first sample: .csv, .csv.gz, or .mcap with the state too
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Overwrites an existing recording
    #[arg(long, requires = "record")]
    force: bool,
}

impl Args {
    pub fn start(&self, config: &Config, hardware: Hardware) -> anyhow::Result<Node> {
        let create = |path| Recorder::create(path, self.force, &config.frames());
        Node::start(config, hardware, || self.record.as_deref().map(create).transpose())
    }
}

pub fn run(args: Args, config: &Config) -> anyhow::Result<()> {
    let stop = Stop::on_signals()?;
    let node = args.start(config, Hardware::real(config))?;
    stop.wait(Duration::MAX);
    node.stop()
}
