//! The `imud` program.

fn main() -> std::process::ExitCode {
    imud::main()
}
