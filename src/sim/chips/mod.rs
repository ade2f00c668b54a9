//! Register-level models of the chips.
//!
//! They restate each number from the data sheets, so that a driver's typo cannot confirm itself.
//! Filters, temperature drift and all self-tests but the AK8963's are not modelled.

mod adxl345;
mod ak;
mod bosch;
mod hmc5883l;
mod invensense;
mod l3g;
mod lps;
mod lsm9ds1;
mod qmc5883;
mod strangers;

use super::device::{Device, Model};
use super::senses::{CELSIUS, Errors, Senses, Ticker};
use nalgebra::Vector3;
use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

pub(super) struct Kind {
    pub name: &'static str,
    pub address: u8,
    /// The chip's x, y and z, each in the board's frame.
    pub axes: [[i8; 3]; 3],
    pub power_on: fn() -> Box<dyn Model>,
}

const fn kind(name: &'static str, address: u8, power_on: fn() -> Box<dyn Model>) -> Kind {
    Kind { name, address, axes: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], power_on }
}

pub(super) const KINDS: &[Kind] = &[
    kind("l3g4200d", 0x69, || Box::new(l3g::L3g::new(0xD3))),
    kind("l3gd20", 0x6B, || Box::new(l3g::L3g::new(0xD4))),
    kind("l3gd20h", 0x6B, || Box::new(l3g::L3g::new(0xD7))),
    kind("adxl345", 0x53, || Box::new(adxl345::Adxl345::new())),
    kind("hmc5883l", 0x1E, || Box::new(hmc5883l::Hmc5883l::new())),
    kind("qmc5883l", 0x0D, || Box::new(qmc5883::Qmc5883::new(&qmc5883::L))),
    kind("qmc5883p", 0x2C, || Box::new(qmc5883::Qmc5883::new(&qmc5883::P))),
    kind("bmp180", 0x77, || Box::new(bosch::Bmp180::new())),
    kind("bmp280", 0x76, || Box::new(bosch::Bmp280::new(0x58))),
    kind("bme280", 0x76, || Box::new(bosch::Bmp280::new(0x60))),
    kind("mpu6050", 0x68, || Box::new(invensense::Mpu::new(0x68))),
    kind("mpu6500", 0x68, || Box::new(invensense::Mpu::new(0x70))),
    kind("mpu9250", 0x68, || Box::new(invensense::Mpu::new(0x71))),
    kind("mpu9255", 0x68, || Box::new(invensense::Mpu::new(0x73))),
    kind("icm20948", 0x68, || Box::new(invensense::Icm20948::new())),
    Kind {
        axes: [[0, 1, 0], [1, 0, 0], [0, 0, -1]],
        ..kind("ak8963", 0x0C, || Box::new(ak::Ak::new(&ak::AK8963)))
    },
    Kind {
        axes: [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
        ..kind("ak09916", 0x0C, || Box::new(ak::Ak::new(&ak::AK09916)))
    },
    Kind {
        axes: [[1, 0, 0], [0, -1, 0], [0, 0, 1]],
        ..kind("lsm9ds1", 0x6A, || Box::new(lsm9ds1::Inertial::new()))
    },
    Kind {
        axes: [[-1, 0, 0], [0, -1, 0], [0, 0, 1]],
        ..kind("lsm9ds1-mag", 0x1C, || Box::new(lsm9ds1::Compass::new()))
    },
    kind("lps25h", 0x5C, || Box::new(lps::Lps::new(0xBD))),
    kind("lps22hb", 0x5C, || Box::new(lps::Lps::new(0xB1))),
    kind("ds3231", 0x68, || Box::new(strangers::Memory::new(19))),
    kind("ds1307", 0x68, || Box::new(strangers::Memory::new(64))),
    kind("eeprom", 0x53, || Box::new(strangers::Memory::new(256))),
    kind("ad5245", 0x2C, || Box::new(strangers::Memory::holding(0x80))),
    kind("tca9548a", 0x77, || Box::new(strangers::Switch::default())),
];

/// The typical offset of a gyro, °/s, and of a compass far from iron, µT.
const GYRO_OFFSET: f64 = 2.0;
const COMPASS_OFFSET: f64 = 1.0;
/// The same of a barometer, Pa.
const BAROMETER_OFFSET: f64 = 100.0;

struct Registers([u8; 256]);

impl Registers {
    /// Zeros but for the given registers.
    fn with(values: &[(u8, u8)]) -> Self {
        let mut registers = Self([0; 256]);
        values.iter().for_each(|&(register, value)| registers[register] = value);
        registers
    }

    fn put(&mut self, first: u8, bytes: &[u8]) {
        self.0[first.into()..][..bytes.len()].copy_from_slice(bytes);
    }

    /// Bits `high` down to `low` of a register.
    fn field(&self, register: u8, high: u8, low: u8) -> usize {
        (usize::from(self[register]) & ((2 << high) - 1)) >> low
    }

    /// The signed number in a register and the next, low byte first.
    fn word(&self, low: u8) -> f64 {
        i16::from_le_bytes([self[low], self[low + 1]]).into()
    }

    fn bit(&self, register: u8, bit: u8) -> bool {
        self.field(register, bit, bit) == 1
    }
}

impl Index<u8> for Registers {
    type Output = u8;

    fn index(&self, register: u8) -> &u8 {
        &self.0[usize::from(register)]
    }
}

impl IndexMut<u8> for Registers {
    fn index_mut(&mut self, register: u8) -> &mut u8 {
        &mut self.0[usize::from(register)]
    }
}

/// Rounds to counts, which stop at the ends of 16 bits, and lays them out with `order`.
fn pack(counts: Vector3<f64>, order: fn(i16) -> [u8; 2]) -> [u8; 6] {
    let [[a, b], [c, d], [e, f]] = [0, 1, 2].map(|axis| order(counts[axis].round() as i16));
    [a, b, c, d, e, f]
}

/// Queues `item`; a full queue loses its oldest.
fn stream<T>(fifo: &mut VecDeque<T>, capacity: usize, item: T) {
    if fifo.len() >= capacity {
        fifo.pop_front();
    }
    fifo.push_back(item);
}

/// On some of ST's chips a burst advances only if the top bit of the register's number is set.
fn after_if_flagged(pointer: u8) -> u8 {
    if pointer & 0x80 == 0 { pointer } else { pointer.wrapping_add(1) | 0x80 }
}
