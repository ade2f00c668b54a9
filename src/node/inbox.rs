//! The queue from every source of samples to the fusion thread.

use crate::sample::Sample;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

/// Over two seconds of a GY-80 at 200 Hz.
const CAPACITY: usize = 1024;

#[derive(Default)]
struct Shared {
    reader: OnceLock<Thread>,
    lost: AtomicU64,
}

/// The sending end. It takes no lock, so the sampling thread never waits for a slower one.
#[derive(Clone)]
pub struct Post {
    queue: SyncSender<Sample>,
    shared: Arc<Shared>,
}

pub struct Inbox {
    queue: Receiver<Sample>,
    shared: Arc<Shared>,
}

pub fn channel() -> (Post, Inbox) {
    let (sender, receiver) = mpsc::sync_channel(CAPACITY);
    let shared = Arc::<Shared>::default();
    (Post { queue: sender, shared: shared.clone() }, Inbox { queue: receiver, shared })
}

impl Post {
    /// Queues a batch, and wakes the reader once.
    pub fn send(&self, samples: impl IntoIterator<Item = Sample>) {
        for sample in samples {
            if self.queue.try_send(sample).is_err() {
                self.shared.lost.fetch_add(1, Relaxed);
            }
        }
        if let Some(reader) = self.shared.reader.get() {
            reader.unpark();
        }
    }
}

impl Inbox {
    /// Waits for a batch or the timeout, and gives what is queued. Only one thread may call it.
    pub fn receive(&self, timeout: Duration) -> impl Iterator<Item = Sample> {
        self.shared.reader.get_or_init(thread::current);
        thread::park_timeout(timeout);
        self.queue.try_iter().take(CAPACITY)
    }

    /// How many samples found the queue full.
    pub fn lost(&self) -> u64 {
        self.shared.lost.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_counts_what_it_loses_and_keeps_the_order() {
        let (post, inbox) = channel();
        post.send((0..CAPACITY + 7).map(|index| Sample::at(index as f64)));
        assert!(inbox.receive(Duration::ZERO).map(|sample| sample.time as usize).eq(0..CAPACITY));
        assert_eq!(inbox.lost(), 7);
    }
}
