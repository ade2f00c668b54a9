//! gpsd's JSON reports.

use super::message::{DAY, Errors, Message, Position, Solution, content, per_axis, positive};
use crate::sample::Fix;
use serde::Deserialize;

/// Asks gpsd for its reports.
pub const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true};\n";
/// Values of `status` for a position that satellites did not give: dead reckoning, and surveyed.
const NOT_MEASURED: [u8; 2] = [5, 7];

/// The fields that we use of the classes TPV (time, position, velocity), GST and DEVICE.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Report {
    class: String,
    time: Option<serde_json::Value>,
    /// 2 for a 2-D fix, 3 for a 3-D one.
    #[serde(default)]
    mode: u8,
    #[serde(default)]
    status: u8,
    /// In GST, `lat`, `lon` and `alt` are standard deviations.
    lat: Option<f64>,
    lon: Option<f64>,
    /// All that gpsd gave before version 3.20.
    alt: Option<f64>,
    #[serde(rename = "altMSL")]
    sea_level_height: Option<f64>,
    #[serde(rename = "altHAE")]
    ellipsoid_height: Option<f64>,
    geoid_sep: Option<f64>,
    speed: Option<f64>,
    track: Option<f64>,
    vel_e: Option<f64>,
    vel_n: Option<f64>,
    vel_d: Option<f64>,
    epx: Option<f64>,
    epy: Option<f64>,
    eph: Option<f64>,
    epv: Option<f64>,
    /// When a device was opened, or zero once it is closed.
    activated: Option<serde_json::Value>,
}

/// `None` for a line that is not a report.
pub fn parse(line: &[u8]) -> Option<Message> {
    let report: Report = serde_json::from_slice(line).ok()?;
    Some(match (report.class.as_str(), report.utc()) {
        ("TPV", _) => Message::Position(report.position()),
        ("GST", Some(utc)) => {
            Message::Errors(Errors::new(utc.rem_euclid(DAY), [report.lat, report.lon, report.alt]))
        }
        ("DEVICE", _) if report.activated == Some(0.into()) => Message::Departure,
        _ => Message::Other,
    })
}

impl Report {
    fn utc(&self) -> Option<f64> {
        let time = chrono::DateTime::parse_from_rfc3339(self.time.as_ref()?.as_str()?).ok()?;
        Some(time.timestamp_millis() as f64 / 1e3)
    }

    fn position(&self) -> Position {
        let valid = self.mode >= 2 && !NOT_MEASURED.contains(&self.status);
        let fix = self.fix().filter(|_| valid);
        let bit = |value: Option<f64>, bit| value.map_or(0, |_| bit);
        Position {
            time_of_day: self.utc().map(|utc| utc.rem_euclid(DAY)),
            solution: fix.map(|fix| Solution {
                time: 0.0,
                fix,
                speed: self.speed,
                track: self.track,
            }),
            content: content::DATE
                | bit(self.speed, content::VELOCITY)
                | bit(fix.and_then(|fix| fix.alt), content::HEIGHT),
            flat: self.mode == 2,
            ..Position::default()
        }
    }

    /// `climb` and `eps` are left out: for most receivers gpsd derives them from two positions.
    fn fix(&self) -> Option<Fix> {
        let difference = |high: Option<f64>, low: Option<f64>| Some(high? - low?);
        let alt = match self.ellipsoid_height {
            None => self.sea_level_height.or(self.alt),
            height => self.sea_level_height.or(difference(height, self.geoid_sep)),
        };
        // Each of these is the receiver's own figure or else gpsd's cautious one from the dilution.
        let radial = positive(self.eph).map(|both| both / std::f64::consts::SQRT_2);
        let h_acc = [radial, per_axis(self.epy, self.epx)].into_iter().flatten().reduce(f64::min);
        Some(Fix {
            alt,
            geoid_separation: difference(self.ellipsoid_height, alt).or(self.geoid_sep),
            vel_e: self.vel_e,
            vel_n: self.vel_n,
            vel_u: self.vel_d.map(|down| -down),
            h_acc,
            v_acc: self.epv,
            utc: self.utc(),
            ..Fix::new(self.lat?, self.lon?)
        })
    }
}
