//! Attitude and position for Raspberry Pi robots.

mod bus;
mod calibration;
mod cli;
mod clock;
mod estimator;
mod filter;
mod geo;
mod health;
mod node;
mod recording;
mod ros;
mod sample;
mod sensors;
mod setting;
mod sim;
mod state;
mod text;
mod view;

pub use bus::{BusError, Stream, Subscriber};
#[doc(hidden)]
pub use cli::main;
#[doc(hidden)]
pub use estimator::attitude::AttitudeOnly;
pub use health::{Aiding, Health, InputHealth, SensorHealth, Status};
pub use node::balancing::BalancingRobot;
pub use node::config::{Config, ConfigError};
pub use node::pipeline::Estimator;
pub use sample::{Fix, Sample, Sighting, WheelSpeed};
pub use state::{HeadingReference, Position, Quaternion, State};
