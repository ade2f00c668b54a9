//! Scenarios on simulated time, through the whole estimator.

mod accuracy;
mod attitude;
mod behaviour;
mod indoors;
mod jacobians;
mod outages;
mod scenario;
