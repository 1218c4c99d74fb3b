// What merges have hidden or undone, with a button to pick a side where values lost.

import { Card, Notice, html } from "../shared/ui.js";
import { peerName, shortId, useSender, when } from "./node.js";

/** @import { Conflict, ConflictReason, Loser, Overview, Page, RecordSet } from "./types.js" */

/** @param {Overview & { page: Page<Conflict>, onChanged: () => void }} props */
export function Conflicts({ page, status, ring, onChanged }) {
  const { send, error, isBusy } = useSender(onChanged);
  /** @param {string} id */
  const writerName = (id) => {
    const peer = [...ring.links, ...ring.lost].find((peer) => peer.id === id);
    return id === status.id ? "this node" : peer ? peerName(peer) : shortId(id);
  };
  /** @type {(heading: string, sets: RecordSet[], verb: string, choice: object) => unknown} */
  const side = (heading, sets, verb, choice) =>
    html`<div class="side" role="group" aria-label=${heading}>
      <p class="hint">${heading}</p>
      <div class="values">
        ${sets.map(({ type, values }) => values.map((value) => html`<code>${type} ${value}</code>`))}
      </div>
      <button class="small" disabled=${isBusy} onClick=${() => send("conflicts/settle", choice)}>
        ${verb}
      </button>
    </div>`;
  return html`<${Card}
    title="Conflicts"
    name="conflicts"
    aside=${html`<span class="hint">Writes that cannot all be served, as from two sides of a split.</span>`}
  >
    ${error && html`<${Notice}>${error}<//>`}
    ${page.items.map(
      ({ name, served, losers, reasons }) =>
        html`<article key=${name} aria-label=${name}>
          <h3>${name}</h3>
          ${reasons.filter(({ kind }) => kind !== "lost").map(explanation)}
          <div class="sides">
            ${losers.length > 0 && side("Served now", served, "Keep this", { name })}
            ${byWrite(losers).map((sets) => {
              const { writer, stamp_ms } = sets[0];
              const heading = `Lost: written on ${writerName(writer)} at ${when(stamp_ms)}`;
              return side(heading, sets, "Use this instead", {
                name,
                restore: { writer, stamp_ms },
              });
            })}
          </div>
        </article>`,
    )}
    ${page.next && html`<p class="hint">More follow as these are settled. <code>ringdns conflicts</code> lists them all.</p>`}
  <//>`;
}

/** @param {ConflictReason} reason */
function explanation({ message, hidden }) {
  return html`<p>${message[0].toUpperCase()}${message.slice(1)}.</p>
    <div class="values">
      ${hidden.map(({ name, type, values }) => values.map((value) => html`<code>${name} ${type} ${value}</code>`))}
    </div>`;
}

/** One write can lose several record sets. @param {Loser[]} losers */
function byWrite(losers) {
  /** @type {Map<string, Loser[]>} */
  const writes = new Map();
  for (const loser of losers) {
    const key = `${loser.writer} ${loser.stamp_ms}`;
    writes.set(key, [...(writes.get(key) ?? []), loser]);
  }
  return [...writes.values()];
}
