//! NMEA 0183 sentences from any talker.
//!
//! The `nmea` crate (0.8) cannot do this job: it refuses a whole sentence for one odd field that
//! we don't use (a magnetic variation with no direction), for a leap second, or for being over 102
//! bytes, and it rounds heights to `f32`. Here a field that is empty or odd costs only itself.

use super::message::{Errors, Message, Position, Solution, content, midnight, positive};
use crate::sample::Fix;

/// One knot, m/s.
pub const KNOT: f64 = 1852.0 / 3600.0;
/// The error of one range, m, with no corrections; with broadcast ones; with RTK, float and fixed.
pub const RANGE_ERROR: f64 = 3.0;
const RANGE_ERROR_DIFFERENTIAL: f64 = 2.0;
const RANGE_ERROR_FLOAT: f64 = 0.5;
const RANGE_ERROR_FIXED: f64 = 0.03;

/// Reads the text between `$` and `*`.
pub fn parse(sentence: &str) -> Message {
    let fields = Fields(sentence);
    // Proprietary sentences start with P, and Garmin has one called PGRMC.
    let kind = fields.text(0).get(2..).filter(|_| !sentence.starts_with('P'));
    match kind {
        Some("RMC") => Some(Message::Position(recommended_minimum(fields))),
        Some("GGA") => Some(Message::Position(fix_data(fields, quality(fields.text(6)), 11))),
        Some("GNS") => Some(Message::Position(fix_data(fields, best_mode(fields.text(6)), 10))),
        Some("VTG") => velocity(fields),
        Some("GSA") => Some(dilution(fields)),
        Some("GST") => errors(fields),
        Some("ZDA") => date(fields),
        _ => None,
    }
    .unwrap_or(Message::Other)
}

/// RMC: time, status, place (4), knots, track, date, variation (2), mode.
fn recommended_minimum(fields: Fields) -> Position {
    let valid = matches!(fields.text(2), "A" | "D") && measured(fields.text(12));
    let time_of_day = fields.time_of_day(1);
    let solution =
        fields.place(3).filter(|_| valid).zip(time_of_day).map(|(place, time)| Solution {
            fix: Fix { utc: fields.short_date(9).map(|midnight| midnight + time), ..place },
            speed: fields.number(7).map(|knots| knots * KNOT),
            track: fields.number(8),
            ..Solution::default()
        });
    let content = content::VELOCITY | content::DATE;
    Position { time_of_day, solution, content, ..Position::default() }
}

/// GGA and GNS: time, place (4), quality, satellites, dilution, height; later the geoid's height.
fn fix_data(fields: Fields, range_error: Option<f64>, separation: usize) -> Position {
    let time_of_day = fields.time_of_day(1);
    let place = fields.place(2).filter(|_| range_error.is_some() && time_of_day.is_some());
    let solution = place.map(|place| Solution {
        fix: Fix { alt: fields.number(9), geoid_separation: fields.number(separation), ..place },
        ..Solution::default()
    });
    Position {
        time_of_day,
        solution,
        content: content::HEIGHT,
        dilution: positive(fields.number(8)),
        range_error,
        flat: fields.number(7) == Some(3.0),
    }
}

/// The range error for GGA's quality. Void (0), dead reckoning (6) and typed in (7) have none.
fn quality(digit: &str) -> Option<f64> {
    match digit.parse::<u8>().ok()? {
        1 | 3 | 8 => Some(RANGE_ERROR),
        2 | 9 => Some(RANGE_ERROR_DIFFERENTIAL),
        4 => Some(RANGE_ERROR_FIXED),
        5 => Some(RANGE_ERROR_FLOAT),
        _ => None,
    }
}

/// The same for GNS, which has a letter for each constellation.
fn best_mode(letters: &str) -> Option<f64> {
    let range_error = |letter| match letter {
        'A' | 'P' | 'S' => Some(RANGE_ERROR),
        'D' => Some(RANGE_ERROR_DIFFERENTIAL),
        'R' => Some(RANGE_ERROR_FIXED),
        'F' => Some(RANGE_ERROR_FLOAT),
        _ => None,
    };
    letters.chars().filter_map(range_error).reduce(f64::min)
}

