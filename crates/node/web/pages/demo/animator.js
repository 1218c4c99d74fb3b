// Keeps two canvases up to date: the network, which seldom changes, and the packets beneath it.

import { layOut } from "./layout.js";
import { paintFlight, paintNetwork } from "./paint.js";

/** @import { View } from "./layout.js" */
/** @import { Scene } from "./paint.js" */
/** @import { Session } from "./session.js" */

/** A real flight is too short to see, unless the run is slowed down. */
const MIN_FLIGHT_MS = 520;
const MAX_FLIGHTS = 700;
const GLIDE_MS = 170;
const ARRIVED_PIXELS = 0.4;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class Animator {
  /** @type {Scene | null} */
  scene = null;
  /** @type {Session["departures"]} */
  #flights = [];
  #isStale = false;
  #isScheduled = false;
  #drawnAt = 0;

  /**
   * @param {Session} session
   * @param {HTMLCanvasElement} network
   * @param {HTMLCanvasElement} packets
   */
  constructor(session, network, packets) {
    this.session = session;
    this.network = network;
    this.packets = packets;
  }

  /** @param {View} view */
  show(view) {
    const { frame, palette, selection, departures } = this.session;
    if (!frame) return;
    const layout = layOut(frame, view, this.network.clientWidth, this.network.clientHeight);
    const before = this.scene;
    const isSameRun = before?.spots.length === layout.spots.length;
    const spots = before && isSameRun ? before.spots : structuredClone(layout.spots);
    const staying = isSameRun ? this.#flights : [];
    const arriving = stillness.matches ? [] : departures;
    this.session.departures = [];
    this.#flights = [...staying, ...arriving].slice(-MAX_FLIGHTS);
    this.scene = { frame, layout, spots, palette, selection };
    this.#isStale = true;
    this.#schedule();
  }

  #schedule() {
    if (!this.#isScheduled) requestAnimationFrame(() => this.#draw());
    this.#isScheduled = true;
  }

  #draw() {
    const [scene, now] = [/** @type {Scene} */ (this.scene), performance.now()];
    const isMoving = glide(scene, Math.min(now - this.#drawnAt, 100));
    if (this.#isStale || isMoving) paintNetwork(blank(this.network), scene);
    [this.#isStale, this.#isScheduled, this.#drawnAt] = [false, false, now];

    const pen = blank(this.packets);
    this.#flights = this.#flights.filter(({ flight, leavesAt }) => {
      const [, , , sentMs, arrivesMs] = flight;
      const flightMs = ((arrivesMs ?? sentMs) - sentMs) / this.session.speed;
      const share = (now - leavesAt) / Math.max(MIN_FLIGHT_MS, flightMs);
      if (share >= 0 && share < 1) paintFlight(pen, scene, flight, share);
      return share < 1;
    });
    if (isMoving || this.#flights.length > 0) this.#schedule();
  }
}

/**
 * Moves the nodes towards their places, and says whether any moved.
 * @type {(scene: Scene, elapsedMs: number) => boolean}
 */
function glide({ spots, layout }, elapsedMs) {
  const share = stillness.matches ? 1 : 1 - Math.exp(-elapsedMs / GLIDE_MS);
  let isMoving = false;
  spots.forEach((spot, node) => {
    for (const key of /** @type {const} */ (["x", "y", "cx", "cy", "radius"])) {
      const left = layout.spots[node][key] - spot[key];
      isMoving ||= left !== 0;
      spot[key] =
        Math.abs(left) < ARRIVED_PIXELS ? layout.spots[node][key] : spot[key] + left * share;
    }
  });
  return isMoving;
}

/** Clears a canvas, and fits it to its box and the screen's density. @param {HTMLCanvasElement} canvas */
function blank(canvas) {
  const scale = Math.min(devicePixelRatio, 2);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) =>
    Math.round(side * scale),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.reset();
  pen.scale(scale, scale);
  return pen;
}
