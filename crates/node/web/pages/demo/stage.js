// The picture of the network, the ways to select nodes in it, and the controls of time.

import { useDarkness } from "../shared/theme.js";
import { Choice, Swatch, countOf, html } from "../shared/ui.js";
import { useEffect, useLayoutEffect, useRef, useState } from "../vendor/hooks.js";
import { Animator } from "./animator.js";
import { ACROSS_DASH, FLIGHT_STYLES, sortLinks } from "./paint.js";

/** @import { Spot, View } from "./layout.js" */
/** @import { Session } from "./session.js" */
/** @import { Frame, Pair } from "./types.js" */

const SPEEDS = [0.1, 0.25, 1, 4, 16].map((speed) => [speed, `${speed}×`]);
const DRAG_PIXELS = 6;
const REACH_PIXELS = 22;
/** @type {Record<string, number | undefined>} */
const KEY_STEPS = {
  ArrowRight: 1,
  ArrowLeft: -1,
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
};

/** @param {{ session: Session, frame: Frame, children: import("../shared/ui.js").Children }} props */
export function Stage({ session, frame, children }) {
  const [isOneRing, setOneRing] = useState(false);
  const view = isOneRing ? "ring" : frame.radio ? "field" : "apart";
  const views = [
    [false, frame.radio ? "Field" : "Apart"],
    [true, "One ring"],
  ];
  const { isPlaying } = session;
  return html`<section class="card stage" aria-label="Stage">
    <header>
      <div class="row">
        <button class="primary play" onClick=${() => session.update({ isPlaying: !isPlaying })}>
          ${isPlaying ? "Pause" : "Play"}
        </button>
        <button title="One round" onClick=${() => session.step()}>Step</button>
        <button title="The same run from its start" onClick=${() => session.replay()}>
          Replay
        </button>
      </div>
      <${Choice}
        label="Speed"
        options=${SPEEDS}
        value=${session.speed}
        onChoose=${(/** @type {number} */ speed) => session.update({ speed })}
      />
      <${Choice} label="View" options=${views} value=${isOneRing} onChoose=${setOneRing} />
    </header>
    ${children}
    <${Picture} session=${session} frame=${frame} view=${view} />
    <ul class="legend">
      <li><${Swatch} colour="inside" />inside a partition</li>
      <li><${Swatch} colour="across" dash=${ACROSS_DASH} />across</li>
      ${Object.values(FLIGHT_STYLES).map((style) => html`<li><${Swatch} ...${style} />${style.text}</li>`)}
      <li>○ lacks a write</li>
      <li>✕ down</li>
    </ul>
  </section>`;
}

/** @param {{ session: Session, frame: Frame, view: View }} props */
function Picture({ session, frame, view }) {
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const animator = useRef(/** @type {Animator | null} */ (null));
  const [drag, setDrag] = useState(/** @type {{ from: Pair, to: Pair } | null} */ (null));
  const [size, setSize] = useState("");
  const isDark = useDarkness();

  useLayoutEffect(() => {
    const element = /** @type {HTMLElement} */ (box.current);
    const [packets, network] = element.querySelectorAll("canvas");
    animator.current = new Animator(session, network, packets);
    const observer = new ResizeObserver(() =>
      setSize(`${element.clientWidth} ${element.clientHeight}`),
    );
    observer.observe(element);
    return () => observer.disconnect();
  }, []);
  useEffect(() => animator.current?.show(view), [frame, view, session.selection, size, isDark]);

  /** @type {(event: PointerEvent) => Pair} */
  const pointOf = ({ clientX, clientY }) => {
    const { left, top } = /** @type {HTMLElement} */ (box.current).getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  /** @param {PointerEvent} event */
  const press = (event) => {
    if (event.button !== 0) return;
    box.current?.setPointerCapture(event.pointerId);
    setDrag({ from: pointOf(event), to: pointOf(event) });
  };
  /** @param {PointerEvent} event */
  const release = (event) => {
    if (!drag) return;
    const picked = pick(animator.current?.scene?.spots ?? [], drag.from, pointOf(event));
    const isAdding = event.shiftKey || event.ctrlKey || event.metaKey;
    session.select(isAdding ? toggled(session.selection, picked) : picked);
    setDrag(null);
  };

  const [left, top, right, bottom] = drag ? bounds(drag.from, drag.to) : [];
  const band = {
    left: `${left}px`,
    top: `${top}px`,
    width: `${right - left}px`,
    height: `${bottom - top}px`,
  };
  const toCome = frame.actions_to_come;
  return html`<div
    class="picture"
    ref=${box}
    role="application"
    tabindex="0"
    aria-label=${describe(frame)}
    onKeyDown=${(/** @type {KeyboardEvent} */ event) => handleKey(session, event)}
    onPointerDown=${press}
    onPointerMove=${(/** @type {PointerEvent} */ event) => drag && setDrag({ ...drag, to: pointOf(event) })}
    onPointerUp=${release}
    onPointerCancel=${() => setDrag(null)}
  >
    <canvas></canvas><canvas></canvas>
    ${drag && html`<div class="band" style=${band}></div>`}
    <p class="clock">
      <b>${(frame.now_ms / 1000).toFixed(2)} s</b>
      <span class="hint">round ${Math.floor(frame.now_ms / frame.round_ms)}</span>
      ${toCome > 0 && html`<span class="hint">${countOf(toCome, "action")} to come</span>`}
    </p>
  </div>`;
}

/** @param {Frame} frame */
function describe(frame) {
  const labels = new Set(frame.labels.filter((label) => label !== null));
  const across = countOf(sortLinks(frame).across.length, "link");
  const keys = "Arrow keys select a node, and with Shift, more.";
  return `${countOf(frame.labels.length, "node")} with ${countOf(labels.size, "label")} and ${across} across. ${keys}`;
}

/** @type {(a: Pair, b: Pair) => number[]} */
const bounds = ([ax, ay], [bx, by]) => [
  Math.min(ax, bx),
  Math.min(ay, by),
  Math.max(ax, bx),
  Math.max(ay, by),
];

/** The nodes in a dragged box, or the one nearest to a click. @type {(spots: Spot[], from: Pair, to: Pair) => number[]} */
function pick(spots, from, to) {
  const [left, top, right, bottom] = bounds(from, to);
  if (right - left > DRAG_PIXELS || bottom - top > DRAG_PIXELS) {
    return spots.flatMap(({ x, y }, node) =>
      x >= left && x <= right && y >= top && y <= bottom ? [node] : [],
    );
  }
  const distances = spots.map(({ x, y }) => Math.hypot(x - to[0], y - to[1]));
  const least = Math.min(...distances);
  return least <= REACH_PIXELS ? [distances.indexOf(least)] : [];
}

/** @type {(selection: number[], picked: number[]) => number[]} */
function toggled(selection, picked) {
  const others = selection.filter((node) => !picked.includes(node));
  return selection.length - others.length === picked.length ? others : [...others, ...picked];
}

/** @type {(session: Session, event: KeyboardEvent) => void} */
function handleKey(session, event) {
  const { selection, setup, isPlaying } = session;
  const [step, last] = [KEY_STEPS[event.key], selection.at(-1)];
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (step) {
    const next = last === undefined ? 0 : (last + step + 10 * setup.nodes) % setup.nodes;
    session.select([...selection.filter((node) => event.shiftKey && node !== next), next]);
  } else if (event.key === "Escape") session.select([]);
  else if (event.key === " ") session.update({ isPlaying: !isPlaying });
  else if (event.key === ".") session.step();
  else return;
  event.preventDefault();
}
