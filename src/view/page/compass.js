// A compass card that turns under a fixed mark, with the heading's uncertainty as a wedge.

import { COLOUR, Sheet, arc, faint } from "./canvas.js";
import { DEGREES } from "./history.js";

/** @import { Point } from "./messages.js" */

/** @type {Point[]} */
const POINTER = [[0, -0.42], [0.24, 0.3], [0, 0.16], [-0.24, 0.3]];

/**
 * @param {number | null | undefined} heading Degrees clockwise.
 * @param {number} sigma Radians.
 * @param {boolean} hasNorth Without it the card shows numbers only.
 */
export function drawCompass(heading, sigma, hasNorth) {
  const sheet = new Sheet("compass");
  const radius = Math.min(sheet.width, sheet.height - 20) / 2 - 2;
  /** @param {Point} offset In radii. @returns {Point} */
  const place = ([x, y]) => [sheet.width / 2 + radius * x, sheet.height / 2 + 4 + radius * y];
  /** @param {number} share @returns {(clockwise: number) => Point} */
  const at = (share) => (angle) => place([share * Math.sin(angle), -share * Math.cos(angle)]);

  sheet.dot(place([0, 0]), radius, faint(COLOUR.grid, 0.4));
  sheet.line(arc(at(1)), COLOUR.grid, 1.5);
  if (typeof heading !== "number") {
    sheet.excuse("no heading");
    return;
  }
  const doubt = Math.min(2 * sigma, Math.PI);
  sheet.fill([place([0, 0]), ...arc(at(1), -doubt, doubt)], faint(COLOUR.yaw, 0.2));
  for (let degrees = 0; degrees < 360; degrees += 5) {
    const angle = (degrees - heading) / DEGREES;
    const major = degrees % 30 === 0;
    const colour = major ? COLOUR.text : faint(COLOUR.muted, 0.6);
    sheet.line([at(major ? 0.88 : 0.93)(angle), at(0.98)(angle)], colour, major ? 1.5 : 1);
    if (hasNorth && degrees % 90 === 0) {
      const options = { colour: degrees ? COLOUR.text : COLOUR.roll, size: radius / 7, weight: 700 };
      sheet.text("NESW"[degrees / 90], at(0.74)(angle), options);
    } else if (major) {
      sheet.text(String(degrees), at(0.75)(angle));
    }
  }
  sheet.fill(POINTER.map(place), COLOUR.yaw);
  sheet.fill(POINTER.slice(0, 3).map(place), "#00000030");
  sheet.fill([at(0.94)(0), at(1.08)(-0.055), at(1.08)(0.055)], COLOUR.yaw);
}
