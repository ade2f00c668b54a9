//! A moving body, and register-level chips and a receiver that observe it.

pub(crate) mod body;
mod receiver;

pub(crate) use receiver::Receiver;
