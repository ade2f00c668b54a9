//! What has been heard of a receiver lately, and what that says about it.

use super::link::Address;
use crate::health::Status;

/// A receiver is overdue after this many of its periods, but never in less than this time, s.
const OVERDUE_PERIODS: f64 = 1.6;
const OVERDUE_AT_LEAST: f64 = 0.7;
/// The same if not a byte comes: an epoch starts on time, however long its messages take.
const SILENT_PERIODS: f64 = 1.25;
/// The period of a receiver that has not shown its own, and the longest that is believed, s.
const USUAL_PERIOD: f64 = 1.0;
const LONGEST_PERIOD: f64 = 10.0;

/// How far a receiver gets, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    /// No bytes.
    Silent,
    /// Bytes, but no message.
    Noise,
    /// Messages, but none of those that carry a position.
    NoPositions,
    /// It says that it has no fix.
    NoFix,
    Fix,
}

impl Condition {
    /// The verdict for `health`. `baud` is the rate, if the user has set one.
    pub fn verdict(self, address: Option<&Address>, baud: Option<u32>) -> (Status, Option<String>) {
        let place = address.map_or("the receiver".into(), Address::to_string);
        let problem = match (self, address, baud) {
            (Self::Fix, ..) => return (Status::Ok, None),
            (Self::NoFix, ..) => {
                let problem = "no fix: give the antenna a clear view of the sky, and a few minutes";
                return (Status::Degraded, Some(problem.into()));
            }
            (_, Some(Address::Gpsd { .. }), _) => {
                format!(
                    "{place} reports no receiver: check its cable, and DEVICES in /etc/default/gpsd"
                )
            }
            (Self::Silent, ..) => format!(
                "no data from {place}: check the receiver's power, and that its TX goes to RX"
            ),
            (Self::Noise, _, Some(baud)) => {
                format!("no NMEA or UBX from {place} at {baud} baud: correct or remove gnss.baud")
            }
            (Self::Noise, ..) => format!(
                "no NMEA or UBX among the bytes from {place}: trying each baud rate; \
                 check that no console or other program uses the port"
            ),
            (Self::NoPositions, ..) => {
                format!(
                    "no positions from {place}: set the receiver to send RMC and GGA, or NAV-PVT"
                )
            }
        };
        (Status::Failed, Some(problem))
    }
}

/// Follows the condition: up at once to `NoFix` or `Fix`, and otherwise only once it has lasted.
#[derive(Default)]
pub struct Activity {
    /// `None` while it is too early to say.
    condition: Option<Condition>,
    /// When the condition was last borne out, and the best that has been heard since.
    doubt: Option<(f64, Condition)>,
}

impl Activity {
    pub fn condition(&self) -> Option<Condition> {
        self.condition
    }

    /// Puts off any verdict, because a fix is on its way.
    pub fn await_epoch(&mut self, now: f64) {
        self.doubt = Some((now, Condition::Silent));
    }

    /// Takes gpsd's word that the receiver is gone.
    pub fn lose(&mut self) {
        *self = Self { condition: Some(Condition::Silent), doubt: None };
    }

    /// Takes the best that one read showed, and the seconds between the receiver's epochs.
    pub fn note(&mut self, now: f64, heard: Condition, period: Option<f64>) {
        let period = period.filter(|period| (0.0..=LONGEST_PERIOD).contains(period));
        let limit = |periods: f64| (periods * period.unwrap_or(USUAL_PERIOD)).max(OVERDUE_AT_LEAST);
        let (since, best) = self.doubt.get_or_insert((now, Condition::Silent));
        // What closely follows the last position is only the rest of its epoch.
        let tail =
            self.condition >= Some(Condition::NoFix) && now - *since < limit(OVERDUE_PERIODS) / 2.0;
        if heard >= Condition::NoFix || !tail {
            *best = heard.max(*best);
        }
        let periods = if *best == Condition::Silent { SILENT_PERIODS } else { OVERDUE_PERIODS };
        let is_overdue = now - *since > limit(periods);
        if heard >= Condition::NoFix || self.condition == Some(*best) || is_overdue {
            (self.condition, self.doubt) = (Some(*best), Some((now, Condition::Silent)));
        }
    }
}
