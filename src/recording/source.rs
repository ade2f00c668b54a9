//! The samples in a stream of bytes, whichever format they turn out to be in.

use super::units::Quantity;
use super::{Units, csv, mcap};
use crate::sample::Sample;
use anyhow::{Result, ensure};
use std::io::{BufReader, Cursor, Read};

pub enum Source {
    Csv(Box<csv::Reader>),
    Mcap(mcap::Reader<BufReader<Box<dyn Read>>>),
}

impl Source {
    pub fn new(mut input: impl Read + 'static, units: &Units) -> Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(::mcap::MAGIC.len() as u64).read_to_end(&mut start)?;
        let is_mcap = start == ::mcap::MAGIC;
        let whole: Box<dyn Read> = Box::new(Cursor::new(start).chain(input));
        if !is_mcap {
            return Ok(Self::Csv(Box::new(csv::Reader::new(whole, units)?)));
        }
        ensure!(*units == Units::default(), "MCAP is always in imud's units; leave the units out");
        Ok(Self::Mcap(mcap::Reader::new(BufReader::new(whole))?))
    }

    /// What may be wrong with the header.
    pub fn doubts(&self) -> Vec<String> {
        match self {
            Self::Csv(reader) => reader.doubts().collect(),
            Self::Mcap(_) => Vec::new(),
        }
    }

    /// The quantities whose unit is only assumed.
    pub fn without_unit(&self) -> Vec<Quantity> {
        match self {
            Self::Csv(reader) => reader.without_unit(),
            Self::Mcap(_) => Vec::new(),
        }
    }

    /// Where the samples ended, if that was not a proper end.
    pub fn cut_at(&self) -> Option<String> {
        match self {
            Self::Csv(reader) => reader.cut_at().map(|line| format!("line {line}")),
            Self::Mcap(reader) => reader.cut_at().map(|byte| format!("byte {byte}")),
        }
    }
}

impl Iterator for Source {
    type Item = Result<Sample>;

    fn next(&mut self) -> Option<Self::Item> {
        match self {
            Self::Csv(reader) => reader.next(),
            Self::Mcap(reader) => reader.next(),
        }
    }
}
