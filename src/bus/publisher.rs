//! The node's side of the bus.

use super::inputs::Inputs;
use super::session::{self, BusError, Detached};
use super::topic::Topic;
use super::{NumberedSample, Settings, ros2};
use crate::health::Health;
use crate::ros::Frames;
use crate::sample::Sample;
use crate::state::State;
use serde::Serialize;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use zenoh::bytes::Encoding;
use zenoh::liveliness::LivelinessToken;
use zenoh::{Session, Wait};

/// The last message of a topic, and when it was published.
pub type Latest<T> = Arc<Mutex<Option<(T, Instant)>>>;

/// Publishes `state`, `sample` and `health`, answers queries and holds the liveliness token.
pub struct Publisher {
    declared: Detached<Declared>,
    latest_state: Latest<State>,
    latest_health: Latest<Health>,
    samples: u64,
}

struct Declared {
    state: Topic,
    sample: Topic,
    health: Topic,
    ros2: Option<ros2::Node>,
    _alive: LivelinessToken,
    _session: Session,
}

impl Publisher {
    /// For a recording: nothing listens to the robot's inputs.
    pub fn open(
        settings: &Settings,
        ros2: &ros2::Settings,
        frames: &Frames,
    ) -> Result<Self, BusError> {
        Self::with_inputs(settings, ros2, frames, None)
    }

    pub fn with_inputs(
        settings: &Settings,
        ros2: &ros2::Settings,
        frames: &Frames,
        inputs: Option<&Arc<Inputs>>,
    ) -> Result<Self, BusError> {
        let session = session::open_node(settings, ros2.router())?;
        Self::declare(session, &settings.prefix, ros2, frames, inputs).map_err(BusError::zenoh)
    }

    fn declare(
        session: Session,
        prefix: &str,
        ros2: &ros2::Settings,
        frames: &Frames,
        inputs: Option<&Arc<Inputs>>,
    ) -> zenoh::Result<Self> {
        let key = |name| format!("{prefix}/{name}");
        let topic = |name| Topic::declare(&session, key(name), Encoding::APPLICATION_JSON);
        if let Some(inputs) = inputs {
            inputs.subscribe(&session, prefix)?;
        }
        Ok(Self {
            latest_state: answer_queries(&session, key("state"), State::expire)?,
            latest_health: answer_queries(&session, key("health"), |_, _| ())?,
            samples: 0,
            declared: Detached::new(Declared {
                state: topic("state")?,
                sample: topic("sample")?,
                health: topic("health")?,
                ros2: ros2
                    .enabled
                    .then(|| ros2::Node::declare(&session, ros2, frames, inputs))
                    .transpose()?,
                _alive: session.liveliness().declare_token(key("alive")).wait()?,
                _session: session,
            }),
        })
    }

    pub fn latest_state(&self) -> Latest<State> {
        self.latest_state.clone()
    }

    /// `corrected` is `raw` after calibration and mounting.
    pub fn sample(&mut self, raw: &Sample, corrected: &Sample) {
        put(&self.declared.sample, &NumberedSample { seq: self.samples, sample: *raw });
        self.samples += 1;
        if let Some(node) = &mut self.declared.ros2 {
            node.sample(corrected);
        }
    }

    pub fn state(&mut self, state: &State) {
        put(&self.declared.state, state);
        remember(&self.latest_state, *state);
        if let Some(node) = &mut self.declared.ros2 {
            node.state(state);
        }
    }

    pub fn health(&mut self, health: &Health) {
        put(&self.declared.health, health);
        remember(&self.latest_health, health.clone());
        if let Some(node) = &mut self.declared.ros2 {
            node.health(health);
        }
    }
}

fn to_json(message: &impl Serialize) -> zenoh::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(2048);
    serde_json::to_writer(&mut bytes, message)?;
    Ok(bytes)
}

fn put(topic: &Topic, message: &impl Serialize) {
    if let Some(publisher) = topic.wanted()
        && let Err(error) = to_json(message).and_then(|bytes| publisher.put(bytes).wait())
    {
        log::debug!("cannot publish on {}: {error}", publisher.key_expr());
    }
}

fn remember<T>(latest: &Latest<T>, message: T) {
    if let Ok(mut slot) = latest.lock() {
        *slot = Some((message, Instant::now()));
    }
}

/// Answers queries on `key` with what is put into the returned slot, after `age` has seen it.
fn answer_queries<T>(
    session: &Session,
    key: String,
    age: fn(&mut T, Duration),
) -> zenoh::Result<Latest<T>>
where
    T: Clone + Serialize + Send + 'static,
{
    let latest = Latest::<T>::default();
    let slot = latest.clone();
    let queryable = session.declare_queryable(key.clone()).callback(move |query| {
        let Some((mut message, since)) = slot.lock().ok().and_then(|slot| slot.clone()) else {
            return;
        };
        age(&mut message, since.elapsed());
        let reply = |bytes| query.reply(&key, bytes).encoding(Encoding::APPLICATION_JSON).wait();
        if let Err(error) = to_json(&message).and_then(reply) {
            log::debug!("cannot answer a query on {key}: {error}");
        }
    });
    queryable.background().wait()?;
    Ok(latest)
}
