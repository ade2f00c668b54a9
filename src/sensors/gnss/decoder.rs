//! Bytes in, fixes out, with no I/O.

use super::epoch::Epochs;
use super::frame::{Frame, Lines, Packets, Sentences};
use super::message::{Message, Solution};
use super::{gpsd, nmea, ubx};

/// The default reads a receiver's own output: NMEA, UBX or both.
#[derive(Default)]
pub struct Decoder {
    sentences: Sentences,
    packets: Packets,
    /// Replaces both scanners when the bytes come from gpsd.
    lines: Option<Lines>,
    epochs: Epochs,
    counts: Counts,
}

/// Messages seen so far.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub nmea: u64,
    pub ubx: u64,
    pub gpsd: u64,
    /// Those of the above that give a position or say that there is none.
    pub positions: u64,
    /// Those in which gpsd says that its receiver is gone.
    pub departures: u64,
    /// Messages that were cut short or had a wrong checksum.
    pub damaged: u64,
}

impl Counts {
    pub fn good(&self) -> u64 {
        self.nmea + self.ubx + self.gpsd
    }

    pub fn protocol(&self) -> Option<&'static str> {
        match (self.nmea, self.ubx, self.gpsd) {
            (0, 0, 0) => None,
            (_, _, 1..) => Some("gpsd"),
            (_, 0, _) => Some("NMEA"),
            (0, _, _) => Some("UBX"),
            _ => Some("NMEA and UBX"),
        }
    }
}

impl Decoder {
    /// A decoder of gpsd's JSON reports.
    pub fn for_gpsd() -> Self {
        Self { lines: Some(Lines::default()), ..Self::default() }
    }

    /// Takes bytes that arrived at `now`, and appends the fixes that they complete.
    ///
    /// Call it with no bytes when a read times out, so that an unfinished epoch is not held back.
    pub fn feed(&mut self, bytes: &[u8], now: f64, out: &mut Vec<Solution>) {
        if bytes.is_empty() {
            self.epochs.idle(now, out);
        }
        for &byte in bytes {
            for (message, started) in self.scan(byte, now).into_iter().flatten() {
                self.counts.positions += u64::from(matches!(message, Message::Position(_)));
                self.counts.departures += u64::from(message == Message::Departure);
                self.epochs.add(message, started, now, out);
            }
        }
    }

    /// Appends the last fix, at the end of the stream.
    pub fn finish(&mut self, out: &mut Vec<Solution>) {
        self.epochs.flush(out);
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub(super) fn epochs(&self) -> &Epochs {
        &self.epochs
    }

    /// The messages that end with this byte, and when each began.
    fn scan(&mut self, byte: u8, now: f64) -> [Option<(Message, f64)>; 2] {
        let Counts { nmea, ubx, gpsd, damaged, .. } = &mut self.counts;
        if let Some(lines) = &mut self.lines {
            return [read(lines.push(byte, now), gpsd::parse, gpsd, damaged), None];
        }
        let packet = |payload: Option<_>| Some(payload.as_ref().map_or(Message::Other, ubx::parse));
        [
            read(self.sentences.push(byte, now), |text| Some(nmea::parse(text)), nmea, damaged),
            read(self.packets.push(byte, now), packet, ubx, damaged),
        ]
    }
}

/// Parses a frame, and counts it as good or damaged.
fn read<T>(
    frame: Option<Frame<T>>,
    parse: impl FnOnce(T) -> Option<Message>,
    good: &mut u64,
    damaged: &mut u64,
) -> Option<(Message, f64)> {
    let message = match frame? {
        Frame::Good { content, started } => parse(content).map(|message| (message, started)),
        Frame::Damaged => None,
    };
    *(if message.is_some() { good } else { damaged }) += 1;
    message
}
