//! Text files as people save them.

use std::io::{self, Read};
use std::path::Path;

/// The most that a configuration or calibration file may hold.
const SIZE_LIMIT: u64 = 1 << 20;

/// Reads a small file that is UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252.
pub(crate) fn read_small(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(SIZE_LIMIT + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "it is larger than the limit of 1 MiB",
        ));
    }
    let encoding = match bytes[..] {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ if str::from_utf8(&bytes).is_ok() => encoding_rs::UTF_8,
        _ => encoding_rs::WINDOWS_1252,
    };
    // `decode` lets a byte-order mark overrule the guess.
    Ok(encoding.decode(&bytes).0.replace("\r\n", "\n").replace('\r', "\n"))
}
