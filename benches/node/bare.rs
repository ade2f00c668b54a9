//! The peer: a program that does nothing but publish the node's bytes at the node's rate.

use crate::rig::{self, READ_FIELD};
use anyhow::{Context, Result, anyhow};
use std::time::{Duration, Instant};
use zenoh::Wait;

/// Should the benchmark die without stopping it.
const LIFETIME: u32 = 120;

pub fn publish(endpoint: &str, message: &str) -> Result<()> {
    let session = rig::session(&format!("mode: 'peer', listen: {{endpoints: ['{endpoint}']}}"))?;
    let publisher =
        session.declare_publisher("imud/state").wait().map_err(|error| anyhow!(error))?;
    let stamp_at =
        message.find(READ_FIELD).context("the message has no read_ns")? + READ_FIELD.len();
    let start = Instant::now();
    for index in 0..LIFETIME * rig::RATE {
        std::thread::sleep(
            (start + Duration::from_secs(1) * index / rig::RATE)
                .saturating_duration_since(Instant::now()),
        );
        let stamp = rig::wall_clock().to_string();
        let mut bytes = message.as_bytes().to_vec();
        bytes[stamp_at..][..stamp.len()].copy_from_slice(stamp.as_bytes());
        publisher.put(bytes).wait().map_err(|error| anyhow!(error))?;
    }
    Ok(())
}
