//! Writes a recording in the format that its name asks for.

use super::{Destination, csv};
use crate::sample::Sample;
use anyhow::{Context, Result, bail};
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// How a file is to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv { gzip: bool },
}

impl Format {
    /// Goes by the extension. A name without one, such as `/dev/stdout`, gets CSV.
    pub fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension.as_str() {
            "" | "csv" | "txt" | "log" => Ok(Self::Csv { gzip: false }),
            "gz" => Ok(Self::Csv { gzip: true }),
            _ => {
                bail!("{}: unknown format; end the name in .csv, .csv.gz or .mcap", path.display())
            }
        }
    }
}

/// A recording that is being made.
pub struct Recorder {
    path: PathBuf,
    file: File,
    writer: csv::Writer,
}

impl Recorder {
    /// Refuses a file with something in it, unless `overwrite`.
    pub fn create(path: &Path, overwrite: bool) -> Result<Self> {
        let Format::Csv { gzip } = Format::of(path)?;
        let destination = Destination::claim(path, overwrite, &[])?;
        let writer = csv::Writer::for_samples(destination.file()?, gzip);
        let mut recorder = Self { path: path.into(), file: destination.file()?, writer };
        recorder.flush()?;
        destination.commit()?;
        Ok(recorder)
    }

    /// Takes a sample as it was read, and as the filters saw it.
    pub fn sample(&mut self, raw: &Sample, _corrected: &Sample) -> Result<()> {
        self.writer.sample(raw).with_context(|| failure(&self.path))
    }

    /// Only MCAP holds states.
    pub fn state(&mut self, _state: &crate::state::State) -> Result<()> {
        Ok(())
    }

    /// Only MCAP holds health.
    pub fn health(&mut self, _health: &crate::health::Health) -> Result<()> {
        Ok(())
    }

    /// Makes everything so far safe from a power loss.
    pub fn flush(&mut self) -> Result<()> {
        self.writer.flush().and_then(|()| sync(&self.file)).with_context(|| failure(&self.path))
    }

    pub fn finish(self) -> Result<()> {
        self.writer.finish().and_then(|()| sync(&self.file)).with_context(|| failure(&self.path))
    }
}

fn failure(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn sync(file: &File) -> std::io::Result<()> {
    match file.sync_data() {
        // A pipe or a terminal has no disk behind it.
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        outcome => outcome,
    }
}
