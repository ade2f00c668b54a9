//! `imud replay`: a recording through the estimator.

mod health;
mod output;
mod publish;

use crate::node::{config::Config, pipeline::Estimator, stop::Stop};
use crate::recording::{Destination, Reader, Units};
use crate::sample::Sample;
use crate::state::State;
use anyhow::{Result, bail};
use health::Monitor;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use output::Output;
use publish::PacedPublisher;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

const STANDARD_OUTPUT: &str = "/dev/stdout";
const PROGRESS_STEPS: u64 = 1000;
/// Samples between looks at the file's offset.
const PROGRESS_INTERVAL: usize = 256;

#[derive(clap::Args)]
pub struct Args {
    /// The recording: .csv, .csv.gz or .mcap
    log: PathBuf,
    /// Writes the states here, as .csv, .csv.gz or .mcap [default: CSV on standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Publishes on the bus as a node would, at the recorded pace
    #[arg(long)]
    publish: bool,
    /// Overwrites existing files
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    units: Units,
}

/// What one sample brought about.
struct Step {
    raw: Sample,
    corrected: Sample,
    state: Option<State>,
    health: Option<crate::health::Health>,
}

pub fn run(args: Args, config: &Config) -> Result<()> {
    let inputs = [args.log.as_path(), &config.imu.calibration];
    // A terminal full of rows would only hide a plot's or a publisher's progress.
    let rows_unwanted = args.publish && std::io::stdout().is_terminal();
    let table = args.output.as_deref().or((!rows_unwanted).then_some(Path::new(STANDARD_OUTPUT)));
    table.map(|path| Destination::check(path, args.force, &inputs)).transpose()?;

    let mut estimator = Estimator::calibrated(config)?;
    let mut reader = Reader::open(&args.log, &args.units)?;
    let mut has_gyro = reader.has_gyro()?;
    let stop = if args.publish || args.force { Stop::on_signals()? } else { Stop::default() };
    let mut publisher = args.publish.then(|| PacedPublisher::open(config)).transpose()?;
    let mut output =
        table.map(|path| Output::create(path, args.force, &config.ros2.frames())).transpose()?;
    let mut monitor = Monitor::new(config.calibration()?.summary());
    let rows_on_terminal =
        args.output.is_none() && !rows_unwanted && std::io::stdout().is_terminal();
    let progress = progress_bar(reader.progress().is_some() && !rows_on_terminal)?;

    let (mut samples, mut states) = (0, 0_u64);
    while let Some(raw) = reader.next().transpose()? {
        if publisher.as_mut().map_or_else(|| stop.requested(), |bus| bus.wait_for(&raw, &stop)) {
            break;
        }
        has_gyro |= raw.gyro.is_some();
        let state = estimator.update(&raw);
        let health = monitor.update(&raw, state.as_ref(), &estimator);
        let step = Step { raw, corrected: estimator.correct(&raw), state, health };
        let has_row = state.is_some() && (raw.gyro.is_some() || !has_gyro);
        if let Some(publisher) = &mut publisher {
            publisher.publish(&step);
        }
        if let Some(output) = &mut output {
            output.write(&step, has_row)?;
        }
        if samples % PROGRESS_INTERVAL == 0
            && let Some(share) = reader.progress()
        {
            progress.set_position((share * PROGRESS_STEPS as f64) as u64);
        }
        samples += 1;
        states += u64::from(has_row);
    }

    if stop.requested() && !args.publish {
        bail!("stopped before the end; no file was changed");
    }
    if states == 0 && !stop.requested() {
        bail!("{}: it has neither gyro samples nor fixes to estimate from", args.log.display());
    }
    output.map_or(Ok(()), Output::finish)
}

/// It draws on standard error, and only if that is a terminal.
fn progress_bar(visible: bool) -> Result<ProgressBar> {
    let bar = if visible { ProgressBar::new(PROGRESS_STEPS) } else { ProgressBar::hidden() };
    let style = ProgressStyle::with_template("replaying {wide_bar} {percent:>3}%, {eta} left")?;
    Ok(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}
