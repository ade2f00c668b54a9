//! ST's LPS25H and LPS22HB barometers.

use super::Step::{Keep, Pause, Write};
use super::*;
use crate::sensors::bus::read_bits;

const WHO_AM_I: u8 = 0x0F;
const STATUS: u8 = 0x27;
const PASCAL_PER_COUNT: f64 = 100.0 / 4096.0;

pub const LPS25H: Chip = Chip {
    name: "LPS25H",
    roles: &[Role::Baro],
    addresses: &[0x5C, 0x5D],
    identify: |link| Ok(link.byte(WHO_AM_I)? == 0xBD),
    driver: |_| {
        Driver::Polled(Box::new(Lps {
            // CTRL_REG2: no FIFO, no auto-zero. CTRL_REG1: on, 25 Hz, block update.
            control: [Write(0x21, 0x00), Keep(0x20, 0xC4)],
            burst: 0x80,
            celsius: |count| count / 480.0 + 42.5,
        }))
    },
    kin: Kin::None,
};

pub const LPS22HB: Chip = Chip {
    name: "LPS22HB",
    identify: |link| Ok(link.byte(WHO_AM_I)? == 0xB1),
    driver: |_| {
        Driver::Polled(Box::new(Lps {
            // CTRL_REG2: no FIFO, bursts advance. CTRL_REG1: 25 Hz, block update.
            control: [Write(0x11, 0x10), Keep(0x10, 0x32)],
            burst: 0x00,
            celsius: |count| count / 100.0,
        }))
    },
    ..LPS25H
};

struct Lps {
    control: [Step; 2],
    /// The bit in a register's number that makes a burst advance.
    burst: u8,
    celsius: fn(f64) -> f64,
}

impl Control for Lps {
    fn setup(&self) -> Vec<Step> {
        [&self.control[..], &[Pause(0.05)]].concat()
    }
}

impl Polled for Lps {
    fn pace(&self) -> Pace {
        Pace { interval: 0.042, age: 0.02, bits: read_bits(6) }
    }

    fn measure(&mut self, link: &mut Link) -> Result<Option<Sample>, Fault> {
        let [status, low, middle, high, cool, warm] = link.read(STATUS | self.burst)?;
        // The two chips swap the flags for pressure and temperature, which come together.
        if status & 0x03 == 0 {
            return Ok(None);
        }
        let pascal = f64::from(u32::from_le_bytes([low, middle, high, 0])) * PASCAL_PER_COUNT;
        Ok(Some(air_sample(pascal, (self.celsius)(i16::from_le_bytes([cool, warm]).into()))))
    }
}