/// Receivers before NMEA 2.3 send no mode.
fn measured(mode: &str) -> bool {
    mode.is_empty() || best_mode(mode).is_some()
}

/// VTG: track, T, magnetic track, M, knots, N, km/h, K, mode.
fn velocity(fields: Fields) -> Option<Message> {
    let speed = fields.number(5).map(|knots| knots * KNOT);
    (fields.text(6) == "N" && measured(fields.text(9)))
        .then_some(Message::Velocity { speed, track: fields.number(1) })
}

/// GSA: selection, dimensions, satellites (12), then dilution in all, horizontal and vertical.
fn dilution(fields: Fields) -> Message {
    Message::Dilution {
        horizontal: positive(fields.number(16)),
        vertical: positive(fields.number(17)),
        flat: fields.text(2) == "2",
    }
}

/// GST: time, residual, ellipse (3), then standard deviations north, east and up.
fn errors(fields: Fields) -> Option<Message> {
    let deviations = [6, 7, 8].map(|index| fields.number(index));
    Some(Message::Errors(Errors::new(fields.time_of_day(1)?, deviations)))
}

/// ZDA: time, day, month, year.
fn date(fields: Fields) -> Option<Message> {
    let [day, month, year] = [2, 3, 4].map(|index| fields.text(index).parse::<u16>().ok());
    let year = year.filter(|year| (1980..=9999).contains(year));
    Some(Message::Date(
        midnight(year?.into(), month?.into(), day?.into())? + fields.time_of_day(1)?,
    ))
}

/// A sentence's fields, with its address as field 0.
#[derive(Clone, Copy)]
struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    fn text(self, index: usize) -> &'a str {
        self.0.split(',').nth(index).unwrap_or_default().trim()
    }

    fn number(self, index: usize) -> Option<f64> {
        self.text(index).parse().ok().filter(|number: &f64| number.is_finite())
    }

    /// The three pairs of digits that begin a field, and the rest of it.
    fn pairs(self, index: usize) -> Option<([u32; 3], &'a str)> {
        let (digits, rest) = self.text(index).split_at_checked(6)?;
        let number: u32 = digits.parse().ok()?;
        Some(([number / 10_000, number / 100 % 100, number % 100], rest))
    }

    /// `hhmmss.sss`
    fn time_of_day(self, index: usize) -> Option<f64> {
        let ([hour @ ..24, minute @ ..60, second @ ..=60], rest) = self.pairs(index)? else {
            return None;
        };
        let fraction = if matches!(rest, "" | ".") { 0.0 } else { rest.parse().ok()? };
        let whole = f64::from(hour * 3600 + minute * 60 + second);
        (0.0..1.0).contains(&fraction).then_some(whole + fraction)
    }

    /// `ddmmyy`, from 1980, when GPS time began.
    fn short_date(self, index: usize) -> Option<f64> {
        let ([day, month, year], "") = self.pairs(index)? else { return None };
        midnight(year as i32 + if year < 80 { 2000 } else { 1900 }, month, day)
    }

    /// `ddmm.mmm,N,dddmm.mmm,E`
    fn place(self, index: usize) -> Option<Fix> {
        Some(Fix::new(self.degrees(index, ["N", "S"])?, self.degrees(index + 2, ["E", "W"])?))
    }

    fn degrees(self, index: usize, hemispheres: [&str; 2]) -> Option<f64> {
        let value = self.number(index).filter(|value| *value >= 0.0)?;
        let side = hemispheres.iter().position(|letter| *letter == self.text(index + 1))?;
        let (degrees, minutes) = ((value / 100.0).floor(), value % 100.0);
        // Some receivers round 59.99999 minutes up without carrying.
        (minutes <= 60.0).then_some([1.0, -1.0][side] * (degrees + minutes / 60.0))
    }
}
