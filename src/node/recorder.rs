//! Writes the node's recording on a thread of its own, so that a slow disk delays nothing.

use crate::health::Health;
use crate::recording::Recorder;
use crate::sample::Sample;
use crate::state::State;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

/// Entries that may wait: about ten seconds of a stalled SD card at 200 Hz.
const BACKLOG: usize = 8192;
const DRAIN_INTERVAL: Duration = Duration::from_millis(50);

#[expect(clippy::large_enum_variant, reason = "a box would allocate for each sample")]
pub enum Entry {
    /// Raw, and corrected.
    Sample(Sample, Sample),
    State(State),
    Health(Health),
}

pub struct Recording {
    entries: SyncSender<Entry>,
    thread: JoinHandle<()>,
    failure: Arc<OnceLock<String>>,
    lost: u64,
}

impl Recording {
    pub fn start(recorder: Recorder) -> anyhow::Result<Self> {
        let (entries, queue) = mpsc::sync_channel(BACKLOG);
        let failure = Arc::<OnceLock<String>>::default();
        let slot = failure.clone();
        let thread = super::spawn("recording", move || {
            if let Err(error) = write(recorder, &queue) {
                slot.get_or_init(|| format!("the recording has stopped: {error:#}"));
            }
        })?;
        Ok(Self { entries, thread, failure, lost: 0 })
    }

    pub fn add(&mut self, entry: Entry) {
        if let Err(mpsc::TrySendError::Full(Entry::Sample(..))) = self.entries.try_send(entry) {
            self.lost += 1;
        }
    }

    /// Samples that the disk was too slow for.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    pub fn failure(&self) -> Option<&String> {
        self.failure.get()
    }

    pub fn finish(self) -> anyhow::Result<()> {
        drop(self.entries);
        let _ = self.thread.join();
        if self.lost > 0 {
            log::warn!("the recording lacks {} samples: the disk was too slow", self.lost);
        }
        self.failure.get().map_or(Ok(()), |failure| Err(anyhow::anyhow!("{failure}")))
    }
}

fn write(mut recorder: Recorder, queue: &Receiver<Entry>) -> anyhow::Result<()> {
    loop {
        match queue.try_recv() {
            Ok(Entry::Sample(raw, corrected)) => recorder.sample(&raw, &corrected)?,
            Ok(Entry::State(state)) => recorder.state(&state)?,
            Ok(Entry::Health(health)) => recorder.health(&health)?,
            // Sleeping, rather than waiting on the queue, spares the sender a wake-up call.
            Err(TryRecvError::Empty) => std::thread::sleep(DRAIN_INTERVAL),
            Err(TryRecvError::Disconnected) => return recorder.finish(),
        }
        recorder.flush_if_due()?;
    }
}
