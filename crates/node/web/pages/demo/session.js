// The page's one run: asks the back end for frames, and keeps what they tell only once.

import { asRequestError, request } from "../shared/request.js";
import { toLink } from "./link.js";
import { Palette } from "./palette.js";

/** @import { Action, Flight, Frame, Sample, Script, Setup } from "./types.js" */

const TICK_MS = 100;
/** A slow back end slows the run down, and is not asked for ever more at once. */
const MAX_TICK_MS = 250;
const MAX_SKIP_STEP_MS = 5000;
const MAX_SAMPLES = 240;
const MAX_LOG_LINES = 150;
const GONE = 410;

export class Session {
  /** @type {Setup} */
  setup = { seed: 1, nodes: 16, replicas: 0, radio: false };
  /** @type {Script} */
  script = [];
  /** @type {Frame | null} */
  frame = null;
  /** @type {Sample[]} */
  samples = [];
  /** @type {Frame["log"]} the newest first */
  log = [];
  /** @type {number[]} the last is the one that is inspected */
  selection = [];
  /** @type {{ flight: Flight, leavesAt: number }[]} for the stage to take */
  departures = [];
  palette = new Palette();
  isPlaying = true;
  speed = 1;
  error = "";
  onChange = () => {};

  #run = crypto.getRandomValues(new Uint32Array(1))[0];
  #queue = Promise.resolve();

  /**
   * @param {Setup} setup
   * @param {Script} script
   * @param {{ skipMs?: number, selection?: number[] }} [options]
   */
  start(setup, script, { skipMs = 0, selection = [] } = {}) {
    return this.#enqueue(async () => {
      const frame = await this.#ask({ setup, script });
      Object.assign(this, { setup, selection, samples: [], log: [], error: "" });
      this.#take(frame);
      for (let leftMs = skipMs; leftMs > 0; leftMs -= MAX_SKIP_STEP_MS) {
        this.#take(await this.#ask({ advance_ms: Math.min(leftMs, MAX_SKIP_STEP_MS) }));
      }
      this.departures = [];
    });
  }

  replay() {
    return this.start(this.setup, this.script);
  }

  /** @param {Action} action */
  act(action) {
    this.error = "";
    return this.#send({ action });
  }

  step() {
    this.isPlaying = false;
    return this.#send({ advance_ms: this.frame?.round_ms });
  }

  /** @param {number[]} selection */
  select(selection) {
    this.update({ selection });
    if (!this.isPlaying) this.#send({});
  }

  /** @param {Partial<Pick<Session, "isPlaying" | "speed" | "error" | "selection">>} changes */
  update(changes) {
    Object.assign(this, changes);
    this.onChange();
  }

  /** Keeps virtual time passing for as long as the page is open. */
  async play() {
    for (let last = performance.now(); ;) {
      const restMs = Math.max(TICK_MS / 5, last + TICK_MS - performance.now());
      await new Promise((resolve) => setTimeout(resolve, restMs));
      const elapsedMs = Math.min(performance.now() - last, MAX_TICK_MS);
      last = performance.now();
      if (this.isPlaying && this.frame && !document.hidden) {
        await this.#send({ advance_ms: Math.ceil(elapsedMs * this.speed) });
      }
    }
  }

  /** @param {object} parts */
  #send(parts) {
    return this.#enqueue(async () => this.#take(await this.#ask(parts)));
  }

  /** @param {() => Promise<void>} work */
  #enqueue(work) {
    this.#queue = this.#queue
      .then(work)
      .catch((thrown) => {
        const { status, message } = asRequestError(thrown);
        this.error = message[0].toUpperCase() + message.slice(1);
        this.isPlaying &&= status !== 0 && status !== GONE;
      })
      .then(() => this.onChange(), reportError);
    return this.#queue;
  }

  /**
   * @param {object} parts
   * @returns {Promise<Frame>}
   */
  #ask(parts) {
    return request("frame", { body: { run: this.#run, inspect: this.selection.at(-1), ...parts } });
  }

  /** @param {Frame} frame */
  #take(frame) {
    const [now, fromMs] = [performance.now(), this.frame?.now_ms ?? 0];
    const speed = this.isPlaying ? this.speed : 1;
    this.departures = frame.flights.map((flight) => ({
      flight,
      leavesAt: now + Math.max(0, flight[3] - fromMs) / speed,
    }));
    if (frame.samples.length > 0)
      this.samples = [...this.samples, ...frame.samples].slice(-MAX_SAMPLES);
    if (frame.log.length > 0)
      this.log = [...frame.log.toReversed(), ...this.log].slice(0, MAX_LOG_LINES);
    if (frame.script) {
      this.script = frame.script;
      history.replaceState(null, "", toLink(this.setup, this.script));
    }
    this.palette.update(frame.labels);
    this.frame = frame;
  }
}
