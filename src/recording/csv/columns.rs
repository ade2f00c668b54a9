//! The columns of a recording.

use crate::sample::Row;
use std::fmt::Write;

/// Where a column's cell is kept in a [`Row`].
#[derive(Clone, Copy)]
pub enum Field {
    Time,
    Number(fn(&mut Row) -> &mut Option<f64>),
    BeaconId,
    Stamp,
}

pub struct Column {
    pub name: &'static str,
    pub field: Field,
}

macro_rules! numbers_and_the_rest {
    ($($name:ident),*) => {
        &[
            Column { name: "time", field: Field::Time },
            $(Column { name: stringify!($name), field: Field::Number(|row| &mut row.$name) },)*
            Column { name: "beacon_id", field: Field::BeaconId },
            Column { name: "stamp_ns", field: Field::Stamp },
        ]
    };
}

/// In the order in which they are written.
#[rustfmt::skip]
pub const COLUMNS: &[Column] = numbers_and_the_rest![
    gyro_x, gyro_y, gyro_z, accel_x, accel_y, accel_z, mag_x, mag_y, mag_z, pressure,
    lat, lon, alt, vel_e, vel_n, vel_u, h_acc, v_acc, speed_acc, utc, geoid_separation,
    temperature, gyro_clipped, wheel_speed, wheel_sigma, range, range_sigma, bearing, bearing_sigma
];

/// Columns that mean nothing without each other.
pub const GROUPS: [&[&str]; 4] = [
    &["gyro_x", "gyro_y", "gyro_z"],
    &["accel_x", "accel_y", "accel_z"],
    &["mag_x", "mag_y", "mag_z"],
    &["lat", "lon"],
];

/// Makes text into a cell that no spreadsheet splits, evaluates or takes for a number: punctuation
/// is percent-encoded, and an apostrophe goes before anything but a letter.
pub fn escape(text: &str) -> String {
    let mut cell = String::from(if text.starts_with(char::is_alphabetic) { "" } else { "'" });
    for character in text.chars() {
        if character.is_alphanumeric() || "-_.:".contains(character) {
            cell.push(character);
            continue;
        }
        for byte in character.encode_utf8(&mut [0; 4]).bytes() {
            let _ = write!(cell, "%{byte:02X}");
        }
    }
    cell
}

/// The inverse of [`escape`].
pub fn unescape(cell: &str) -> String {
    let encoded = cell.strip_prefix('\'').unwrap_or(cell);
    percent_encoding::percent_decode_str(encoded).decode_utf8().unwrap_or(encoded.into()).into()
}
