//! Draws the charts.

use super::{BAND, Banded, Innovations, Point, Series};
use anyhow::Result;
use plotters::coord::{Shift, types::RangedCoordf64};
use plotters::prelude::*;
use std::ops::Range;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// plotters rounds to whole units, so a pixel is several of them.
const PIXEL: u32 = 4;
const WIDTH: u32 = 1400 * PIXEL;
const TITLE_HEIGHT: u32 = 44 * PIXEL;
/// Of the three angles together, and the side of the track beside them.
const MAIN_HEIGHT: u32 = 600 * PIXEL;
const INNOVATION_HEIGHT: u32 = 190 * PIXEL;
const INNOVATION_COLUMNS: usize = 3;
/// Innovations beyond the first are marked, and beyond the second drawn at the edge, in σ.
const SURPRISING: f64 = 3.0;
const OFF_SCALE: f64 = 6.0;

const INK: RGBColor = RGBColor(40, 48, 60);
const GRID: RGBColor = RGBColor(226, 230, 236);
const ESTIMATE: RGBColor = RGBColor(31, 105, 200);
const MEASURED: RGBColor = RGBColor(232, 126, 20);
const ALARM: RGBColor = RGBColor(205, 45, 55);

/// The text of the SVG file.
pub fn picture(series: &Series, title: &str) -> Result<String> {
    let rows = series.innovations.len().div_ceil(INNOVATION_COLUMNS);
    let height = TITLE_HEIGHT + MAIN_HEIGHT + rows as u32 * INNOVATION_HEIGHT;
    let mut text = String::new();
    draw(
        &SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area(),
        series,
        title,
        rows,
    )?;
    let size = |scale| format!(r#"width="{}" height="{}""#, WIDTH / scale, height / scale);
    Ok(text.replacen(&size(1), &size(PIXEL), 1))
}

fn draw(page: &Area, series: &Series, title: &str, innovation_rows: usize) -> Result<()> {
    page.fill(&WHITE)?;
    let (top, body) = page.split_vertically(TITLE_HEIGHT);
    let title = title.replace(char::is_control, " ");
    top.draw_text(&title, &font(20), (20 * PIXEL as i32, 16 * PIXEL as i32))?;
    let (main, bottom) = body.split_vertically(MAIN_HEIGHT);
    let (left, right) = main.split_horizontally(WIDTH - MAIN_HEIGHT);
    let time = 0.0..series.duration.max(1.0);
    let angles = ["Roll", "Pitch", "Yaw"].into_iter().zip(&series.angles);
    for (area, (name, points)) in left.split_evenly((3, 1)).iter().zip(angles) {
        angle(area, name, time.clone(), &points.points())?;
    }
    track(&right, &series.track.points(), &series.fixes.points())?;
    let areas = bottom.split_evenly((innovation_rows.max(1), INNOVATION_COLUMNS));
    for (area, (name, source)) in areas.iter().zip(&series.innovations) {
        innovations(area, name, time.clone(), source)?;
    }
    Ok(page.present()?)
}

fn font(pixels: u32) -> TextStyle<'static> {
    // plotters takes a size for the height of a line, which is about a quarter more.
    ("sans-serif", pixels * PIXEL * 5 / 4).into_font().color(&INK)
}

fn chart<'a, 'b>(
    area: &'a Area<'b>,
    caption: &str,
    (x, x_label): (Range<f64>, &str),
    (y, y_label): (Range<f64>, &str),
) -> Result<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .caption(caption, font(13))
        .margin(8 * PIXEL)
        .margin_right(20 * PIXEL)
        .x_label_area_size(34 * PIXEL)
        .y_label_area_size(54 * PIXEL)
        .build_cartesian_2d(x, y)?;
    let label = |value: &f64| ((value * 1e3).round() / 1e3 + 0.0).to_string();
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID.stroke_width(PIXEL))
        .axis_style(INK.mix(0.5).stroke_width(PIXEL))
        .set_all_tick_mark_size(3 * PIXEL)
        .label_style(font(11))
        .x_labels(9)
        .y_labels(8)
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .x_desc(x_label)
        .y_desc(y_label)
        .draw()?;
    Ok(chart)
}

