//! Reads a recording of any format as a stream of samples.

use super::Units;
use super::source::Source;
use super::unit_check::UnitCheck;
use crate::sample::Sample;
use anyhow::{Context, Result, bail};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// So many samples are read ahead at the start, to find what is wrong before there is any result.
const LOOKAHEAD: usize = 4000;
/// An intact file may end in this many zero bytes: the top of the length that ends gzip.
const NATURAL_ZEROS: u64 = 3;

/// The samples of a recording, in the file's order. It ends after its first error.
pub struct Reader {
    path: PathBuf,
    units: Units,
    /// Shares its offset with the handle that `source` reads from.
    file: File,
    size: Option<u64>,
    ahead: std::vec::IntoIter<Sample>,
    source: Option<Source>,
    check: UnitCheck,
}

impl Reader {
    /// Tells the format by the contents, so `path` may have any name, or be a pipe.
    pub fn open(path: &Path, units: &Units) -> Result<Self> {
        let file = File::open(path)
            .with_context(|| format!("cannot open the recording {}", path.display()))?;
        let reader = Self::start(path, file, units).with_context(|| path.display().to_string())?;
        for doubt in reader.source.iter().flat_map(Source::doubts) {
            log::warn!("{}: {doubt}", path.display());
        }
        Ok(reader)
    }

    fn start(path: &Path, file: File, units: &Units) -> Result<Self> {
        let size = written_size(&file)?;
        let bytes = file.try_clone()?.take(size.unwrap_or(u64::MAX));
        let mut source = Source::new(bytes, units)?;
        let mut check = UnitCheck::new(source.without_unit());
        let ahead: Vec<Sample> = source.by_ref().take(LOOKAHEAD).collect::<Result<_>>()?;
        if ahead.is_empty() {
            bail!("there are no samples below the header");
        }
        check.start(&ahead)?;
        let (path, units, ahead) = (path.into(), *units, ahead.into_iter());
        Ok(Self { path, units, file, size, ahead, source: Some(source), check })
    }

    /// The share of the file that has been read, from 0 to 1; unknown for a pipe.
    pub fn progress(&self) -> Option<f64> {
        Some((&self.file).stream_position().ok()? as f64 / self.size? as f64)
    }

    /// Whether there is a gyro sample anywhere, asked before reading. That takes a second pass if
    /// there is none near the start; of a pipe, only the start is known.
    pub fn has_gyro(&self) -> Result<bool> {
        if self.ahead.as_slice().iter().any(|sample| sample.gyro.is_some()) {
            return Ok(true);
        }
        let Some(size) = self.size else { return Ok(false) };
        let again = Source::new(File::open(&self.path)?.take(size), &self.units)?;
        Ok(again.map_while(Result::ok).any(|sample| sample.gyro.is_some()))
    }

    fn read(&mut self) -> Result<Option<Sample>> {
        let Some(mut source) = self.source.take() else { return Ok(None) };
        let Some(sample) = source.next().transpose()? else {
            if let Some(place) = source.cut_at() {
                log::warn!("{}: cut short at {place}; read up to there", self.path.display());
            }
            return Ok(None);
        };
        self.check.push(&sample)?;
        self.source = Some(source);
        Ok(Some(sample))
    }
}

impl Iterator for Reader {
    type Item = Result<Sample>;

    fn next(&mut self) -> Option<Self::Item> {
        let early = self.ahead.next().map(Ok);
        early.or_else(|| self.read().with_context(|| self.path.display().to_string()).transpose())
    }
}

/// The length of a regular file, less the zeros that a power loss leaves where the file had grown
/// but its data had not reached the disk. A decompressor would make rows out of them.
fn written_size(file: &File) -> io::Result<Option<u64>> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Ok(None);
    }
    let mut buffer = vec![0; 1 << 16];
    let mut end = metadata.len();
    while end > 0 {
        let start = end.saturating_sub(buffer.len() as u64);
        let block = &mut buffer[..(end - start) as usize];
        file.read_exact_at(block, start)?;
        if let Some(last) = block.iter().rposition(|&byte| byte != 0) {
            end = start + last as u64 + 1;
            break;
        }
        end = start;
    }
    Ok(Some(if metadata.len() - end > NATURAL_ZEROS { end } else { metadata.len() }))
}
