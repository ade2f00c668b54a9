//! Logging to standard error that never makes its caller wait.

use log::Level;
use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

/// Lines that may wait for a stalled reader. Further ones are dropped.
const BACKLOG: usize = 256;

enum Entry {
    Line(Vec<u8>),
    /// Dropped once all before it is written.
    Marker(#[expect(dead_code, reason = "its drop is the signal")] mpsc::Sender<()>),
}

/// Hands lines to the thread that writes them. Dropping it writes out what is waiting.
pub struct Log(SyncSender<Entry>);

impl Log {
    /// `RUST_LOG` chooses what is logged; without it, imud's own messages from `info` up.
    pub fn start() -> Self {
        let (sender, entries) = mpsc::sync_channel(BACKLOG);
        std::thread::spawn(move || {
            for entry in entries {
                if let Entry::Line(line) = entry {
                    let _ = io::stderr().write_all(&line);
                }
            }
        });
        env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("imud=info"))
            .format(|out, record| {
                out.write_all(line(record.level(), &record.args().to_string()).as_bytes())
            })
            .target(env_logger::Target::Pipe(Box::new(Log(sender.clone()))))
            .init();
        Self(sender)
    }

    /// Logs the error that ends the program, whatever `RUST_LOG` says.
    pub fn fatal(&self, message: &str) {
        let _ = self.0.try_send(Entry::Line(line(Level::Error, message).into()));
    }
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _ = self.0.try_send(Entry::Line(bytes.into()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (marker, written) = mpsc::channel();
        let _ = self.0.try_send(Entry::Marker(marker));
        let _ = written.recv_timeout(Duration::from_millis(250));
    }
}

fn line(level: Level, message: &str) -> String {
    let (priority, label) = match level {
        Level::Error => (3, "error: "),
        Level::Warn => (4, "warning: "),
        Level::Info => (6, ""),
        Level::Debug | Level::Trace => (7, "debug: "),
    };
    let message = printable(message);
    // A terminal that was started by a service inherits the variable too.
    if std::env::var_os("JOURNAL_STREAM").is_some() && !io::stderr().is_terminal() {
        format!("<{priority}>{message}\n")
    } else {
        format!("{label}{message}\n")
    }
}

/// Keeps text from files and the bus on one line, and from steering the terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}
