//! What one open page is sent: the newest of everything, at a rate that a screen can show.

use crate::bus::Subscriber;
use crate::health::Health;
use crate::state::{Position, State};
use serde::Serialize;
use std::io::{self, Write};
use std::time::{Duration, Instant};

const FRAME: Duration = Duration::from_millis(33);
/// With nothing to say, an empty frame goes out this often. It tells the page that the server is
/// there, and the server when the page is gone.
const HEARTBEAT: Duration = Duration::from_millis(500);

/// One event. `page/messages.js` describes it to the page's type checker.
#[derive(Default, Serialize)]
struct Frame<'a> {
    /// Where the node is looked for.
    node: &'a str,
    state: Option<State>,
    /// Of roll, pitch and yaw, rad.
    sigmas: Option<[f64; 3]>,
    /// The newest raw fix, as metres east and north.
    fix: Option<[f64; 2]>,
    health: Option<Health>,
}

impl Frame<'_> {
    fn send(&self, page: &mut impl Write) -> io::Result<()> {
        page.write_all(format!("data: {}\n\n", serde_json::to_string(self)?).as_bytes())
    }
}

/// Runs until the page has gone.
pub fn run(node: &Subscriber, page: &mut impl Write) -> io::Result<()> {
    let empty = || Frame { node: node.endpoint(), ..Frame::default() };
    empty().send(page)?;
    while node.clone().connected().is_err() {
        empty().send(page)?;
    }
    let states = node.states().map_err(io::Error::other)?;
    let samples = node.samples().map_err(io::Error::other)?;
    let reports = node.health().map_err(io::Error::other)?;
    let mut position: Option<Position> = None;
    loop {
        let start = Instant::now();
        let state = states.latest_within(HEARTBEAT);
        position = state.map_or(position, |state| state.position);
        let unread = std::iter::from_fn(|| samples.next_within(Duration::ZERO));
        let fix = unread.filter_map(|(_, sample)| sample.fix).last();
        Frame {
            state,
            sigmas: state.and_then(|state| state.angle_sigmas()),
            fix: fix.zip(position).and_then(|(fix, position)| position.locate(&fix)),
            health: reports.latest_within(Duration::ZERO),
            ..empty()
        }
        .send(page)?;
        std::thread::sleep(FRAME.saturating_sub(start.elapsed()));
    }
}
