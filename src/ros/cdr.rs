//! Classic CDR behind its four-byte header, as ROS 2 sends and stores it.

use anyhow::{Context, bail};
use byteorder::{BigEndian, LittleEndian};
use serde::{Deserialize, Serialize};

const LITTLE_ENDIAN_HEADER: [u8; 4] = [0, 1, 0, 0];

/// Replaces the contents of `buffer` with the message.
pub(crate) fn encode(message: &impl Serialize, buffer: &mut Vec<u8>) -> anyhow::Result<()> {
    buffer.clear();
    buffer.extend(LITTLE_ENDIAN_HEADER);
    Ok(cdr_encoding::to_writer::<_, LittleEndian, _>(buffer, message)?)
}

/// Reads a message of either byte order. Bytes after its last field are ignored.
pub(crate) fn decode<'a, T: Deserialize<'a>>(payload: &'a [u8]) -> anyhow::Result<T> {
    let decoded = match payload {
        [0, 0, _, _, body @ ..] => cdr_encoding::from_bytes::<T, BigEndian>(body),
        [0, 1, _, _, body @ ..] => cdr_encoding::from_bytes::<T, LittleEndian>(body),
        _ => bail!("it does not start as CDR does"),
    };
    Ok(decoded.ok().context("its fields are not those of its type")?.0)
}
