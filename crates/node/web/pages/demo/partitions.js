// The true partitions, how far each has converged, and merging them.

import { Card, countOf, html } from "../shared/ui.js";
import { useEffect, useState } from "../vendor/hooks.js";
import { sideLetter } from "./palette.js";

/** @import { Palette } from "./palette.js" */
/** @import { Session } from "./session.js" */
/** @import { Frame, Partition } from "./types.js" */

const MAX_SHOWN_LABELS = 3;

/** @param {{ session: Session, frame: Frame }} props */
export function Partitions({ session, frame }) {
  const [ticked, setTicked] = useState(/** @type {number[]} */ ([]));
  const sides = new Set(frame.sides);
  const behind = new Set(frame.behind);
  useEffect(() => setTicked([]), [sides.size]);
  /** @param {number} side */
  const tick = (side) =>
    setTicked(ticked.includes(side) ? ticked.filter((s) => s !== side) : [...ticked, side]);
  const buttons = html`<div class="row">
    <button
      class="small"
      disabled=${ticked.length < 2}
      onClick=${() => session.act({ do: "merge", sides: ticked })}
    >
      Merge ticked
    </button>
    <button
      class="small primary"
      disabled=${sides.size < 2}
      onClick=${() => session.act({ do: "heal" })}
    >
      Merge all
    </button>
  </div>`;
  return html`<${Card} title="Partitions" name="partitions" aside=${buttons}>
    <ul tabindex=${frame.partitions.length > 4 ? 0 : undefined}>
      ${frame.partitions.map((partition) => {
        const { side, members } = partition;
        // A write spreads within a round, and progress is reviewed only at the end of one.
        const records = members.filter((node) => !behind.has(node)).length;
        const title = frame.radio ? `With ${members[0]}` : sideLetter(side);
        return html`<li aria-label="Partition ${title}">
          <div class="heading">
            <label>
              ${sides.size > 1 && html`<input type="checkbox" checked=${ticked.includes(side)} onChange=${() => tick(side)} />`}
              <b>${title}</b> <span class="muted">${countOf(members.length, "node")}</span>
            </label>
            <${Labels}
              labels=${members.map((node) => frame.labels[node])}
              palette=${session.palette}
            />
            <${State} partition=${partition} nowMs=${frame.now_ms} />
          </div>
          <div class="meters">
            ${Object.entries({ ...partition.progress, records }).map(
              ([what, count]) =>
                html`<label class="hint"
                  >${what} ${count}/${members.length}<progress max=${members.length} value=${count}
                /></label>`,
            )}
          </div>
        </li>`;
      })}
    </ul>
    ${frame.partitions.length === 0 && html`<p class="muted">Every node is down.</p>`}
  <//>`;
}

/** @param {{ partition: Partition, nowMs: number }} props */
function State({ partition: { unsettled_since_ms: sinceMs, took_ms: tookMs }, nowMs }) {
  const seconds = (/** @type {number} */ ms) => `${(ms / 1000).toFixed(1)} s`;
  if (sinceMs !== null)
    return html`<span class="state warn">settling, ${seconds(nowMs - sinceMs)}</span>`;
  return html`<span class="state good"
    >✓ ${tookMs === null ? "converged" : `converged, ${seconds(tookMs)}`}</span
  >`;
}

/** @param {{ labels: (number | null)[], palette: Palette }} props */
function Labels({ labels, palette }) {
  const distinct = [...new Set(labels)].filter((label) => label !== null);
  if (distinct.length > MAX_SHOWN_LABELS)
    return html`<span class="hint">${distinct.length} labels</span>`;
  return html`<span
    >${distinct.map((label) => html`<${LabelMark} label=${label} palette=${palette} />`)}</span
  >`;
}

/** @param {{ label: number, palette: Palette }} props */
export function LabelMark({ label, palette }) {
  const corners = palette.corners(label);
  return html`<svg
    class="label-mark"
    viewBox="-1.3 -1.3 2.6 2.6"
    role="img"
    fill="var(--${palette.colour(label)})"
  >
    <title>label ${label}</title>
    ${corners.length > 0 ? html`<polygon points=${corners.join(" ")} />` : html`<circle r="1" />`}
  </svg>`;
}
