//! From a file's bytes to lines, and from lines to cells.

use crate::text;
use anyhow::{Result, bail};
use csv_core::ReadRecordResult;
use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};

/// The longest line, in bytes. The longest that imud writes has under 1000.
const LINE_LIMIT: usize = 1 << 16;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

type Bytes = Box<dyn Read>;

/// The lines of a text that may be gzipped, in UTF-16, cut off, and end its lines in any way.
pub struct Lines {
    input: BufReader<Bytes>,
    after_carriage_return: bool,
    is_put_back: bool,
    /// The current line, without its end.
    pub text: Vec<u8>,
    /// Of the current line, counted from 1.
    pub number: u64,
    /// The current line had a line end.
    pub ended: bool,
    /// The compressed stream stopped before its end.
    pub truncated: bool,
}

impl Lines {
    pub fn new(input: impl Read + 'static) -> Result<Self> {
        let (mut start, mut input) = peek(Box::new(input))?;
        if start == GZIP_MAGIC {
            (start, input) = peek(Box::new(flate2::read::MultiGzDecoder::new(input)))?;
        }
        let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new()
            .encoding(text::utf16(&start))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(input);
        Ok(Self {
            input: BufReader::with_capacity(LINE_LIMIT, Box::new(decoded)),
            after_carriage_return: false,
            is_put_back: false,
            text: Vec::new(),
            number: 0,
            ended: true,
            truncated: false,
        })
    }

    /// Makes the current line the next one too.
    pub fn put_back(&mut self) {
        self.is_put_back = true;
    }

    /// Moves to the next line; false at the end.
    pub fn advance(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.is_put_back) {
            return Ok(true);
        }
        self.text.clear();
        let number = self.number + 1;
        let mut ended = false;
        while !ended && !self.truncated {
            let available = match self.input.fill_buf() {
                Ok([]) => break,
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    self.truncated = true;
                    break;
                }
                Err(error) => bail!("line {number}: cannot read on: {error}"),
            };
            if std::mem::take(&mut self.after_carriage_return) && available[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(available.len());
            if self.text.len() + length > LINE_LIMIT {
                bail!("line {number} is longer than the limit of 64 KiB; is this a recording?");
            }
            self.text.extend_from_slice(&available[..length]);
            self.after_carriage_return = available.get(length) == Some(&b'\r');
            ended = end.is_some();
            self.input.consume(length + usize::from(ended));
        }
        let found = ended || !self.text.is_empty();
        if found {
            (self.number, self.ended) = (number, ended);
        }
        Ok(found)
    }
}

/// The first two bytes, and the whole stream again.
fn peek(mut input: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(io::Cursor::new(start).chain(input))))
}

/// The cells of one row, which quotes may carry over several lines.
pub struct Cells {
    parser: csv_core::Reader,
    bytes: Vec<u8>,
    filled: usize,
    ends: Vec<usize>,
    count: usize,
}

impl Cells {
    pub fn new(delimiter: u8) -> Self {
        Self {
            parser: csv_core::ReaderBuilder::new().delimiter(delimiter).build(),
            bytes: vec![0; LINE_LIMIT + 1],
            filled: 0,
            ends: vec![0; LINE_LIMIT + 2],
            count: 0,
        }
    }

    /// Starts a row with a line that is not empty. False if it ends inside quotes.
    pub fn split(&mut self, line: &[u8]) -> Result<bool> {
        (self.filled, self.count) = (0, 0);
        self.carry_on(line)
    }

    /// Adds a line to a row that ended inside quotes.
    pub fn carry_on(&mut self, line: &[u8]) -> Result<bool> {
        // The parser takes empty input for the end of the file.
        for input in [line, b"\n"].into_iter().filter(|input| !input.is_empty()) {
            let (bytes, ends) = (&mut self.bytes[self.filled..], &mut self.ends[self.count..]);
            let (outcome, _, filled, count) = self.parser.read_record(input, bytes, ends);
            (self.filled, self.count) = (self.filled + filled, self.count + count);
            match outcome {
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::Record => return Ok(true),
                _ => bail!("a quote is not closed within the limit of 64 KiB"),
            }
        }
        Ok(false)
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// Without padding; empty beyond the end of the row.
    pub fn get(&self, index: usize) -> Cow<'_, str> {
        if index >= self.count {
            return "".into();
        }
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        // Quotes after padding are none to the parser.
        let is_padding = |character: char| character.is_whitespace() || character == '"';
        match text::decode(&self.bytes[start..self.ends[index]]) {
            Cow::Borrowed(cell) => cell.trim_matches(is_padding).into(),
            Cow::Owned(cell) => cell.trim_matches(is_padding).to_owned().into(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.count).map(|index| self.get(index))
    }
}

/// A cell as an error message shows it: short, and harmless to a terminal.
pub fn shown(cell: &str) -> String {
    const LONGEST: usize = 40;
    let start: String = cell.chars().take(LONGEST).collect();
    format!("`{}{}`", start.escape_debug(), if start.len() < cell.len() { "…" } else { "" })
}
