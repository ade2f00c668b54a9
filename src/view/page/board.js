// The board in 3-D, seen from the south and above. It is a few boxes drawn from back to front, so
// it needs no WebGL, which a Pi's or an old phone's browser may lack.

import { COLOUR, Sheet, arc, faint } from "./canvas.js";

/** @import { Point, Quaternion, Vector } from "./messages.js" */
/** @typedef {{centre: Vector, half: Vector, colour: Vector}} Box In the body frame. */

const ELEVATION = 0.55;
const DISTANCE = 10;
const FLOOR = -0.45;
const RING = 1.6;
/** In the world frame: east, north, up. @type {Vector} */
const TO_CAMERA = [0, -Math.cos(ELEVATION), Math.sin(ELEVATION)];
/** @type {Vector} */
const SCREEN_UP = [0, Math.sin(ELEVATION), Math.cos(ELEVATION)];
/** @type {Vector} */
const TO_LIGHT = [-0.36, -0.48, 0.8];

/** @type {Box} */
const PLATE = { centre: [0, 0, 0], half: [1, 0.66, 0.035], colour: [32, 104, 205] };
/** @type {Vector} */
const PLASTIC = [44, 48, 58];
/** @type {Vector} */
const GOLD = [240, 200, 110];
/** @type {Vector} */
const STEEL = [205, 212, 222];
const TOP = PLATE.half[2];

/** A box on the plate. @param {Point} place @param {Vector} half @param {Vector} colour @returns {Box} */
const part = ([x, y], half, colour, base = TOP) => ({ centre: [x, y, base + half[2]], half, colour });

const PIN_PLACES = Array.from({ length: 9 }, (_, n) => -0.8 + 0.17 * n);
const ABOVE = [
  part([-0.05, 0], [0.2, 0.2, 0.035], PLASTIC),
  part([-0.6, -0.1], [0.12, 0.19, 0.03], PLASTIC),
  part([0.42, -0.38], [0.13, 0.13, 0.03], PLASTIC),
  part([0.42, 0.29], [0.14, 0.11, 0.035], STEEL),
  ...[-0.66, -0.46, -0.26, -0.06].map((x) => part([x, -0.49], [0.03, 0.06, 0.02], [200, 160, 120])),
  ...[-0.68, -0.48].map((x) => part([x, 0.27], [0.06, 0.03, 0.02], STEEL)),
  ...PIN_PLACES.map((x) => part([x, 0.55], [0.04, 0.04, 0.015], GOLD)),
];
const BELOW = [
  part([-0.12, 0.55], [0.76, 0.07, 0.05], PLASTIC, -TOP - 0.1),
  ...PIN_PLACES.map((x) => part([x, 0.55], [0.018, 0.018, 0.11], GOLD, -TOP - 0.32)),
];
/** Printed on the plate, pointing forward. @type {Point[]} */
const ARROW = [[0.9, 0], [0.66, 0.15], [0.66, 0.05], [0.3, 0.05], [0.3, -0.05], [0.66, -0.05], [0.66, -0.15]];
/** @type {Point[]} */
const CORNERS = [[1, 1], [-1, 1], [-1, -1], [1, -1]];
/** @type {{name: string, from: Vector, to: Vector, colour: string}[]} */
const AXES = [
  { name: "x", from: [1, 0, 0], to: [1.35, 0, 0], colour: COLOUR.roll },
  { name: "y", from: [0, 0.66, 0], to: [0, 1.15, 0], colour: COLOUR.pitch },
  { name: "z", from: [0, 0, 0.11], to: [0, 0, 0.85], colour: COLOUR.yaw },
];

/** @param {Vector} a @param {Vector} b */
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** @param {(axis: number) => number} component @returns {Vector} */
const vector = (component) => [component(0), component(1), component(2)];