/// The range of the values, or of zero if there are none.
fn extent(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    values.clone().reduce(f64::min).unwrap_or(0.0)..values.reduce(f64::max).unwrap_or(0.0)
}

/// A range of the given length with the same middle.
fn resized(range: &Range<f64>, length: f64) -> Range<f64> {
    let middle = range.start.midpoint(range.end);
    middle - length / 2.0..middle + length / 2.0
}

fn angle(area: &Area, name: &str, time: Range<f64>, points: &[Banded]) -> Result<()> {
    // The band is wide at first; the scale makes room for its usual width only.
    let mut bands: Vec<f64> = points.iter().map(|point| point.2.min(90.0)).collect();
    bands.sort_by(f64::total_cmp);
    let usual_band = bands.get(bands.len() / 2).copied().unwrap_or(0.0);
    let values = extent(points.iter().map(|point| point.1));
    let scale = resized(&values, 1.1 * (values.end - values.start + 2.0 * usual_band).max(1.0));
    let caption = match points {
        [] => format!("{name}: no attitude in this recording"),
        _ => format!("{name}, with its {BAND}σ band"),
    };
    let mut chart = chart(area, &caption, (time, "seconds"), (scale.clone(), "degrees"))?;
    for unwrapped in points.chunk_by(|a, b| (a.1 - b.1).abs() < 180.0) {
        let edge = |side: f64| {
            let Range { start, end } = scale;
            unwrapped.iter().map(move |&(time, angle, band)| {
                (time, (angle + side * band.min(360.0)).clamp(start, end))
            })
        };
        let outline: Vec<Point> = edge(1.0).chain(edge(-1.0).rev()).collect();
        chart.draw_series([Polygon::new(outline, ESTIMATE.mix(0.22))])?;
        chart.draw_series(LineSeries::new(edge(0.0), ESTIMATE.stroke_width(PIXEL)))?;
    }
    Ok(())
}

fn track(area: &Area, track: &[Point], fixes: &[Point]) -> Result<()> {
    let (east, north) = (extent(track.iter().map(|p| p.0)), extent(track.iter().map(|p| p.1)));
    // The estimate sets the scale, so that one wild fix does not shrink it to a dot.
    let side = 1.1 * (east.end - east.start).max(north.end - north.start) + 6.0;
    let (east, north) = (resized(&east, side), resized(&north, side));
    let (shown, beyond): (Vec<Point>, Vec<Point>) =
        fixes.iter().partition(|fix| east.contains(&fix.0) && north.contains(&fix.1));
    let caption = match (track, beyond.as_slice()) {
        ([], _) => "Track: no position in this recording",
        (_, []) => "Track (line) against the raw fixes (dots)",
        _ => "Track (line) against the raw fixes (dots), some of them off the map",
    };
    let mut chart = chart(area, caption, (east, "east, m"), (north, "north, m"))?;
    let dot = |&fix: &Point| Circle::new(fix, 2 * PIXEL, MEASURED.mix(0.7).filled());
    chart.draw_series(shown.iter().map(dot))?;
    chart.draw_series(LineSeries::new(
        track.iter().copied(),
        ESTIMATE.stroke_width(PIXEL * 5 / 4),
    ))?;
    Ok(())
}

fn innovations(area: &Area, name: &str, time: Range<f64>, source: &Innovations) -> Result<()> {
    let (rejected, all) = (source.latest.rejected, source.latest.fused + source.latest.rejected);
    let caption = format!("Innovations of {name}: {rejected} of {all} failed the test");
    let mut chart = chart(area, &caption, (time.clone(), "seconds"), (-OFF_SCALE..OFF_SCALE, "σ"))?;
    let usual = [(time.start, -SURPRISING), (time.end, SURPRISING)];
    chart.draw_series([Rectangle::new(usual, ESTIMATE.mix(0.07).filled())])?;
    chart.draw_series(source.points.points().into_iter().map(|(time, sigmas)| {
        let colour = if sigmas.abs() > SURPRISING { ALARM } else { ESTIMATE };
        Circle::new((time, sigmas.clamp(-OFF_SCALE, OFF_SCALE)), PIXEL, colour.filled())
    }))?;
    Ok(())
}
