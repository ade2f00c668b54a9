//! The raw samples of a file, in the order in which the estimator had them.

use super::SAMPLE_TOPIC;
use super::records::{End, Records};
use crate::ros::cdr;
use crate::sample::Sample;
use anyhow::{Result, bail, ensure};
use mcap::records::{Record, op};
use std::io::BufRead;

/// Ends after its first error.
pub(crate) struct Reader<R> {
    records: Records<R>,
    sample_channel: Option<u16>,
    done: bool,
}

impl<R: BufRead> Reader<R> {
    pub fn new(input: R) -> Result<Self> {
        Ok(Self { records: Records::new(input)?, sample_channel: None, done: false })
    }

    /// Once all samples are read: the byte at which they ended, if the file was never finished.
    pub fn cut_at(&self) -> Option<u64> {
        (self.records.end == Some(End::CutOff)).then(|| self.records.position())
    }

    fn read(&mut self) -> Result<Option<Sample>> {
        while let Some((opcode, body)) = self.records.next()? {
            let is_sample =
                self.sample_channel.is_some_and(|id| body.starts_with(&id.to_le_bytes()));
            if !(opcode == op::CHANNEL || opcode == op::MESSAGE && is_sample) {
                continue;
            }
            match mcap::parse_record(opcode, body) {
                Ok(Record::Channel(channel)) if channel.topic == SAMPLE_TOPIC => {
                    self.sample_channel = Some(channel.id);
                }
                Ok(Record::Message { data, .. }) => match cdr::decode(&data) {
                    Ok(sample) => return Ok(Some(sample)),
                    Err(_) => bail!(self.records.damage("a sample cannot be read")),
                },
                Ok(_) => {}
                Err(_) => bail!(self.records.damage("a record cannot be read")),
            }
        }
        ensure!(
            self.sample_channel.is_some() || self.cut_at().is_none(),
            "it is cut off before its first sample"
        );
        ensure!(
            self.sample_channel.is_some(),
            "it has no {SAMPLE_TOPIC} topic: imud reads only the MCAP files that it wrote, \
             so convert this one to CSV"
        );
        Ok(None)
    }
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Result<Sample>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.done {
            return None;
        }
        let item = self.read().transpose();
        self.done = !matches!(item, Some(Ok(_)));
        item
    }
}
