// The guided tour. Each stop replays a script up to its own moment, so they work in any order.

import { html } from "../shared/ui.js";
import { useEffect, useRef, useState } from "../vendor/hooks.js";

/** @import { Session } from "./session.js" */
/** @import { Script, Setup } from "./types.js" */

/** @type {Setup} */
const SMALL = { seed: 1, nodes: 16, replicas: 0, radio: false };

/** @type {Script} */
const STORY = [
  [3300, { do: "set", node: 3, name: "printer", value: "10.0.0.7" }],
  [7000, { do: "isolate", nodes: [6, 7, 8, 9, 10, 11, 12, 13, 14, 15] }],
  [31000, { do: "set", node: 2, name: "printer", value: "10.0.0.8" }],
  [32000, { do: "set", node: 11, name: "printer", value: "10.0.0.9" }],
  [37000, { do: "heal" }],
];

/** @type {{ title: string, text: string, setup: Setup, script: Script, speed: number, skipMs?: number, selection?: number[] }[]} */
const STOPS = [
  {
    title: "A ring with no leader",
    text: "Each dot is a DNS server. It knows its neighbours on the ring and a few far nodes, its fingers, each about twice as far as the last. Node 0's are drawn bold. Now and then a node gossips with two of them.",
    setup: SMALL,
    script: [],
    speed: 1,
    selection: [0],
  },
  {
    title: "A write fans out",
    text: "In a larger ring, node 3 learns the printer's address and passes it down its fingers. Each of those does the same, so a few hops reach everyone. A hollow node has not heard yet. This is ten times slower than life.",
    setup: { ...SMALL, nodes: 64 },
    script: STORY.slice(0, 1),
    speed: 0.1,
    skipMs: 3200,
  },
  {
    title: "The network breaks",
    text: "Nobody tells the nodes. They notice the silence, close their own ring, and take their lowest node as their label, shown as colour and shape. The dashed links are lost, and are retried for ever.",
    setup: SMALL,
    script: STORY.slice(0, 2),
    speed: 1,
    skipMs: 6000,
  },
  {
    title: "Both sides carry on",
    text: "Neither side needs a majority. Each now gives the printer a new address. Node 2 holds its own side's write, and has not seen the other.",
    setup: SMALL,
    script: STORY.slice(0, 4),
    speed: 1,
    skipMs: 30000,
    selection: [2],
  },
  {
    title: "Links return, and it heals itself",
    text: "One retry that gets through zips the rings together. Version vectors show that neither write saw the other, so every node serves the later one and keeps the loser as a conflict.",
    setup: SMALL,
    script: STORY,
    speed: 1,
    skipMs: 36000,
    selection: [2],
  },
  {
    title: "Too many names for one node",
    text: "A name can instead live on just three nodes. Any other finds it by fingers, and each numbered hop covers much of the distance that is left.",
    setup: { ...SMALL, nodes: 64, replicas: 3 },
    script: [STORY[0], [6100, { do: "lookup", node: 20, name: "printer" }]],
    speed: 0.25,
    skipMs: 6000,
  },
  {
    title: "What it costs",
    text: "The charts give one write to three protocols. Random gossip is quick but never quiet, and the paper's algorithm as printed creeps round the ring. ringdns bursts, and then goes nearly silent.",
    setup: { ...SMALL, nodes: 100 },
    script: STORY.slice(0, 1),
    speed: 1,
    skipMs: 2000,
  },
  {
    title: "Radios on the move",
    text: "Here nobody cuts anything: radios wander in and out of range, and their rings split and merge unaided. Now try to break it yourself.",
    setup: { ...SMALL, nodes: 30, radio: true },
    script: STORY.slice(0, 1),
    speed: 4,
  },
];

/** @param {{ session: Session, onClose: () => void }} props */
export function Tour({ session, onClose }) {
  const [index, setIndex] = useState(0);
  const next = useRef(/** @type {HTMLElement | null} */ (null));
  const stop = STOPS[index];
  const isLast = index === STOPS.length - 1;
  useEffect(() => next.current?.focus(), []);
  useEffect(() => {
    session.update({ speed: stop.speed, isPlaying: true });
    session.start(stop.setup, stop.script, stop);
  }, [stop]);
  return html`<aside class="tour" aria-label="Tour">
    <div aria-live="polite">
      <h3><span class="muted">${index + 1}/${STOPS.length}</span> ${stop.title}</h3>
      <p>${stop.text}</p>
    </div>
    <div class="row">
      <button disabled=${index === 0} onClick=${() => setIndex(index - 1)}>Back</button>
      <button class="primary" ref=${next} onClick=${isLast ? onClose : () => setIndex(index + 1)}>
        ${isLast ? "Finish" : "Next"}
      </button>
    </div>
  </aside>`;
}
