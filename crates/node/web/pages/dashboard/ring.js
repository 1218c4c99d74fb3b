// This node's place in the ring, its peers, and what has happened to them.

import { Card, EventLog, Facts, Swatch, html } from "../shared/ui.js";
import { peerName, shortId, when } from "./node.js";

/** @import { Overview, RingEvent } from "./types.js" */

const RADIUS = 92;
const LOST_DASH = [5, 4];
/** Names nearer to each other than this would overlap. */
const NAME_GAP = 26;
const MAX_NAME_LETTERS = 10;

/** Where an id lies, clockwise from the top. @type {(id: string, radius?: number) => number[]} */
function pointOf(id, radius = RADIUS) {
  const angle = 2 * Math.PI * (parseInt(id.slice(0, 8), 16) / 2 ** 32);
  return [radius * Math.sin(angle), -radius * Math.cos(angle)];
}

/** @param {Overview} props */
export function Place({ status, ring }) {
  const own = { id: status.id, name: status.name, address: "", kind: "own" };
  const peers = [
    ...ring.links.map((peer) => ({ ...peer, kind: "linked" })),
    ...ring.lost.map((peer) => ({ ...peer, kind: "lost" })),
  ];
  /** @type {typeof peers} */
  const named = [];
  for (const node of [own, ...peers]) {
    const [x, y] = pointOf(node.id);
    const isClear = named
      .map(({ id }) => pointOf(id))
      .every(([a, b]) => Math.hypot(a - x, b - y) > NAME_GAP);
    if (isClear) named.push(node);
  }
  /** @param {string} id */
  const nameOf = (id) => {
    const known = [own, ...peers].find((node) => node.id === id);
    return known === own ? "this node" : known ? peerName(known) : shortId(id);
  };
  const [ownX, ownY] = pointOf(status.id);
  const rows = [
    ["Id", html`<code title=${status.id}>${shortId(status.id)}</code>`],
    ["Label", `${nameOf(status.partition)}, version ${status.partition_version}`],
    ["Predecessor", nameOf(status.predecessor)],
    ["Successor", nameOf(status.successor)],
    ["DNS", html`<code>${status.listen.dns.join(", ")}</code>`],
    ["Zones", html`<code>${status.zones.join(" ")}</code>`],
  ];
  return html`<${Card} title="Place in the ring" name="place">
    <svg
      class="ring"
      viewBox="-172 -122 344 244"
      role="img"
      aria-label="This node and its peers, placed by their ids"
    >
      <circle class="track" r=${RADIUS} />
      ${peers.map(({ id, kind }) => {
        const [x, y] = pointOf(id);
        return html`<path
          class=${kind}
          d="M${ownX} ${ownY}Q${(ownX + x) / 4} ${(ownY + y) / 4} ${x} ${y}"
        />`;
      })}
      ${[...peers, own].map((node) => {
        const [x, y] = pointOf(node.id);
        return html`<circle class=${node.kind} cx=${x} cy=${y} r=${node === own ? 9 : 5.5}
          ><title>${peerName(node)}</title></circle
        >`;
      })}
      ${named.map((node) => {
        const [x, y] = pointOf(node.id, RADIUS + 17);
        const anchor = Math.abs(x) < 30 ? "middle" : x > 0 ? "start" : "end";
        return html`<text class=${node.kind} x=${x} y=${y + 4} text-anchor=${anchor}
          >${peerName(node).slice(0, MAX_NAME_LETTERS)}</text
        >`;
      })}
    </svg>
    <ul class="legend">
      <li><${Swatch} colour="accent" dot=${5} />this node</li>
      <li><${Swatch} colour="inside" />answers</li>
      <li><${Swatch} colour="across" dash=${LOST_DASH} />lost</li>
    </ul>
    <${Facts} rows=${rows} />
  <//>`;
}

/** @param {Overview} props */
export function Peers({ ring }) {
  const rows = [
    ...ring.lost.map((peer) => ({
      peer,
      state: html`<span class="bad">✕ lost</span>`,
      detail: "retrying",
    })),
    ...ring.links.map((peer) => ({
      peer,
      state: html`<span class="good">✓ ${peer.role}</span>`,
      detail: `${peer.rtt_ms} ms`,
    })),
  ];
  return html`<${Card} title="Peers" name="peers">
    ${
      rows.length === 0
        ? html`<p class="muted">
            This node is alone. It answers queries and takes writes all the same.
          </p>`
        : html`<ul tabindex="0">
            ${rows.map(
              ({ peer, state, detail }) =>
                html`<li key=${peer.id}>
                  <b title=${peer.id}>${peerName(peer)}</b>${state}
                  <code class="muted">${peer.address}</code><span class="hint">${detail}</span>
                </li>`,
            )}
          </ul>`
    }
  <//>`;
}

/** @type {(event: RingEvent) => import("../shared/ui.js").LogLine} */
function lineOf({ at_ms, kind, peer, partition, partition_version }) {
  const [time, who, label] = [when(at_ms), peer && peerName(peer), shortId(partition ?? "")];
  switch (kind) {
    case "peer_lost":
      return { time, topic: "loss", text: `Lost ${who}` };
    case "peer_returned":
      return { time, topic: "converged", text: `${who} is back` };
    case "merge_started":
      return { time, topic: "merge", text: `Merging with partition ${label} through ${who}` };
    case "label_changed":
      return {
        time,
        topic: "label",
        text: `Now in partition ${label}, version ${partition_version}`,
      };
  }
}

/** @param {Overview} props */
export function History({ history }) {
  return html`<${Card} title="Partition history" name="history">
    ${
      history.length === 0
        ? html`<p class="muted">No split or merge since this node started.</p>`
        : html`<${EventLog} label="Events, the newest first" lines=${history.map(lineOf)} />`
    }
  <//>`;
}
