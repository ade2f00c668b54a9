//! `imud calibrate`: fits one correction and puts it into the calibration file.

mod live;

use super::watch::Target;
use crate::calibration::{Kind, Outcome, Procedure};
use crate::node::{calibration_file, config::Config};
use crate::recording::{Destination, Reader, Units};
use anyhow::{Context, Result, ensure};
use clap::error::ErrorKind;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    /// What to calibrate
    #[arg(value_name = "WHAT")]
    subject: Subject,
    /// For mag: a turn on level ground, for a robot that is too heavy to tumble
    #[arg(long)]
    level_turn: bool,
    /// Reads a recording [default: the running node, or the hardware if none runs]
    #[arg(long, value_name = "LOG", conflicts_with = "connect")]
    from: Option<PathBuf>,
    /// The calibration file to update or create [default: imu.calibration]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    units: Units,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Subject {
    /// The gyro's offset, with the board at rest
    Gyro,
    /// The accelerometer's offset and scale, from six faces in any order
    Accel,
    /// The compass's hard and soft iron, from turning it in all directions
    Mag,
    /// The tilt that is to read as level, such as where a robot balances
    Level,
}

pub fn run(args: Args, config: &Config) -> Result<()> {
    let kind = match (args.subject, args.level_turn) {
        (Subject::Gyro, false) => Kind::Gyro,
        (Subject::Accel, false) => Kind::Accel,
        (Subject::Mag, false) => Kind::Mag,
        (Subject::Mag, true) => Kind::MagLevelTurn,
        (Subject::Level, false) => Kind::Level,
        (_, true) => {
            clap::Error::raw(ErrorKind::ArgumentConflict, "--level-turn is only for mag\n").exit()
        }
    };
    if args.from.is_none() && args.units != Units::default() {
        log::warn!("the options for units are only for --from, and are ignored");
    }
    let path = args.output.as_ref().unwrap_or(&config.imu.calibration);
    Destination::check(path, true, args.from.as_deref())?;
    if args.output.is_none() {
        // A damaged one is bad configuration, as for any other command.
        config.calibration()?;
    }
    let present = calibration_file::prepare(path)?;

    let mut procedure = kind.begin(&present, config.imu.mounting);
    match &args.from {
        Some(log) => read(log, &args.units, kind, procedure.as_mut())?,
        None => live::guide(kind, procedure.as_mut(), &args.target, config)?,
    }
    let outcome = procedure.finish().with_context(|| format!("{} is unchanged", path.display()))?;
    calibration_file::update(path, &outcome.entry)?;
    Ok(report(&outcome, path, *path == config.imu.calibration)?)
}

fn read(log: &Path, units: &Units, kind: Kind, procedure: &mut dyn Procedure) -> Result<()> {
    let mut has_sensor = false;
    for sample in Reader::open(log, units)? {
        let sample = sample?;
        has_sensor |= kind.reads(&sample);
        procedure.add(&sample);
    }
    let (log, sensor) = (log.display(), kind.sensor());
    ensure!(has_sensor, "{log} has no readings in {sensor}_x, {sensor}_y and {sensor}_z");
    Ok(())
}

fn report(outcome: &Outcome, path: &Path, in_force: bool) -> io::Result<()> {
    let Outcome { error: (error, unit), before, after, details, .. } = outcome;
    let mut stdout = io::stdout().lock();
    details.iter().try_for_each(|line| writeln!(stdout, "{line}"))?;
    writeln!(stdout, "{error}: {before:.3} {unit} before, {after:.3} {unit} after")?;
    let next = match in_force {
        true => "a node that runs here takes it up by itself",
        false => "to use it, point imu.calibration at it",
    };
    writeln!(stdout, "saved in {}; {next}", path.display())
}
