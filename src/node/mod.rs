//! The wiring: configuration, threads, health, signals and systemd.

pub mod calibration_file;
pub mod config;
pub mod logging;
pub mod pipeline;
pub mod stop;
