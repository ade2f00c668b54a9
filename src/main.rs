//! imud
fn main() {}
