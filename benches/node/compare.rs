//! Latency, processor time and memory, beside the bare publisher.

use crate::rig::{self, Arrival, Listener, Node, Process, quantile};
use anyhow::{Result, ensure};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

const ROUNDS: usize = 3;
const WINDOW: Duration = Duration::from_secs(10);

struct Round {
    arrivals: Vec<Arrival>,
    /// Percent of one core, and the part of that spent on talking to the emulator.
    processor: f64,
    emulation: f64,
    memory: f64,
}

fn measure(process: &Process, node: Option<&Node>, listener: Option<&Listener>) -> Result<Round> {
    let emulation = || node.map_or(Ok(0.0), Node::emulation_time);
    let arrivals = || listener.map(Listener::take).unwrap_or_default();
    sleep(Duration::from_millis(500));
    arrivals();
    let before = (process.processor_time()?, emulation()?);
    sleep(WINDOW);
    let percent = |seconds: f64| 100.0 * seconds / WINDOW.as_secs_f64();
    Ok(Round {
        processor: percent(process.processor_time()? - before.0),
        emulation: percent(emulation()? - before.1),
        arrivals: arrivals(),
        memory: process.memory()?,
    })
}

/// The node's round, and a message of the kind that it sent.
fn node_round() -> Result<(Round, String)> {
    let node = Node::start("", &[])?;
    let listener = Listener::connect(&node.endpoint)?;
    let round = measure(&node.process, Some(&node), Some(&listener))?;
    let message = listener.ask("state")?;
    ensure!(
        message.contains("\"position_valid\":true"),
        "the position filter is not running: {message}"
    );
    Ok((round, message))
}

fn bare_round(message: &str) -> Result<Round> {
    let endpoint = rig::free_endpoint()?;
    let process =
        Process(Command::new(std::env::current_exe()?).args(["bare", &endpoint, message]).spawn()?);
    sleep(rig::WARM_UP);
    measure(&process, None, Some(&Listener::connect(&endpoint)?))
}

fn delay(rounds: &[Round], since: fn(&Arrival) -> i64, share: f64) -> f64 {
    let arrivals = rounds.iter().flat_map(|round| &round.arrivals);
    quantile(arrivals.map(|arrival| (arrival.arrived_ns - since(arrival)) as f64 / 1e3), share)
}

fn median(rounds: &[Round], figure: fn(&Round) -> f64) -> f64 {
    quantile(rounds.iter().map(figure), 0.5)
}

pub fn run() -> Result<()> {
    let (mut node, mut bare) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let (round, message) = node_round()?;
        node.push(round);
        bare.push(bare_round(&message)?);
    }
    println!(
        "{:<44}{:>9}{:>9}{:>7}",
        format!("at {} Hz, one subscriber", rig::RATE),
        "imud",
        "bare",
        "ratio"
    );
    let row = |name: &str, figure: &dyn Fn(&[Round]) -> f64| {
        let (ours, theirs) = (figure(&node), figure(&bare));
        println!("{name:<44}{ours:>9.2}{theirs:>9.2}{:>7.2}", ours / theirs);
    };
    row("read to callback, median, µs", &|rounds| delay(rounds, |arrival| arrival.read_ns, 0.5));
    row("read to callback, p99, µs", &|rounds| delay(rounds, |arrival| arrival.read_ns, 0.99));
    row("processor, % of a core", &|rounds| {
        median(rounds, |round| round.processor - round.emulation)
    });
    row("  with its calls to the emulator", &|rounds| median(rounds, |round| round.processor));
    row("peak memory, MB", &|rounds| median(rounds, |round| round.memory));
    let [typical, worst] = [0.5, 0.99].map(|share| delay(&node, |arrival| arrival.stamp_ns, share));
    println!("measurement to callback: median {typical:.0} µs, p99 {worst:.0} µs");

    for (name, settings) in [
        ("no subscriber", &[][..]),
        ("no subscriber, ROS 2 on", &["ros2.enabled=true", "ros2.router="]),
    ] {
        let node = Node::start("", settings)?;
        let round = measure(&node.process, Some(&node), None)?;
        println!("processor with {name}: {:.2} % of a core", round.processor - round.emulation);
    }
    Ok(())
}