/** @param {Quaternion} q @returns {(body: Vector) => Vector} */
function rotation({ w, x, y, z }) {
  /** @type {Vector[]} */
  const rows = [
    [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
    [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
    [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
  ];
  return (body) => vector((axis) => dot(rows[axis], body));
}

/** @param {Quaternion | null | undefined} orientation */
export function drawBoard(orientation) {
  const sheet = new Sheet("board");
  const scale = Math.min(sheet.width / 3.9, sheet.height / 2.8);
  /** @param {Vector} world @returns {Point} */
  const project = (world) => {
    const size = (scale * DISTANCE) / (DISTANCE - dot(world, TO_CAMERA));
    return [sheet.width / 2 + size * world[0], sheet.height * 0.43 - size * dot(world, SCREEN_UP)];
  };
  drawFloor(sheet, project);
  if (orientation) {
    new Scene(sheet, project, rotation(orientation)).draw();
  } else {
    sheet.excuse("no attitude");
  }
}

/** @param {Sheet} sheet @param {(world: Vector) => Point} project */
function drawFloor(sheet, project) {
  /** @param {number} radius @returns {(bearing: number) => Point} */
  const at = (radius) => (bearing) =>
    project([radius * Math.sin(bearing), radius * Math.cos(bearing), FLOOR]);
  sheet.fill(arc(at(RING)), faint(COLOUR.grid, 0.4));
  for (const share of [1 / 3, 2 / 3, 1]) {
    sheet.line(arc(at(RING * share)), COLOUR.grid);
  }
  for (let step = 0; step < 36; step++) {
    const bearing = (step * Math.PI) / 18;
    const name = step % 9 === 0 && "NESW"[step / 9];
    sheet.line([at(name ? 0 : RING - 0.07)(bearing), at(RING)(bearing)], faint(COLOUR.muted, 0.3));
    if (name) {
      sheet.text(name, at(RING + (name === "N" ? 0.3 : 0.15))(bearing), { size: 12, weight: 600 });
    }
  }
}

class Scene {
  /**
   * @param {Sheet} sheet
   * @param {(world: Vector) => Point} project
   * @param {(body: Vector) => Vector} toWorld
   */
  constructor(sheet, project, toWorld) {
    this.sheet = sheet;
    this.project = project;
    this.toWorld = toWorld;
  }

  draw() {
    const shadow = CORNERS.map(([x, y]) => this.toWorld([x * PLATE.half[0], y * PLATE.half[1], 0]));
    this.sheet.fill(shadow.map(([east, north]) => this.project([east, north, FLOOR])), "#00000040");
    const seesTop = this.#nearness([0, 0, 1]) > 0;
    const inFront = (/** @type {typeof AXES[0]} */ axis) => this.#nearness(axis.to) > 0;
    AXES.filter((axis) => !inFront(axis)).forEach((axis) => this.#axis(axis));
    this.#boxes(seesTop ? BELOW : ABOVE);
    this.#boxes([PLATE]);
    this.#holes(seesTop ? TOP : -TOP);
    if (seesTop) {
      this.sheet.fill(ARROW.map(([x, y]) => this.#place([x, y, TOP])), faint(COLOUR.text, 0.9));
    }
    this.#boxes(seesTop ? ABOVE : BELOW);
    AXES.filter(inFront).forEach((axis) => this.#axis(axis));
  }

  /** @param {Vector} body */
  #place(body) {
    return this.project(this.toWorld(body));
  }

  /** @param {Vector} body */
  #nearness(body) {
    return dot(this.toWorld(body), TO_CAMERA);
  }

  /** @param {number} height */
  #holes(height) {
    for (const [x, y] of [[0.84, 0.5], [0.84, -0.5], [-0.86, -0.5]]) {
      /** @param {number} radius */
      const circle = (radius) =>
        arc((turn) => this.#place([x + radius * Math.cos(turn), y + radius * Math.sin(turn), height]));
      this.sheet.fill(circle(0.095), `rgb(${GOLD})`);
      this.sheet.fill(circle(0.06), COLOUR.card);
    }
  }

  /** @param {Box[]} boxes */
  #boxes(boxes) {
    const farFirst = [...boxes].sort((a, b) => this.#nearness(a.centre) - this.#nearness(b.centre));
    for (const box of farFirst) {
      for (const axis of [0, 1, 2]) {
        this.#face(box, axis, 1);
        this.#face(box, axis, -1);
      }
    }
  }

  /** @param {Box} box @param {number} axis @param {number} side */
  #face({ centre, half, colour }, axis, side) {
    const normal = this.toWorld(vector((n) => (n === axis ? side : 0)));
    const corners = CORNERS.map(([u, v]) =>
      this.toWorld(vector((n) => centre[n] + half[n] * [side, u, v][(n - axis + 3) % 3])),
    );
    if (dot(normal, vector((n) => DISTANCE * TO_CAMERA[n] - corners[0][n])) > 0) {
      const light = 0.68 + 0.36 * dot(normal, TO_LIGHT);
      this.sheet.fill(corners.map(this.project), `rgb(${colour.map((level) => level * light)})`);
    }
  }

  /** @param {typeof AXES[0]} axis */
  #axis({ name, from, to, colour }) {
    const tip = this.#place(to);
    this.sheet.line([this.#place(from), tip], colour, 2);
    this.sheet.dot(tip, 9, colour);
    this.sheet.text(name, tip, { colour: COLOUR.card, size: 12, weight: 700 });
  }
}
