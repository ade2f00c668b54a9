// What the page remembers. Times are on the browser's clock, so a node's restart is only a gap.

/** @import { Frame, Health, Point, State, Vector } from "./messages.js" */

export const DEGREES = 180 / Math.PI;
/** Seconds that the strip charts show. */
export const WINDOW = 30;
const TRACK_POINTS = 3000;
/** Metres between the points of the track, so that standing still does not use them up. */
const TRACK_STEP = 0.05;
/** Seconds between them. */
const TRACK_INTERVAL = 0.1;
const FIXES = 600;
/** Seconds of delay beyond which the node's clock is taken to have jumped. */
const CLOCK_JUMP = 1;

/** @typedef {{time: number, angles: (number | null)[], sigmas: number[]}} Angles In degrees. */

export class History {
  /** @type {State | null} */
  state = null;
  /** @type {Vector | null} */
  sigmas = null;
  /** @type {Health | null} */
  health = null;
  /** @type {Angles[]} */
  angles = [];
  /** @type {Point[]} */
  track = [];
  /** @type {Point[]} */
  fixes = [];
  node = "";
  /** From the node's clock to ours, by the state that came fastest: the others were held up. */
  #offset = Infinity;
  /** When the latest of each came. */
  heard = { frame: -Infinity, state: -Infinity, health: -Infinity, track: -Infinity };

  /** @param {Frame} frame @param {number} now */
  add({ node, state, sigmas, fix, health }, now) {
    this.node = node;
    this.heard.frame = now;
    if (health) {
      this.health = health;
      this.heard.health = now;
    }
    if (state) {
      this.#addState(state, sigmas, now);
    }
    if (fix) {
      keep(this.fixes, fix, FIXES);
    }
  }

  /** @param {State} state @param {Vector | null} sigmas @param {number} now */
  #addState(state, sigmas, now) {
    if (this.state && state.seq < this.state.seq) {
      // A node that has restarted has a new origin.
      this.track = [];
      this.fixes = [];
    }
    this.state = state;
    this.sigmas = sigmas;
    this.heard.state = now;
    const offset = now - state.time;
    this.#offset = offset - this.#offset > CLOCK_JUMP ? offset : Math.min(offset, this.#offset);
    this.angles.push({
      time: state.time + this.#offset,
      angles: [state.roll, state.pitch, state.yaw].map((angle) => angle && angle * DEGREES),
      sigmas: (sigmas ?? [0, 0, 0]).map((sigma) => sigma * DEGREES),
    });
    this.angles.splice(0, this.angles.findIndex(({ time }) => time > now - WINDOW));
    if (state.position && now - this.heard.track > TRACK_INTERVAL) {
      const { east, north } = state.position;
      const last = this.track.at(-1);
      if (!last || Math.hypot(east - last[0], north - last[1]) > TRACK_STEP) {
        keep(this.track, [east, north], TRACK_POINTS);
        this.heard.track = now;
      }
    }
  }
}

/** @param {Point[]} points @param {Point} point @param {number} limit */
function keep(points, point, limit) {
  if (points.push(point) > limit) {
    points.shift();
  }
}
