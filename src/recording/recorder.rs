//! Writes a recording in the format that its name asks for.

use super::destination::{Destination, failure};
use super::{csv, mcap};
use crate::health::Health;
use crate::ros::Frames;
use crate::sample::Sample;
use crate::state::State;
use anyhow::{Context, Result, bail};
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Bounds what a power loss takes with it.
const FLUSH_INTERVAL: Duration = Duration::from_millis(500);

/// How a file is to be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv { gzip: bool },
    Mcap,
}

impl Format {
    /// Goes by the extension. A name without one, such as `/dev/stdout`, gets CSV.
    pub fn of(path: &Path) -> Result<Self> {
        let extension =
            |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        match extension(path).as_str() {
            "" | "csv" | "txt" | "log" => Ok(Self::Csv { gzip: false }),
            "gz" if extension(&path.with_extension("")) != "mcap" => Ok(Self::Csv { gzip: true }),
            "mcap" => Ok(Self::Mcap),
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
    writer: Writer,
    flushed: Instant,
}

enum Writer {
    Csv(Box<csv::Writer>),
    Mcap(Box<mcap::Writer<File>>),
}

impl Recorder {
    /// Refuses a file with something in it, unless `overwrite`.
    pub fn create(path: &Path, overwrite: bool, frames: &Frames) -> Result<Self> {
        let format = Format::of(path)?;
        let destination = Destination::claim(path, overwrite)?;
        let file = destination.file()?;
        let writer = match format {
            Format::Csv { gzip } => Writer::Csv(csv::Writer::for_samples(file, gzip).into()),
            Format::Mcap => {
                Writer::Mcap(mcap::Writer::new(file, frames).with_context(|| failure(path))?.into())
            }
        };
        let mut recorder =
            Self { path: path.into(), file: destination.file()?, writer, flushed: Instant::now() };
        recorder.flush()?;
        destination.commit()?;
        Ok(recorder)
    }

    /// Takes a sample as it was read, and as the filters saw it.
    pub fn sample(&mut self, raw: &Sample, corrected: &Sample) -> Result<()> {
        match &mut self.writer {
            Writer::Csv(writer) => writer.sample(raw).map_err(Into::into),
            Writer::Mcap(writer) => writer.sample(raw, corrected),
        }
        .with_context(|| failure(&self.path))
    }

    /// Only MCAP holds states.
    pub fn state(&mut self, state: &State) -> Result<()> {
        let Writer::Mcap(writer) = &mut self.writer else { return Ok(()) };
        writer.state(state).with_context(|| failure(&self.path))
    }

    /// Only MCAP holds health.
    pub fn health(&mut self, health: &Health) -> Result<()> {
        let Writer::Mcap(writer) = &mut self.writer else { return Ok(()) };
        writer.health(health).with_context(|| failure(&self.path))
    }

    /// Call it often. The interval counts from the end of a flush, so that a slow disk still
    /// leaves time for writing.
    pub fn flush_if_due(&mut self) -> Result<()> {
        if self.flushed.elapsed() >= FLUSH_INTERVAL {
            self.flush()?;
            self.flushed = Instant::now();
        }
        Ok(())
    }

    /// Makes everything so far safe from a power loss.
    pub(super) fn flush(&mut self) -> Result<()> {
        let flushed = match &mut self.writer {
            Writer::Csv(writer) => writer.flush().map_err(Into::into),
            Writer::Mcap(writer) => writer.flush(),
        };
        flushed.and_then(|()| sync(&self.file)).with_context(|| failure(&self.path))
    }

    pub fn finish(self) -> Result<()> {
        let finished = match self.writer {
            Writer::Csv(writer) => writer.finish().map_err(Into::into),
            Writer::Mcap(writer) => writer.finish(),
        };
        finished.and_then(|()| sync(&self.file)).with_context(|| failure(&self.path))
    }
}

fn sync(file: &File) -> Result<()> {
    match file.sync_data() {
        // A pipe or a terminal has no disk behind it.
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        outcome => Ok(outcome?),
    }
}
