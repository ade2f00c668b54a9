//! Chips on I2C, and the satellite receiver.
//!
//! The [`Sampler`] wakes with the gyro and serves a `roster` of chips, which `detect` finds. Each
//! has a `slot` that sets it up and watches it, a `feed` that stamps its samples by its `cadence`,
//! a `screen` that holds back false ones, and an `audit` that reads its settings back, at once if
//! there are `jumps`. `chips` and `boards` know the hardware.

mod audit;
mod axes;
mod boards;
mod bus;
mod cadence;
mod chips;
mod detect;
mod fault;
mod feed;
pub mod gnss;
mod jumps;
mod linux;
mod pi;
mod roster;
mod sampler;
mod screen;
mod settings;
mod slot;
mod survey;
#[cfg(test)]
mod tests;

pub use bus::BusError;
pub use pi::pi_model;
pub use roster::Report;
pub use sampler::Sampler;
pub use settings::Settings;
#[cfg(test)]
pub use survey::Found;
pub use survey::{Survey, bus_load, sold_as, survey};
