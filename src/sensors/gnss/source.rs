//! The receiver's thread.

use super::Settings;
use super::connection::{Connection, waiting};
use crate::clock::Clock;
use crate::health::{SensorHealth, Status};
use crate::sample::Sample;
use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

/// The time between attempts to open a receiver that is not there.
const RETRY: Duration = Duration::from_millis(250);

/// Reads a receiver for as long as it lives, and opens it again whenever it is lost.
/// Dropping it does not wait: the thread ends after its current read.
pub struct Source {
    health: Arc<Mutex<SensorHealth>>,
}

impl Source {
    pub fn spawn(
        settings: &Settings,
        clock: Clock,
        on_fix: impl FnMut(Sample) + Send + 'static,
    ) -> Self {
        let baud = settings.baud;
        match settings.address() {
            Ok(Some(address)) => {
                Self::start(move || Some(Connection::open(&address, baud, clock.clone())), on_fix)
            }
            Ok(None) => Self::idle((Status::Absent, None)),
            Err(invalid) => Self::idle((Status::Failed, Some(invalid.to_string()))),
        }
    }

    /// Reads a stream of NMEA or UBX to its end.
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        clock: Clock,
        on_fix: impl FnMut(Sample) + Send + 'static,
    ) -> Self {
        let mut connection = Some(Connection::from_reader(reader, clock));
        Self::start(move || connection.take().map(Ok), on_fix)
    }

    pub fn report(&self) -> SensorHealth {
        self.health.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn idle((status, problem): (Status, Option<String>)) -> Self {
        Self {
            health: Arc::new(Mutex::new(SensorHealth { status, problem, ..Default::default() })),
        }
    }

    fn start(
        mut open: impl FnMut() -> Option<io::Result<Connection>> + Send + 'static,
        on_fix: impl FnMut(Sample) + Send + 'static,
    ) -> Self {
        let source = Self::idle(waiting());
        let worker = Worker { health: Arc::downgrade(&source.health), on_fix };
        let thread = std::thread::Builder::new().name("gnss".into());
        match thread.spawn(move || worker.run(std::iter::from_fn(&mut open))) {
            Ok(_) => source,
            Err(error) => {
                Self::idle((Status::Failed, Some(format!("no thread to read it: {error}"))))
            }
        }
    }
}

struct Worker<F> {
    health: Weak<Mutex<SensorHealth>>,
    on_fix: F,
}

impl<F: FnMut(Sample)> Worker<F> {
    /// Ends with `None` when the [`Source`] is dropped.
    fn run(mut self, attempts: impl Iterator<Item = io::Result<Connection>>) -> Option<()> {
        for attempt in attempts {
            let error = match attempt {
                Ok(connection) => self.follow(connection)?,
                Err(error) => error,
            };
            self.update(|health| {
                (health.status, health.problem) = (Status::Failed, Some(error.to_string()));
            })?;
            std::thread::sleep(RETRY);
        }
        Some(())
    }

    /// Reads until the receiver is lost, and gives the reason.
    fn follow(&mut self, mut connection: Connection) -> Option<io::Error> {
        let earlier_errors = self.update(|health| health.errors)?;
        let mut solutions = Vec::new();
        loop {
            let outcome = connection.read(&mut solutions);
            // The last verdict stands until there is a new one, so that each change is one line.
            let verdict = connection.condition().map(|_| connection.health());
            self.update(|health| {
                if let Some(verdict) = verdict {
                    *health = SensorHealth { errors: earlier_errors + verdict.errors, ..verdict };
                }
            })?;
            solutions.drain(..).for_each(|solution| (self.on_fix)(solution.sample()));
            if let Err(error) = outcome {
                return Some(error);
            }
        }
    }

    fn update<T>(&self, change: impl FnOnce(&mut SensorHealth) -> T) -> Option<T> {
        Some(change(&mut self.health.upgrade()?.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}
