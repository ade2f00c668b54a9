//! The records of a file, in order and in bounded memory.
//!
//! The `mcap` crate's readers either trust a chunk before they check it or give up all of a chunk
//! that is cut short. This one checks whole chunks first, and keeps what there is of the last.

use anyhow::{Result, bail, ensure};
use flate2::Crc;
use mcap::MAGIC;
use mcap::records::op;
use std::io::{self, BufRead, Read};
use std::ops::Range;

/// Our chunks are 1 MiB.
const RECORD_LIMIT: u64 = 64 << 20;
/// An opcode and a 64-bit length.
const PREFIX: usize = 9;
/// Offsets within an uncompressed chunk's record.
const CHUNK_CRC: usize = PREFIX + 24;
const CHUNK_COMPRESSION: usize = CHUNK_CRC + 4;
const CHUNK_LENGTH: usize = CHUNK_COMPRESSION + 4;
const CHUNK_RECORDS: usize = CHUNK_LENGTH + 8;

/// How the data came to its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum End {
    Finished,
    CutOff,
}

pub(super) struct Records<R> {
    input: R,
    /// One top-level record, from byte `offset` of the file.
    buffer: Vec<u8>,
    offset: u64,
    /// The records in `buffer` that have not been handed out.
    unread: Range<usize>,
    /// Of everything before `buffer`.
    crc: Crc,
    pub end: Option<End>,
}

impl<R: BufRead> Records<R> {
    pub fn new(mut input: R) -> Result<Self> {
        let mut buffer = Vec::new();
        input.by_ref().take(MAGIC.len() as u64).read_to_end(&mut buffer)?;
        ensure!(MAGIC.starts_with(&buffer), "it is not an MCAP file");
        Ok(Self { input, buffer, offset: 0, unread: 0..0, crc: Crc::new(), end: None })
    }

    /// The next opcode and body, with chunks unpacked.
    pub fn next(&mut self) -> Result<Option<(u8, &[u8])>> {
        loop {
            let rest = &self.buffer[self.unread.clone()];
            let length = number::<8>(rest, 1).and_then(|length| usize::try_from(length).ok());
            if let Some(length) = length.filter(|length| *length <= rest.len() - PREFIX) {
                let body = self.unread.start + PREFIX;
                self.unread.start = body + length;
                return Ok(Some((self.buffer[body - PREFIX], &self.buffer[body..][..length])));
            }
            if self.end.is_some() {
                return Ok(None);
            }
            ensure!(rest.is_empty(), self.damage("a record runs past the end of its chunk"));
            self.load()?;
        }
    }

    /// How many bytes of the file have been read.
    pub fn position(&self) -> u64 {
        self.offset + self.buffer.len() as u64
    }

    /// Says where the record in hand starts.
    pub fn damage(&self, cause: &str) -> String {
        let offset = self.offset;
        format!("it is damaged at byte {offset}: {cause}; `mcap recover` may save the rest")
    }

    fn load(&mut self) -> Result<()> {
        self.crc.update(&self.buffer);
        self.offset = self.position();
        self.buffer.clear();
        self.unread = 0..0;
        self.fill(PREFIX as u64)?;
        let Some(length) = number::<8>(&self.buffer, 1) else { return self.cut_off() };
        let limit = RECORD_LIMIT >> 20;
        ensure!(
            length <= RECORD_LIMIT,
            self.damage(&format!("a record of {length} bytes is over the limit of {limit} MiB"))
        );
        if !self.fill(length)? {
            ensure!(!self.buffer.ends_with(MAGIC), self.damage("a record has a wrong length"));
            return self.cut_off();
        }
        match self.buffer[0] {
            0 => self.cut_off_or_damaged("no record starts there"),
            op::CHUNK => self.open_chunk(),
            op::DATA_END => {
                self.end = Some(End::Finished);
                if length == 4 && agrees(&self.crc, number::<4>(&self.buffer, PREFIX)) {
                    return Ok(());
                }
                self.cut_off_or_damaged("the checksum of all before it is wrong")
            }
            _ => {
                self.unread = 0..self.buffer.len();
                Ok(())
            }
        }
    }

    /// Whether the file had that many more bytes.
    fn fill(&mut self, count: u64) -> io::Result<bool> {
        Ok(self.input.by_ref().take(count).read_to_end(&mut self.buffer)? as u64 == count)
    }

    fn open_chunk(&mut self) -> Result<()> {
        let records = self.chunk_records()?;
        let mut crc = Crc::new();
        crc.update(&self.buffer[records.clone()]);
        if !agrees(&crc, number::<4>(&self.buffer, CHUNK_CRC)) {
            return self.cut_off_or_damaged("a chunk's checksum is wrong");
        }
        self.unread = records;
        Ok(())
    }

    /// As much of the chunk's contents as `buffer` holds.
    fn chunk_records(&self) -> Result<Range<usize>> {
        if number::<4>(&self.buffer, CHUNK_COMPRESSION).is_some_and(|name_length| name_length > 0) {
            bail!(
                "it is compressed, so imud did not write it; if it was made from one of \
                 imud's recordings, `mcap decompress` makes it readable again"
            );
        }
        let Some(length) = number::<8>(&self.buffer, CHUNK_LENGTH) else { return Ok(0..0) };
        let present = length.min((self.buffer.len() - CHUNK_RECORDS) as u64);
        Ok(CHUNK_RECORDS..CHUNK_RECORDS + present as usize)
    }

    /// After a power loss, the part of a file that never reached the disk can read as zeros.
    fn cut_off_or_damaged(&mut self, cause: &str) -> Result<()> {
        let more = self.input.by_ref().bytes().find(|byte| !matches!(byte, Ok(0))).transpose()?;
        ensure!(more.is_none() && self.buffer.ends_with(&[0]), self.damage(cause));
        self.cut_off()
    }

    fn cut_off(&mut self) -> Result<()> {
        self.end = Some(End::CutOff);
        let written = self.buffer.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
        self.buffer.truncate(written);
        if self.buffer.first() == Some(&op::CHUNK) {
            self.unread = self.chunk_records()?;
        }
        Ok(())
    }
}

/// A stored checksum of zero means that none was taken.
fn agrees(crc: &Crc, stored: Option<u64>) -> bool {
    stored.is_some_and(|stored| stored == 0 || stored == u64::from(crc.sum()))
}

/// The little-endian number of `BYTES` bytes at `offset`.
fn number<const BYTES: usize>(bytes: &[u8], offset: usize) -> Option<u64> {
    let digits = bytes.get(offset..)?.first_chunk::<BYTES>()?;
    Some(digits.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte)))
}
