//! A driver for each family of chips. A new chip is a file here and a row in [`CHIPS`].
//!
//! Drivers never sleep and keep no time: they list their set-up as [`Step`]s, and turn registers
//! into SI units in the chip's own frame.

pub(super) mod adxl345;
pub(super) mod ak;
pub(super) mod bmp180;
pub(super) mod bmp280;
pub(super) mod hmc5883l;
pub(super) mod icm20948;
mod invensense;
pub(super) mod l3g;
pub(super) mod lps;
pub(super) mod lsm9ds1;
pub(super) mod mpu;
pub(super) mod qmc5883;

use super::bus::Link;
use super::fault::Fault;
use super::settings::Settings;
use crate::sample::Sample;

/// Every chip, in the order in which those that share an address are tried.
pub(super) const CHIPS: &[&Chip] = &[
    // An MPU holds factory data, which may be anything, where the others keep their identity.
    &mpu::MPU6050,
    &mpu::MPU6500,
    &mpu::MPU9250,
    &mpu::MPU9255,
    &l3g::L3G4200D,
    &l3g::L3GD20,
    &l3g::L3GD20H,
    &lsm9ds1::INERTIAL,
    &icm20948::ICM20948,
    &adxl345::ADXL345,
    &ak::AK8963,
    &ak::AK09916,
    &hmc5883l::HMC5883L,
    &lsm9ds1::COMPASS,
    &qmc5883::QMC5883L,
    &qmc5883::QMC5883P,
    &lps::LPS25H,
    &lps::LPS22HB,
    &bmp280::BMP280,
    &bmp280::BME280,
    &bmp180::BMP180,
];

/// What a chip is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Gyro,
    Accel,
    Mag,
    Baro,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Gyro, Self::Accel, Self::Mag, Self::Baro];

    /// Its name in the configuration and in `health`.
    pub fn key(self) -> &'static str {
        ["gyro", "accel", "mag", "baro"][self as usize]
    }

    pub fn noun(self) -> &'static str {
        ["gyro", "accelerometer", "compass", "barometer"][self as usize]
    }

    pub fn is_inertial(self) -> bool {
        matches!(self, Self::Gyro | Self::Accel)
    }
}

/// A kind of chip: how to find it, and how to drive it.
pub(super) struct Chip {
    pub name: &'static str,
    /// The first is the one it is looked for as.
    pub roles: &'static [Role],
    pub addresses: &'static [u8],
    /// Whether this chip is at the link's address. It must only read.
    pub identify: fn(&mut Link) -> Result<bool, Fault>,
    pub driver: fn(&Settings) -> Driver,
    pub kin: Kin,
}

/// How a chip is related to others.
#[derive(Clone, Copy)]
pub(super) enum Kin {
    None,
    /// Boards that carry it are often sold under this other chip's name.
    SoldAs(&'static str),
    /// It exists only in the package of one of these, which tell it from look-alikes.
    Inside(&'static [&'static str]),
}

impl PartialEq for Chip {
    fn eq(&self, other: &Self) -> bool {
        (self.name, self.roles) == (other.name, other.roles)
    }
}

/// One step of setting a chip up.
#[derive(Clone, Copy)]
pub(super) enum Step {
    /// Writes a value to a register.
    Write(u8, u8),
    /// The same, and it is read back now and then. The last of these in a set-up must differ from
    /// both zero and the register's value after a reset.
    Keep(u8, u8),
    /// A `Keep` that decides what a count means, and so is also read back when a reading jumps.
    Guard(u8, u8),
    /// Goes on only if a register holds a value, which is also read back now and then.
    Expect(u8, u8),
    /// Seconds to let pass.
    Pause(f64),
    /// Calls [`Control::load`].
    Load,
}

/// What all drivers can do.
pub(super) trait Control: Send {
    /// Everything that the driver relies on, from whatever state the chip was left in.
    fn setup(&self) -> Vec<Step>;

    /// Reads the factory calibration.
    fn load(&mut self, _link: &mut Link) -> Result<(), Fault> {
        Ok(())
    }

    /// Reads back the settings that a [`Step::Guard`] cannot reach.
    fn check(&self, _link: &mut Link) -> Result<(), Fault> {
        Ok(())
    }
}

/// A gyro or accelerometer: it queues every sample in a FIFO.
pub(super) trait Queued: Control {
    fn fifo(&self) -> Fifo;

    fn backlog(&mut self, link: &mut Link) -> Result<Backlog, Fault>;

