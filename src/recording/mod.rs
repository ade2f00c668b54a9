//! Recordings: CSV and MCAP.

pub mod csv;
mod destination;
pub mod mcap;
mod reader;
mod recorder;
mod source;
#[cfg(test)]
mod tests;
mod unit_check;
mod units;

pub use destination::Destination;
pub use reader::Reader;
pub use recorder::{Format, Recorder};
pub use units::Units;
