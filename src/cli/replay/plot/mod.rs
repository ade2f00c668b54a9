//! `replay --plot`: gathers what is to be drawn.

mod draw;
mod thinned;

use super::Step;
use crate::health::Aiding;
use crate::recording::Destination;
use crate::state::Position;
use anyhow::{Result, bail};
use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use thinned::Thinned;

/// Seconds from the start, an angle, and the half-width of its band, in degrees.
type Banded = (f64, f64, f64);
type Point = (f64, f64);

/// The band around an angle, in standard deviations.
const BAND: f64 = 2.0;
/// No place on earth is further from the origin, m. Beyond it a number is a fault, and no place.
const FURTHEST: f64 = 1e8;

pub struct Plot {
    destination: Destination,
    series: Series,
    position: Option<Position>,
}

#[derive(Default)]
struct Series {
    duration: f64,
    /// Roll, pitch and yaw.
    angles: [Thinned<Banded, 2048>; 3],
    track: Thinned<Point, 8192>,
    fixes: Thinned<Point, 2048>,
    innovations: BTreeMap<&'static str, Innovations>,
}

#[derive(Default)]
struct Innovations {
    latest: Aiding,
    /// Seconds from the start, and the innovation in standard deviations.
    points: Thinned<Point, 512>,
}

impl Plot {
    pub fn create(path: &Path, overwrite: bool) -> Result<Self> {
        if path.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) {
            bail!("{}: plots are SVG; end the name in .svg", path.display());
        }
        let destination = Destination::claim(path, overwrite)?;
        Ok(Self { destination, series: Series::default(), position: None })
    }

    pub fn add(&mut self, step: &Step, aiding: impl Iterator<Item = (&'static str, Aiding)>) {
        let (series, time) = (&mut self.series, step.elapsed);
        series.duration = series.duration.max(time);
        if let Some(state) = &step.state {
            let sigmas = state.angle_sigmas().unwrap_or_default();
            for (axis, angle) in [state.roll, state.pitch, state.yaw].into_iter().enumerate() {
                if let Some(angle) = angle.map(f64::to_degrees) {
                    series.angles[axis]
                        .push(angle, (time, angle, BAND * sigmas[axis].to_degrees()));
                }
            }
            self.position = state.position.filter(|place| place.east.hypot(place.north) < FURTHEST);
            if let Some(Position { east, north, .. }) = self.position {
                series.track.push(east + north, (east, north));
            }
        }
        let located = step.raw.fix.zip(self.position).and_then(|(fix, place)| place.locate(&fix));
        if let Some([east, north]) = located {
            series.fixes.push(east + north, (east, north));
        }
        for (name, test) in aiding {
            let source = series.innovations.entry(name).or_default();
            if test.fused + test.rejected != source.latest.fused + source.latest.rejected {
                let sigmas = test.innovation / test.sigma;
                source.points.push(sigmas, (time, sigmas));
                source.latest = test;
            }
        }
    }

    pub fn finish(self, title: &str) -> Result<Destination> {
        let picture = draw::picture(&self.series, title)?;
        self.destination.explain(self.destination.file()?.write_all(picture.as_bytes()))?;
        Ok(self.destination)
    }
}
