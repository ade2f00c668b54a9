//! `imud manual`

use super::Cli;
use anyhow::Context;
use clap_complete::Shell;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// An existing folder to write them to
    folder: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let write = || -> std::io::Result<()> {
        clap_mangen::generate_to(Cli::grammar(), &args.folder)?;
        for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
            clap_complete::generate_to(shell, &mut Cli::grammar(), "imud", &args.folder)?;
        }
        Ok(())
    };
    write().with_context(|| format!("cannot write to {}", args.folder.display()))
}
