//! `imud replay`: a recording through the estimator.

mod health;
mod output;
mod plot;
mod publish;
mod timeline;

use crate::health::Health;
use crate::node::{config::Config, pipeline::Estimator, stop::Stop};
use crate::recording::{Destination, Reader, Units};
use crate::sample::Sample;
use crate::state::State;
use anyhow::{Result, bail};
use health::Reporter;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use output::Output;
use plot::Plot;
use publish::PacedPublisher;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use timeline::Timeline;

const PROGRESS_STEPS: u64 = 1000;
/// Samples between looks at the file's offset.
const PROGRESS_INTERVAL: u64 = 256;

#[derive(clap::Args)]
pub struct Args {
    /// The recording: .csv, .csv.gz or .mcap
    log: PathBuf,
    /// Writes the states here, as .csv, .csv.gz or .mcap [default: CSV on standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Draws the angles, the track and the innovations
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Publishes on the bus as a node would, at the recorded pace
    #[arg(long)]
    publish: bool,
    /// Overwrites existing files
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    units: Units,
}

impl Args {
    fn table(&self) -> &Path {
        self.output.as_deref().unwrap_or(Path::new(Destination::STANDARD_OUTPUT))
    }

    fn has_files(&self) -> bool {
        self.output.is_some() || self.plot.is_some()
    }

    fn check_outputs(&self) -> Result<()> {
        Destination::check(self.table(), self.force, Some(&self.log))?;
        let Some(plot) = &self.plot else { return Ok(()) };
        if Destination::collide(self.table(), plot) {
            bail!("the rows and the plot would both go to {}; give each a file", plot.display());
        }
        Destination::check(plot, self.force, Some(&self.log))
    }
}

/// What one sample brought about.
struct Step {
    /// Seconds from the start of the recording.
    elapsed: f64,
    raw: Sample,
    corrected: Sample,
    state: Option<State>,
    /// In a table, the state of a fix gets a row only if the log has no gyro.
    has_row: bool,
    health: Option<Health>,
}

/// The estimator at work on a recording.
struct Player {
    reader: Reader,
    has_gyro: bool,
    estimator: Estimator,
    reporter: Reporter,
    timeline: Timeline,
    samples: u64,
    rows: u64,
    /// Whether any state has had an attitude, and any a position.
    has_attitude: bool,
    has_position: bool,
    has_fixes: bool,
}

impl Player {
    fn open(args: &Args, config: &Config) -> Result<Self> {
        let estimator = Estimator::calibrated(config)?;
        let reader = Reader::open(&args.log, &args.units)?;
        Ok(Self {
            has_gyro: reader.has_gyro()?,
            reader,
            estimator,
            reporter: Reporter::new(config.calibration()?.summary()),
            timeline: Timeline::default(),
            samples: 0,
            rows: 0,
            has_attitude: false,
            has_position: false,
            has_fixes: false,
        })
    }

    fn step(&mut self) -> Result<Option<Step>> {
        let Some(raw) = self.reader.next().transpose()? else { return Ok(None) };
        self.has_gyro |= raw.gyro.is_some();
        let state = self.estimator.update(&raw);
        let has_row = state.is_some() && (raw.gyro.is_some() || !self.has_gyro);
        self.samples += 1;
        self.rows += u64::from(has_row);
        self.has_fixes |= raw.fix.is_some();
        self.has_attitude |= state.is_some_and(|state| state.orientation.is_some());
        self.has_position |= state.is_some_and(|state| state.position.is_some());
        Ok(Some(Step {
            elapsed: self.timeline.advance(raw.time),
            corrected: self.estimator.correct(&raw),
            health: self.reporter.update(&raw, state.as_ref(), &self.estimator),
            raw,
            state,
            has_row,
        }))
    }

    /// Says why columns that the log should have filled stayed empty.
    fn explain_gaps(&self) {
        if self.has_gyro && !self.has_attitude {
            log::warn!(
                "there is no attitude: it takes usable samples in accel_x, accel_y and accel_z"
            );
        }
        if self.has_fixes && !self.has_position {
            log::warn!(
                "there is no position: no fix was usable; lat and lon are in decimal degrees"
            );
        }
    }

    fn show_progress(&self, bar: &ProgressBar) {
        if self.samples.is_multiple_of(PROGRESS_INTERVAL)
            && let Some(share) = self.reader.progress()
        {
            bar.set_position((share * PROGRESS_STEPS as f64) as u64);
        }
    }
}

pub fn run(args: Args, config: &Config) -> Result<()> {
    let to_terminal = args.output.is_none() && std::io::stdout().is_terminal();
    // On a terminal, rows would only bury the progress of a plot or of publishing.
    let wants_rows = !(to_terminal && (args.publish || args.plot.is_some()));
    args.check_outputs()?;
    let mut player = Player::open(&args, config)?;
    // Otherwise a signal has nothing to tidy up, and ends even a read that is blocked.
    let tidies_up = args.publish || (player.reader.progress().is_some() && args.has_files());
    let stop = if tidies_up { Stop::on_signals()? } else { Stop::default() };
    let frames = config.frames();
    let mut output =
        wants_rows.then(|| Output::create(args.table(), args.force, &frames)).transpose()?;
    let mut plot = args.plot.as_deref().map(|path| Plot::create(path, args.force)).transpose()?;
    let mut bus = args.publish.then(|| PacedPublisher::open(config, stop.clone())).transpose()?;
    let bar = progress_bar(player.reader.progress().is_some() && !(to_terminal && wants_rows))?;

    while !stop.requested()
        && let Some(step) = player.step()?
    {
        if let Some(bus) = &mut bus {
            bus.publish(&step);
        }
        if let Some(output) = &mut output {
            output.write(&step)?;
        }
        if let Some(plot) = &mut plot {
            plot.add(&step, player.estimator.aiding());
        }
        player.show_progress(&bar);
    }

    if stop.requested() && !args.publish {
        bail!("stopped before the end, so no file was changed");
    }
    if player.rows == 0 && !stop.requested() {
        bail!("{}: it has neither gyro samples nor fixes to estimate from", args.log.display());
    }
    player.explain_gaps();
    let title = args.log.file_name().unwrap_or_default().to_string_lossy();
    // Both are written in full before either replaces anything.
    let written = [
        output.map(Output::finish).transpose()?,
        plot.map(|plot| plot.finish(&title)).transpose()?,
    ];
    written.into_iter().flatten().try_for_each(Destination::commit)
}

/// It draws on standard error, and only if that is a terminal.
fn progress_bar(visible: bool) -> Result<ProgressBar> {
    let bar = if visible { ProgressBar::new(PROGRESS_STEPS) } else { ProgressBar::hidden() };
    let style = ProgressStyle::with_template("replaying {wide_bar} {percent:>3}%, {eta} left")?;
    Ok(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}