    /// Appends the oldest `count` samples. After an error, those that were appended are good.
    fn drain(&mut self, link: &mut Link, count: usize, into: &mut Vec<Sample>)
    -> Result<(), Fault>;
}

#[derive(Clone, Copy)]
pub(super) struct Fifo {
    /// Nominal samples a second.
    pub rate: f64,
    /// Samples that it holds.
    pub capacity: usize,
    /// Seconds after set-up in which samples are not yet to be trusted.
    pub settling: f64,
    /// Bit times on the bus to fetch one sample by itself.
    pub bits: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Backlog {
    pub waiting: usize,
    /// Samples before those waiting may have been lost.
    pub overflowed: bool,
}

/// A compass or barometer: it holds only its latest measurement.
pub(super) trait Polled: Control {
    fn pace(&self) -> Pace;

    /// The measurement, if there is one that has not been given before.
    fn measure(&mut self, link: &mut Link) -> Result<Option<Sample>, Fault>;
}

#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// Seconds to leave between readings.
    pub interval: f64,
    /// Seconds by which a measurement precedes its reading, on average.
    pub age: f64,
    /// Bit times on the bus for one reading.
    pub bits: f64,
}

impl Pace {
    /// For a compass that runs at `rate`, well above the 50 Hz at which it is read.
    fn compass(rate: f64, bits: f64) -> Self {
        Self { interval: 0.017, age: 0.5 / rate, bits }
    }
}

pub(super) enum Driver {
    Queued(Box<dyn Queued>),
    Polled(Box<dyn Polled>),
}

impl Driver {
    /// Bit times a second that it needs of the bus.
    pub fn bus_load(&self) -> f64 {
        match self {
            Self::Queued(driver) => driver.fifo().bits * driver.fifo().rate,
            Self::Polled(driver) => driver.pace().bits / driver.pace().interval,
        }
    }
}

/// A count from here on is at the end of the range, which factory trim moves a little.
const END_STOP: u16 = 32_700;

/// One of a chip's ranges.
#[derive(Clone, Copy)]
struct Range {
    /// °/s, g or µT.
    limit: f64,
    /// The register's field, not yet shifted.
    code: u8,
    /// The same unit, per count.
    step: f64,
}

impl Range {
    const fn new(limit: f64, code: u8, step: f64) -> Self {
        Self { limit, code, step }
    }

    /// The narrowest of the ascending `ranges` that covers `wanted`, else the widest.
    fn covering<const N: usize>(ranges: [Self; N], wanted: f64) -> Self {
        ranges.into_iter().find(|range| range.limit >= wanted).unwrap_or(ranges[N - 1])
    }

    fn scale(self, counts: [i16; 3]) -> [f64; 3] {
        counts.map(|count| f64::from(count) * self.step)
    }

    fn gyro_sample(self, counts: [i16; 3]) -> Sample {
        Sample {
            gyro: Some(self.scale(counts).map(f64::to_radians)),
            gyro_clipped: counts.iter().any(|count| count.unsigned_abs() >= END_STOP),
            ..Sample::default()
        }
    }

    fn specific_force(self, counts: [i16; 3]) -> Option<[f64; 3]> {
        Some(self.scale(counts).map(|g| g * crate::geo::GRAVITY))
    }
}

fn field_sample(microtesla: [f64; 3]) -> Sample {
    Sample { mag: Some(microtesla), ..Sample::default() }
}

fn air_sample(pascal: f64, celsius: f64) -> Sample {
    Sample { pressure: Some(pascal), temperature: Some(celsius), ..Sample::default() }
}

/// The rate to ask of a chip: `imu.rate`, or if that is low a multiple, to be averaged down.
fn chip_rate(settings: &Settings) -> f64 {
    const LOWEST: f64 = 50.0;
    settings.rate * (LOWEST / settings.rate).ceil()
}

/// The index and value of that one of `rates` which is nearest to [`chip_rate`].
fn nearest_rate<const N: usize>(rates: [f64; N], settings: &Settings) -> (u8, f64) {
    let distance = |rate: f64| (rate / chip_rate(settings)).ln().abs();
    let nearest = (0..).zip(rates).min_by(|a, b| distance(a.1).total_cmp(&distance(b.1)));
    nearest.unwrap_or((0, rates[0]))
}

fn little_endian(bytes: &[u8]) -> [i16; 3] {
    [0, 2, 4].map(|at| i16::from_le_bytes([bytes[at], bytes[at + 1]]))
}

fn big_endian(bytes: &[u8]) -> [i16; 3] {
    little_endian(bytes).map(i16::swap_bytes)
}
