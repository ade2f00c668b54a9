// Drawing in CSS pixels, in the style sheet's colours.

/** @import { Point } from "./messages.js" */

const style = getComputedStyle(document.documentElement);

/** @param {string} name */
const variable = (name) => style.getPropertyValue(`--${name}`).trim();

export const COLOUR = {
  card: variable("card"),
  grid: variable("grid"),
  muted: variable("muted"),
  text: variable("text"),
  warning: variable("warning"),
  roll: variable("roll"),
  pitch: variable("pitch"),
  yaw: variable("yaw"),
};

/** @param {string} colour As #rrggbb. @param {number} opacity */
export function faint(colour, opacity) {
  return colour + Math.round(255 * opacity).toString(16).padStart(2, "0");
}

/** The least of 1, 2, 5, 10, 20 and so on that is at least `size`. @param {number} size */
export function roundStep(size) {
  const decade = 10 ** Math.floor(Math.log10(size));
  return decade * ([1, 2, 5].find((factor) => factor * decade >= size) ?? 10);
}

/** A canvas, wiped and fitted to its place on the page. */
export class Sheet {
  /** @param {string} id */
  constructor(id) {
    const canvas = /** @type {HTMLCanvasElement} */ (document.getElementById(id));
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    const [width, height] = [this.width, this.height].map((n) => Math.round(n * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
    Object.assign(this.context, { lineJoin: "round", lineCap: "round", textBaseline: "middle" });
  }

  /** @param {Point[]} points @param {string} colour */
  line(points, colour, width = 1) {
    this.#trace(points);
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width });
    this.context.stroke();
  }

  /** @param {Point[]} points @param {string} colour */
  fill(points, colour) {
    this.#trace(points);
    this.context.fillStyle = colour;
    this.context.fill();
  }

  /** @param {Point} centre @param {number} radius @param {string} colour */
  dot([x, y], radius, colour) {
    this.context.beginPath();
    this.context.arc(x, y, Math.max(radius, 0), 0, 2 * Math.PI);
    this.context.fillStyle = colour;
    this.context.fill();
  }

  /**
   * @param {string} text
   * @param {Point} place
   * @param {{colour?: string, size?: number, weight?: number, align?: CanvasTextAlign}} options
   */
  text(text, [x, y], { colour = COLOUR.muted, size = 11, weight = 400, align = "center" } = {}) {
    const font = `${weight} ${size}px system-ui, sans-serif`;
    Object.assign(this.context, { fillStyle: colour, font, textAlign: align });
    this.context.fillText(text, x, y);
  }

  /** Says in the middle why there is nothing to see. @param {string} text */
  excuse(text) {
    this.text(text, [this.width / 2, this.height / 2], { size: 14 });
  }

  /** @param {Point[]} points */
  #trace(points) {
    this.context.beginPath();
    for (const [x, y] of points) {
      this.context.lineTo(x, y);
    }
  }
}

/**
 * Points along an arc, ends included.
 * @param {(angle: number) => Point} place
 */
export function arc(place, from = 0, to = 2 * Math.PI) {
  const SEGMENTS = 72;
  return Array.from({ length: SEGMENTS + 1 }, (_, n) => place(from + ((to - from) * n) / SEGMENTS));
}
