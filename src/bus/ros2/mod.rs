//! Appearing as a ROS 2 node in an rmw_zenoh graph, with no ROS installed.

mod settings;
mod wire;

pub(crate) use settings::Settings;

use crate::health::Health;
use crate::ros::{Outlet, Topic, Translator, WheelOdometry, cdr, types};
use crate::sample::{Sample, WheelSpeed};
use crate::state::State;
use anyhow::{Context, Result, anyhow};
use nalgebra::Isometry3;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};
use wire::Names;
use zenoh::liveliness::LivelinessToken;
use zenoh::qos::CongestionControl;
use zenoh::{Session, Wait};

/// An `Odometry` is some 720 bytes.
const ODOMETRY_SIZE_LIMIT: usize = 4096;

/// The node's publishers and its subscription. They leave the graph when this is dropped.
pub(crate) struct Node {
    name: String,
    translator: Mutex<Translator>,
    publishers: Publishers,
    wheels: Option<Wheels>,
    _token: LivelinessToken,
}

impl Node {
    /// `on_wheel` gets the speed in each wheel `Odometry`, or why the message cannot be read.
    pub fn declare(
        session: &Session,
        settings: &Settings,
        on_wheel: impl Fn(Result<WheelSpeed>) + Send + Sync + 'static,
    ) -> Result<Self> {
        let declare = || -> zenoh::Result<Self> {
            let names = Names { settings, session: session.zid().to_string() };
            let frames = settings.frames();
            Ok(Self {
                _token: session.liveliness().declare_token(names.node_token()).wait()?,
                name: settings.resolve(&settings.node).split_off(1),
                translator: Mutex::new(Translator::new(&frames)),
                publishers: Publishers(
                    Topic::all(&frames)
                        .map(|topic| Ok((topic, Publisher::declare(session, &names, topic)?)))
                        .collect::<zenoh::Result<_>>()?,
                ),
                wheels: (settings.wheel_odometry.as_ref())
                    .map(|topic| Wheels::declare(session, &names, topic, on_wheel))
                    .transpose()?,
            })
        };
        declare().map_err(|error| anyhow!(error)).context("cannot join the ROS 2 graph")
    }

    /// `corrected` is calibrated and in the robot's axes.
    pub fn sample(&self, corrected: &Sample) {
        note(lock(&self.translator).sample(corrected, &mut &self.publishers));
    }

    pub fn state(&self, state: &State) {
        let (translator, outlet) = (lock(&self.translator), &mut &self.publishers);
        note(translator.state(state, outlet));
        // Each of the wheels' poses is used once, with the first state after it: an older pose
        // would make `odom` slide about the map as the robot moves.
        let base_in_odom = self.wheels.as_ref().and_then(|wheels| lock(&wheels.pose).take());
        if self.wheels.is_none() || base_in_odom.is_some() {
            note(translator.transform(state, base_in_odom, outlet));
        }
    }

    pub fn health(&self, health: &Health) {
        note(Translator::health(&self.name, health, &mut &self.publishers));
    }
}

/// Publishing fails only once the session is closing.
fn note(outcome: Result<()>) {
    if let Err(error) = outcome {
        log::debug!("a ROS 2 message was not sent: {error:#}");
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Publishers(BTreeMap<Topic, Publisher>);

impl Outlet for &Publishers {
    fn send<Message: serde::Serialize>(
        &mut self,
        topic: Topic,
        _stamp_ns: i64,
        build: impl FnOnce() -> Option<Message>,
    ) -> Result<()> {
        if let Some(publisher) = self.0.get(&topic)
            && publisher.wanted.load(Relaxed)
            && let Some(message) = build()
        {
            let mut payload = Vec::with_capacity(size_of::<Message>());
            cdr::encode(&message, &mut payload)?;
            publisher.put(payload).map_err(|error| anyhow!(error))?;
        }
        Ok(())
    }
}

struct Publisher {
    inner: zenoh::pubsub::Publisher<'static>,
    /// Someone subscribes.
    wanted: Arc<AtomicBool>,
    sent: AtomicI64,
    id: [u8; 16],
    _token: LivelinessToken,
}

impl Publisher {
    fn declare(session: &Session, names: &Names, topic: Topic) -> zenoh::Result<Self> {
        let (name, message) = (topic.name(), topic.message_type());
        let inner = session
            .declare_publisher(names.key(name, message))
            .congestion_control(CongestionControl::Drop)
            .wait()?;
        let wanted = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&wanted);
        let listener = inner.matching_listener();
        listener
            .callback(move |status| flag.store(status.matching(), Relaxed))
            .background()
            .wait()?;
        let token = names.publisher_token(Wheels::ENTITY + 1 + topic as usize, name, message);
        Ok(Self {
            inner,
            wanted,
            sent: AtomicI64::new(0),
            id: wire::publisher_id(&token),
            _token: session.liveliness().declare_token(token).wait()?,
        })
    }

    fn put(&self, payload: Vec<u8>) -> zenoh::Result<()> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let sequence = self.sent.fetch_add(1, Relaxed) + 1;
        let attachment = wire::attachment(sequence, now.as_nanos() as i64, &self.id);
        self.inner.put(payload).attachment(attachment).wait()
    }
}

/// The subscription to the robot's own odometry.
struct Wheels {
    /// The base in the `odom` frame, until a transform has been made of it.
    pose: Arc<Mutex<Option<Isometry3<f64>>>>,
    _subscriber: zenoh::pubsub::Subscriber<()>,
    _token: LivelinessToken,
}

impl Wheels {
    const ENTITY: usize = 1;

    fn declare(
        session: &Session,
        names: &Names,
        topic: &str,
        on_wheel: impl Fn(Result<WheelSpeed>) + Send + Sync + 'static,
    ) -> zenoh::Result<Self> {
        let pose = Arc::new(Mutex::new(None));
        let latest = Arc::clone(&pose);
        let receive = move |message: zenoh::sample::Sample| {
            on_wheel(read_odometry(message.payload()).map(|odometry| {
                *lock(&latest) = odometry.pose;
                odometry.speed
            }));
        };
        let subscriber = session.declare_subscriber(names.key(topic, &types::ODOMETRY));
        let token = names.subscriber_token(Self::ENTITY, topic, &types::ODOMETRY);
        Ok(Self {
            pose,
            _subscriber: subscriber.callback(receive).wait()?,
            _token: session.liveliness().declare_token(token).wait()?,
        })
    }
}

fn read_odometry(payload: &zenoh::bytes::ZBytes) -> Result<WheelOdometry> {
    anyhow::ensure!(
        payload.len() <= ODOMETRY_SIZE_LIMIT,
        "larger than the limit of {ODOMETRY_SIZE_LIMIT} bytes"
    );
    WheelOdometry::decode(&payload.to_bytes())
}
