//! Text files as people save them.

use encoding_rs::Encoding;
use std::borrow::Cow;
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
    let text = match utf16(&bytes) {
        Some(encoding) => encoding.decode(&bytes).0,
        // Line by line, so that one stray byte in a comment does not garble the rest.
        None => bytes.split_inclusive(|&byte| byte == b'\n').map(decode).collect::<String>().into(),
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Which UTF-16 a file is in, if any, going by its first two bytes.
pub(crate) fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => Some(encoding_rs::UTF_16BE),
        _ => None,
    }
}

/// Takes what is not UTF-8 for Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => {
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
            encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0
        }
    }
}

/// The line that the byte at `offset` is on, counted from 1.
pub(crate) fn line_number(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}
