// The track from above, north up, with the raw fixes and the error ellipse.

import { COLOUR, Sheet, arc, faint, roundStep } from "./canvas.js";

/** @import { History } from "./history.js" */
/** @import { Point } from "./messages.js" */

/** Metres across the map, at the least. */
const LEAST_SPAN = 8;
/** An ellipse of this many standard deviations holds 95% of a two-dimensional error. */
const ELLIPSE = 2.448;
/** Pixels at the bottom for the legend. */
const LEGEND = 22;
/** @type {Point[]} */
const MARKER = [[9, 0], [-6, 6], [-3, 0], [-6, -6]];

/** @param {History} history */
export function drawTrack({ state, track, fixes }) {
  const sheet = new Sheet("track");
  if (!state?.position) {
    sheet.excuse("no position yet");
    return;
  }
  /** @type {Point} */
  const here = [state.position.east, state.position.north];
  const ellipse = errorEllipse(here, state.position_covariance);
  // Fixes have no say in the scale: one wild fix would shrink the track to a dot.
  const map = new Projection(sheet.width, sheet.height - LEGEND, [...track, here, ...ellipse]);
  const step = drawGrid(sheet, map);
  const colour = state.position_valid ? COLOUR.yaw : COLOUR.roll;

  for (const fix of fixes.map(map.place).filter(([, y]) => y < map.height)) {
    sheet.dot(fix, 2, faint(COLOUR.warning, 0.8));
  }
  sheet.line([...track, here].map(map.place), COLOUR.yaw, 2);
  sheet.fill(ellipse.map(map.place), faint(colour, 0.16));
  sheet.line(ellipse.map(map.place), faint(colour, 0.7));
  const [x, y] = map.place(here);
  if (state.yaw === null || state.heading_reference === "relative") {
    sheet.dot([x, y], 4, COLOUR.text);
  } else {
    const [cos, sin] = [Math.cos(state.yaw), Math.sin(state.yaw)];
    sheet.fill(MARKER.map(([u, v]) => [x + u * cos - v * sin, y - u * sin - v * cos]), COLOUR.text);
  }
  drawLegend(sheet, step);
}

/** @param {Point} centre @param {number[] | null} covariance 3×3, row by row. */
function errorEllipse([east, north], covariance) {
  if (!covariance || !(covariance[0] > 0)) {
    return [];
  }
  // The covariance's Cholesky factor maps the unit circle onto the ellipse.
  const a = Math.sqrt(covariance[0]);
  const b = covariance[1] / a;
  const c = Math.sqrt(Math.max(covariance[4] - b * b, 0));
  return arc((angle) => {
    const [u, v] = [ELLIPSE * Math.cos(angle), ELLIPSE * Math.sin(angle)];
    return [east + a * u, north + b * u + c * v];
  });
}

/** From metres to pixels, such that the given points fit. */
class Projection {
  /** @param {number} width @param {number} height @param {Point[]} points */
  constructor(width, height, points) {
    const [east, north] = [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { middle: (low + high) / 2, span: 1.2 * Math.max(high - low, LEAST_SPAN) };
    });
    this.width = width;
    this.height = height;
    /** Pixels to the metre. */
    this.scale = Math.min(width / east.span, height / north.span);
    /** @type {(metres: Point) => Point} */
    this.place = (metres) => [
      width / 2 + this.scale * (metres[0] - east.middle),
      height / 2 - this.scale * (metres[1] - north.middle),
    ];
  }
}

/** Gives the grid's spacing in metres. @param {Sheet} sheet @param {Projection} map */
function drawGrid(sheet, { width, height, scale, place }) {
  const step = roundStep(36 / scale);
  const pixels = step * scale;
  const [firstX, firstY] = place([0, 0]).map((origin) => ((origin % pixels) + pixels) % pixels);
  sheet.fill([[0, 0], [width, 0], [width, height], [0, height]], faint(COLOUR.grid, 0.25));
  for (let x = firstX; x < width; x += pixels) {
    sheet.line([[x, 0], [x, height]], COLOUR.grid);
  }
  for (let y = firstY; y < height; y += pixels) {
    sheet.line([[0, y], [width, y]], COLOUR.grid);
  }
  sheet.text("↑ N", [width - 8, 13], { align: "right", weight: 600 });
  return step;
}

/** @param {Sheet} sheet @param {number} step */
function drawLegend(sheet, step) {
  const y = sheet.height - 7;
  sheet.line([[1, y], [13, y]], COLOUR.yaw, 2);
  sheet.text("estimate", [19, y], { align: "left" });
  sheet.dot([84, y], 2.5, COLOUR.warning);
  sheet.text("raw fixes", [92, y], { align: "left" });
  sheet.dot([160, y], 5, faint(COLOUR.yaw, 0.4));
  sheet.text("95% error", [170, y], { align: "left" });
  sheet.text(`grid ${step} m`, [sheet.width, y], { align: "right" });
}
