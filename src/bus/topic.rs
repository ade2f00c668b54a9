//! A publisher that knows whether anyone listens.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use zenoh::bytes::Encoding;
use zenoh::pubsub::Publisher;
use zenoh::qos::CongestionControl;
use zenoh::{Session, Wait};

/// One key that the node publishes on.
pub struct Topic {
    publisher: Publisher<'static>,
    wanted: Arc<AtomicBool>,
}

impl Topic {
    pub fn declare(session: &Session, key: String, encoding: Encoding) -> zenoh::Result<Self> {
        // With `Block`, one frozen subscriber would stall the data of all the others.
        let publisher = session
            .declare_publisher(key)
            .encoding(encoding)
            .congestion_control(CongestionControl::Drop)
            .wait()?;
        let wanted = Arc::new(AtomicBool::new(false));
        let flag = wanted.clone();
        publisher
            .matching_listener()
            .callback(move |status| flag.store(status.matching(), Relaxed))
            .background()
            .wait()?;
        Ok(Self { publisher, wanted })
    }

    /// The publisher, while it has a subscriber: without one, encoding a message is wasted work.
    pub fn wanted(&self) -> Option<&Publisher<'static>> {
        self.wanted.load(Relaxed).then_some(&self.publisher)
    }
}
