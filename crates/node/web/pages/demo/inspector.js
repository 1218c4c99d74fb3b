// One node from the inside: its links, its partition id, and the causal order of its writes.

import { Card, Facts, html } from "../shared/ui.js";
import { formatNodes } from "./controls.js";
import { LabelMark } from "./partitions.js";

/** @import { Session } from "./session.js" */
/** @import { Frame, NameDetails, Write } from "./types.js" */

const ROW_PIXELS = 40;
const LANE_PIXELS = 14;

/** @param {{ session: Session, frame: Frame }} props */
export function Inspector({ session, frame }) {
  const [selected, { details }] = [session.selection.at(-1), frame];
  if (selected === undefined || frame.labels[selected] === null || !details) {
    const isDown = selected !== undefined && frame.labels[selected] === null;
    return html`<${Card}
      title=${selected === undefined ? "Node" : `Node ${selected}`}
      name="inspector"
    >
      <p class="muted">
        ${isDown ? "It is down, and keeps its disk." : "Click a node to see its fingers, its label, its records and their version vectors."}
      </p>
    <//>`;
  }
  /** @param {number[]} nodes */
  const chips = (nodes) =>
    html`<span class="chips"
      >${nodes.map((node) => html`<button class="small" aria-label="Select node ${node}" onClick=${() => session.select([node])}>${node}</button>`)}</span
    >`;
  const [version, label] = details.label;
  const fingers = frame.fingers.filter(([from]) => from === details.node).map(([, to]) => to);
  const successors = details.links.filter(([, role]) => role === "successor").map(([node]) => node);
  const mark = html`<${LabelMark} label=${label} palette=${session.palette} />`;
  const rows = [
    ["Label", html`${mark} node ${label}, version ${version}`],
    ["Neighbours", chips([details.predecessor, details.successor])],
    ["Fingers", fingers.length > 0 ? chips(fingers) : "none"],
    ["Successors", formatNodes(successors) || "none"],
    ...(details.lost.length > 0
      ? [["Retrying", html`<span class="bad">${formatNodes(details.lost)}</span>`]]
      : []),
  ];
  return html`<${Card}
    title="Node ${details.node}"
    name="inspector"
    aside=${html`<code class="muted" title=${details.id}>id ${details.id.slice(0, 8)}</code>`}
  >
    <${Facts} rows=${rows} />
    ${details.names.map((name) => html`<${Name} key=${name.name} ...${name} />`)}
    ${details.names.length > 0 && html`<p class="hint">Lines lead from a write to those that saw it. A version vector counts the writes seen, as node:count.</p>`}
  <//>`;
}

/** @param {NameDetails} props */
function Name({ name, served, losers, writes }) {
  const held = writes.filter((write) => write.state === "held");
  const lanes = lanesOf(writes);
  /** @param {number} row */
  const at = (row) => [(lanes[row] + 0.5) * LANE_PIXELS, (row + 0.5) * ROW_PIXELS];
  /** @type {(parent: number, row: number) => string} */
  const edge = (parent, row) => {
    const [[x1, y1], [x2, y2]] = [
      at(writes.findIndex((write) => write.number === parent)),
      at(row),
    ];
    const turn = x2 > x1 ? y1 : y2 - ROW_PIXELS;
    return `M${x1} ${y1}V${turn}C${x1} ${turn + ROW_PIXELS / 2} ${x2} ${turn + ROW_PIXELS / 2} ${x2} ${turn + ROW_PIXELS}V${y2}`;
  };
  return html`<article aria-label=${name}>
    <h3>
      ${name}${" "}
      <span class="served ${served.length > 0 ? "mono" : "muted"}"
        >${served.join(", ") || (held.length > 0 ? "removed" : "not held here")}</span
      >
    </h3>
    ${losers.length > 0 && html`<p class="hint warn">Conflict: ${losers.join(", ")} lost, and is kept until the next write.</p>`}
    <div class="causes">
      <svg
        width=${(Math.max(...lanes) + 1) * LANE_PIXELS}
        height=${writes.length * ROW_PIXELS}
        aria-hidden="true"
      >
        ${writes.map((write, row) => write.parents.map((parent) => html`<path d=${edge(parent, row)} />`))}
        ${writes.map((write, row) => html`<circle class=${write.state} cx=${at(row)[0]} cy=${at(row)[1]} r="4.5" />`)}
      </svg>
      <ol>
        ${writes.map(({ text, writer, vector, state }) => {
          const isConcurrent = state === "held" && held.length > 1;
          const word = isConcurrent ? "concurrent" : state === "unseen" ? "not seen here" : state;
          const counts = Object.entries(vector)
            .map((entry) => entry.join(":"))
            .join(" ");
          return html`<li class=${state}>
            <span title=${text}>${text}</span>${" "}
            <span class="tag ${isConcurrent ? "warn" : ""}">${word}</span>${" "}
            <span class="hint" title=${counts}>by node ${writer} <code>[${counts}]</code></span>
          </li>`;
        })}
      </ol>
    </div>
  </article>`;
}

/** A write continues a parent's lane if it can, and concurrent ones stand side by side. @param {Write[]} writes */
function lanesOf(writes) {
  /** @type {number[]} the last write in each lane */
  const tips = [];
  return writes.map(({ number, parents }) => {
    const continued = tips.findIndex((tip) => parents.includes(tip));
    const lane = continued < 0 ? tips.length : continued;
    tips[lane] = number;
    return lane;
  });
}
