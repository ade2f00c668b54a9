//! A serial port that finds the receiver's baud rate by listening. Nothing is ever sent.
//!
//! The `serialport` crate is not used: it needs write access, and refuses a device that is no
//! terminal.

use super::link::{Link, READ_TIMEOUT};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags};
use rustix::termios::{self, ControlModes, InputModes, OptionalActions};
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

/// The rates that receivers come set to, commonest first.
const RATES: [u32; 9] = [9600, 115_200, 38_400, 4800, 57_600, 19_200, 230_400, 460_800, 921_600];
/// Long enough to hear a receiver that speaks once a second, s.
const DWELL: f64 = 1.2;
/// This many bytes, over this many seconds, with no message among them mean a wrong rate.
const NOISE_BYTES: usize = 200;
const NOISE_TIME: f64 = 0.15;
/// A rate that has worked is left only after this long with nothing but noise, s.
const LOYALTY: f64 = 1.2;

pub struct Port {
    file: File,
    /// `None` for a device that has no speed, such as the kernel's `/dev/gnss0`.
    baud: Option<u32>,
    search: Option<Search>,
}

impl Port {
    /// Opens the port at `baud`, or else starts to search.
    pub fn open(path: &Path, baud: Option<u32>) -> io::Result<Self> {
        let flags = OFlags::RDONLY | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
        let kind = file.metadata()?.file_type();
        if kind.is_file() || kind.is_dir() {
            return Err(io::Error::new(ErrorKind::InvalidInput, "it is not a serial device"));
        }
        // Two readers would each get half of the bytes.
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(ErrorKind::ResourceBusy.into());
        }
        let mut port = Self { file, baud: None, search: None };
        if termios::isatty(&port.file) {
            port.configure(baud.unwrap_or(RATES[0]))?;
            port.search = baud.is_none().then(Search::default);
        }
        Ok(port)
    }

    /// Raw bytes: 8 bits, no parity, one stop bit, no flow control.
    fn configure(&mut self, baud: u32) -> io::Result<()> {
        let mut settings = termios::tcgetattr(&self.file)?;
        settings.make_raw();
        settings.control_modes |= ControlModes::CREAD | ControlModes::CLOCAL;
        settings.control_modes -= ControlModes::CSTOPB | ControlModes::CRTSCTS;
        // Framing errors must come through as bytes: they are how a wrong rate shows.
        settings.input_modes -= InputModes::IGNPAR | InputModes::IXOFF;
        settings.set_speed(baud)?;
        termios::tcsetattr(&self.file, OptionalActions::Now, &settings)?;
        self.baud = Some(baud);
        Ok(())
    }
}

impl Read for Port {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let timeout = READ_TIMEOUT.try_into().map_err(io::Error::other)?;
        match poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&timeout))? {
            0 => Err(ErrorKind::TimedOut.into()),
            _ => self.file.read(buffer),
        }
    }
}

impl Link for Port {
    fn adapt(&mut self, now: f64, bytes: usize, understood: bool) -> io::Result<()> {
        match self.search.as_mut().and_then(|search| search.observe(now, bytes, understood)) {
            Some(baud) => self.configure(baud),
            None => Ok(()),
        }
    }

    fn baud(&self) -> Option<u32> {
        self.baud
    }
}

/// Decides when to try another rate.
#[derive(Default)]
struct Search {
    /// Into [`RATES`].
    index: usize,
    /// When this rate was set.
    since: Option<f64>,
    /// A message has been understood at this rate.
    proven: bool,
    /// The previous rate brought no byte at all.
    was_silent: bool,
    /// When the first byte since the last message came, and how many have come.
    noise: Option<(f64, usize)>,
}

impl Search {
    /// The rate to change to, if it is time.
    fn observe(&mut self, now: f64, bytes: usize, understood: bool) -> Option<u32> {
        let dwelt = now - *self.since.get_or_insert(now);
        if understood {
            (self.proven, self.noise) = (true, None);
        } else if bytes > 0 {
            self.noise.get_or_insert((now, 0)).1 += bytes;
        }
        let patience = if self.proven { LOYALTY } else { NOISE_TIME };
        // Only fresh noise counts: a receiver that has merely gone quiet keeps its rate.
        let noisy = (bytes > 0 || !self.proven)
            && self
                .noise
                .is_some_and(|(from, count)| count >= NOISE_BYTES && now - from >= patience);
        if !noisy && (self.proven || dwelt < DWELL) {
            return None;
        }
        // A receiver that has just appeared, or been reset, is most likely at a common rate.
        let afresh = self.proven || self.was_silent && self.noise.is_some();
        let index = if afresh && self.index != 0 { 0 } else { (self.index + 1) % RATES.len() };
        *self =
            Self { index, since: Some(now), was_silent: self.noise.is_none(), ..Self::default() };
        Some(RATES[index])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Listens for `seconds` to a receiver that speaks for the first 0.4 s of each second, and
    /// gives the time until it was first understood.
    fn listen(search: &mut Search, now: &mut f64, baud: Option<u32>, seconds: f64) -> Option<f64> {
        let (start, mut understood_after) = (*now, None);
        while *now < start + seconds {
            *now += 0.05;
            let speaking = baud.is_some() && now.fract() < 0.4;
            let understood = speaking && baud == Some(RATES[search.index]);
            understood_after = understood_after.or(understood.then_some(*now - start));
            search.observe(*now, if speaking { 70 } else { 0 }, understood);
        }
        understood_after
    }

    #[test]
    fn every_rate_is_found_and_kept() {
        for baud in RATES {
            let mut search = Search::default();
            let delay = listen(&mut search, &mut 0.0, Some(baud), 30.0).unwrap();
            assert!(delay < if RATES[..3].contains(&baud) { 1.5 } else { 6.0 }, "{baud}: {delay}");
            assert_eq!(RATES[search.index], baud);
        }
    }

    #[test]
    fn a_receiver_that_appears_late_is_found_within_three_seconds() {
        for silence in 1..20 {
            for &baud in &RATES[..3] {
                let (mut search, mut now) = (Search::default(), 0.0);
                listen(&mut search, &mut now, None, silence.into());
                assert!(
                    listen(&mut search, &mut now, Some(baud), 3.0).is_some(),
                    "{silence} {baud}"
                );
            }
        }
    }

    #[test]
    fn silence_keeps_a_proven_rate_and_noise_ends_it() {
        let (mut search, mut now) = (Search::default(), 0.0);
        listen(&mut search, &mut now, Some(57_600), 10.0);
        listen(&mut search, &mut now, None, 60.0);
        assert_eq!(RATES[search.index], 57_600);
        assert!(listen(&mut search, &mut now, Some(9600), 3.0).is_some());
    }
}
