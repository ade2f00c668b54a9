//! A moving body, and register-level chips and a receiver that observe it.

mod board;
pub(crate) mod body;
mod chips;
mod device;
mod layout;
mod mishap;
mod receiver;
mod senses;
mod server;

pub(crate) use board::Board;
pub(crate) use layout::Layout;
#[cfg(test)]
pub(crate) use mishap::Mishap;
pub(crate) use mishap::number;
pub(crate) use receiver::Receiver;
pub(crate) use senses::Flaws;
pub(crate) use server::serve;
