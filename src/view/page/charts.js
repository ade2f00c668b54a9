// Strip charts of roll, pitch and yaw, each with its band of two standard deviations.

import { COLOUR, Sheet, faint, roundStep } from "./canvas.js";
import { WINDOW } from "./history.js";

/** @import { Angles } from "./history.js" */
/** @import { Point } from "./messages.js" */
/** @typedef {{time: number, angle: number, band: number}} Reading */

const STRIPS = /** @type {const} */ (["roll", "pitch", "yaw"]);
const MARGIN = { left: 58, bottom: 16, between: 12 };
/** A longer silence breaks the line, s. */
const GAP = 1;
/** The least range of a strip, degrees, so that noise looks like noise. */
const LEAST_RANGE = 4;

/** @param {Angles[]} history @param {number} now */
export function drawCharts(history, now) {
  const sheet = new Sheet("charts");
  const pitch = (sheet.height - MARGIN.bottom + MARGIN.between) / STRIPS.length;
  /** @param {number} time */
  const x = (time) => sheet.width - ((now - time) / WINDOW) * (sheet.width - MARGIN.left);
  STRIPS.forEach((name, axis) => {
    const readings = history.flatMap(({ time, angles, sigmas }) => {
      const angle = angles[axis];
      return angle === null || time < now - WINDOW ? [] : [{ time, angle, band: 2 * sigmas[axis] }];
    });
    drawStrip(sheet, name, readings, x, [axis * pitch, (axis + 1) * pitch - MARGIN.between]);
  });
  for (let ago = 5; ago < WINDOW; ago += 5) {
    sheet.text(`−${ago} s`, [x(now - ago), sheet.height - 5]);
  }
  sheet.text("now", [sheet.width, sheet.height - 5], { align: "right" });
}

/**
 * @param {Sheet} sheet
 * @param {typeof STRIPS[number]} name
 * @param {Reading[]} readings
 * @param {(time: number) => number} x
 * @param {Point} edges The top and the bottom.
 */
function drawStrip(sheet, name, readings, x, [top, bottom]) {
  const [low, high] = range(readings);
  /** @param {number} angle */
  const y = (angle) => bottom - (bottom - top) * Math.min(Math.max((angle - low) / (high - low), 0), 1);
  const [left, right] = [MARGIN.left, sheet.width];
  sheet.fill([[left, top], [right, top], [right, bottom], [left, bottom]], faint(COLOUR.grid, 0.25));
  const step = high - low > 200 ? 90 : roundStep((high - low) / 4.5);
  for (let line = Math.ceil(low / step); line * step < high; line++) {
    const height = y(line * step);
    sheet.line([[left, height], [right, height]], COLOUR.grid);
    const label = `${line * step}°`.replace("-", "−");
    sheet.text(label, [left - 6, Math.max(height, 5)], { align: "right" });
  }
  for (const run of unbroken(readings)) {
    /** @param {number} side @returns {Point[]} */
    const edge = (side) => run.map(({ time, angle, band }) => [x(time), y(angle + side * band)]);
    sheet.fill([...edge(1), ...edge(-1).reverse()], faint(COLOUR[name], 0.25));
    sheet.line(edge(0), COLOUR[name], 1.5);
  }
  sheet.context.save();
  sheet.context.translate(6, (top + bottom) / 2);
  sheet.context.rotate(-Math.PI / 2);
  sheet.text(name, [0, 0], { colour: COLOUR[name], size: 12, weight: 600 });
  sheet.context.restore();
}

/** The angles, with room for the latest band. @param {Reading[]} readings */
function range(readings) {
  const angles = readings.length ? readings.map(({ angle }) => angle) : [0];
  const [low, high] = [Math.min(...angles), Math.max(...angles)];
  const band = Math.min(readings.at(-1)?.band ?? 0, 45);
  const half = 0.6 * Math.max(high - low + 2 * band, LEAST_RANGE);
  const middle = (low + high) / 2;
  return [Math.max(middle - half, -200), Math.min(middle + half, 200)];
}

/** Splits at silences, and where an angle wraps around. @param {Reading[]} readings */
function unbroken(readings) {
  /** @type {Reading[][]} */
  const runs = [];
  readings.forEach((reading, index) => {
    const last = readings[index - 1];
    if (!last || reading.time - last.time > GAP || Math.abs(reading.angle - last.angle) > 180) {
      runs.push([]);
    }
    runs[runs.length - 1].push(reading);
  });
  return runs;
}
