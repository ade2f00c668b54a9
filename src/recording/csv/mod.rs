//! CSV, plain or gzipped.

mod columns;
mod header;
mod lines;
mod reader;
mod writer;

pub use reader::Reader;
pub use writer::Writer;
