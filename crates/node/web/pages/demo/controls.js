// The forms that make a network, break it, and write and read names in it.

import { Card, Field, countOf, html, onSubmit, onText } from "../shared/ui.js";
import { useEffect, useState } from "../vendor/hooks.js";
import { OPENING } from "./link.js";

/** @import { Session } from "./session.js" */
/** @import { Frame, Query, Setup } from "./types.js" */
/** @typedef {{ session: Session, frame: Frame }} Props */

const MAX_NODES = 1000;
const MAX_RADIOS = 200;
const MAX_SIDES = 26;

/**
 * What is being typed, until the value that it was taken from changes.
 * @param {string | number} value
 */
function useDraft(value) {
  const state = useState(`${value}`);
  useEffect(() => state[1](`${value}`), [value]);
  return state;
}

/** @param {Props} props */
export function NetworkForm({ session }) {
  const [nodes, setNodes] = useDraft(session.setup.nodes);
  const [seed, setSeed] = useDraft(session.setup.seed);
  const [replicas, setReplicas] = useDraft(session.setup.replicas);
  const [world, setWorld] = useDraft(session.setup.radio ? "radio" : "wired");
  const radio = world === "radio";
  const create = () =>
    session.start({ nodes: +nodes, seed: +seed, replicas: +replicas, radio }, OPENING);
  return html`<${Card} title="Network" name="network">
    <form class="pairs" onSubmit=${onSubmit(create)}>
      <${Field} label="Links"
        ><select value=${world} onChange=${onText(setWorld)}>
          <option value="wired">Fixed</option>
          <option value="radio">Moving radios</option>
        </select><//
      >
      <${Field} label="Each name is on"
        ><select value=${replicas} onChange=${onText(setReplicas)}>
          <option value="0">All nodes</option>
          ${[1, 2, 3, 5, 8].map((count) => html`<option value=${count}>${countOf(count, "node")}</option>`)}
        </select><//
      >
      <div class="row fill whole">
        <${Field} label="Nodes"
          ><input
            type="number"
            required
            min="2"
            max=${radio ? MAX_RADIOS : MAX_NODES}
            value=${nodes}
            onInput=${onText(setNodes)}
        /><//>
        <${Field} label="Seed"
          ><input
            type="number"
            required
            min="0"
            max="4294967295"
            value=${seed}
            onInput=${onText(setSeed)}
        /><//>
        <button>Create</button>
      </div>
    </form>
  <//>`;
}

/** @param {Props} props */
export function FaultForm({ session, frame }) {
  const [parts, setParts] = useState("2");
  const [layout, setLayout] = useState("random");
  const split = () => session.act({ do: "split", parts: +parts, scattered: layout === "random" });
  const nodes = session.selection;
  const down = frame.labels.flatMap((label, node) => (label === null ? [node] : []));
  const chosenDown = nodes.filter((node) => frame.labels[node] === null);
  const toRevive = chosenDown.length > 0 ? chosenDown : down;
  const range = frame.radio?.range_m;
  return html`<${Card} title="Break it" name="faults">
    <form class="row fill" onSubmit=${onSubmit(split)}>
      <${Field} label="Partitions"
        ><input
          type="number"
          required
          min="2"
          max=${Math.min(MAX_SIDES, session.setup.nodes)}
          value=${parts}
          onInput=${onText(setParts)}
      /><//>
      <${Field} label="Cut"
        ><select value=${layout} onChange=${onText(setLayout)}>
          <option value="random">Random</option>
          <option value="arcs">In arcs</option>
        </select><//
      >
      <button class="primary">Split</button>
    </form>
    <${SelectionField} session=${session} />
    <div class="row fill">
      <button disabled=${nodes.length === 0} onClick=${() => session.act({ do: "isolate", nodes })}>
        Cut off
      </button>
      <button
        disabled=${nodes.length === chosenDown.length}
        onClick=${() => session.act({ do: "kill", nodes })}
      >
        Kill
      </button>
      <button
        disabled=${down.length === 0}
        onClick=${() => session.act({ do: "revive", nodes: toRevive })}
      >
        ${chosenDown.length > 0 ? "Revive" : "Revive all"}
      </button>
    </div>
    <${Slider}
      label="Packet loss"
      unit="%"
      min="0"
      max="60"
      value=${frame.loss_percent}
      onSet=${(/** @type {number} */ percent) => session.act({ do: "loss", percent })}
    />
    ${range && html`<${Slider} label="Radio range" unit=" m" min="20" max="700" value=${range} onSet=${(/** @type {number} */ metres) => session.act({ do: "range", metres })} />`}
  <//>`;
}

/** @param {{ label: string, unit: string, min: string, max: string, value: number, onSet: (value: number) => void }} props */
function Slider({ label, unit, min, max, value, onSet }) {
  const [draft, setDraft] = useDraft(value);
  return html`<${Field} label="${label}: ${draft}${unit}">
    <input
      type="range"
      min=${min}
      max=${max}
      value=${draft}
      onInput=${onText(setDraft)}
      onChange=${onText((text) => onSet(+text))}
    />
  <//>`;
}

/** @param {{ session: Session }} props */
function SelectionField({ session }) {
  const [typed, setTyped] = useState(/** @type {string | null} */ (null));
  /** @param {string} text */
  const take = (text) => {
    setTyped(text);
    session.select(parseNodes(text, session.setup.nodes));
  };
  return html`<${Field} label="Selected nodes">
    <input
      placeholder="Click, drag, or type 0-5, 9"
      value=${typed ?? formatNodes(session.selection)}
      onInput=${onText(take)}
      onBlur=${() => setTyped(null)}
    />
  <//>`;
}

/** @type {(text: string, count: number) => number[]} */
function parseNodes(text, count) {
  const nodes = new Set();
  for (const [, first, last = first] of text.matchAll(/(\d+)(?:\s*[-–]\s*(\d+))?/g)) {
    for (let node = +first; node <= Math.min(+last, count - 1); node++) nodes.add(node);
  }
  return [...nodes];
}

/** @param {number[]} nodes */
export function formatNodes(nodes) {
  /** @type {number[][]} */
  const runs = [];
  for (const node of nodes.toSorted((a, b) => a - b)) {
    const run = runs.at(-1);
    if (run?.[1] === node - 1) run[1] = node;
    else runs.push([node, node]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(", ");
}

/** @param {Props} props */
export function NameForm({ session, frame }) {
  const [nodeText, setNode] = useDraft(session.selection.at(-1) ?? 0);
  const [name, setName] = useState("www");
  const [value, setValue] = useState("10.0.0.1");
  const at = { node: +nodeText, name: name.trim() };
  /** @param {SubmitEvent} event */
  const submit = (event) => {
    event.preventDefault();
    const verb = /** @type {HTMLButtonElement} */ (event.submitter).value;
    if (verb === "set" || verb === "add") session.act({ do: verb, ...at, value: value.trim() });
    if (verb === "remove" || verb === "lookup") session.act({ do: verb, ...at });
  };
  return html`<${Card} title="Names" name="names">
    <form class="pairs" onSubmit=${submit}>
      <${Field} label="At node"
        ><input
          type="number"
          required
          min="0"
          max=${session.setup.nodes - 1}
          value=${nodeText}
          onInput=${onText(setNode)}
      /><//>
      <${Field} label="Name"
        ><input
          required
          autocapitalize="none"
          spellcheck=${false}
          value=${name}
          onInput=${onText(setName)}
      /><//>
      <div class="whole">
        <${Field} label="Address or text"
          ><input
            autocapitalize="none"
            spellcheck=${false}
            value=${value}
            onInput=${onText(setValue)}
        /><//>
      </div>
      <div class="row fill whole tight">
        <button value="set">Set</button>
        <button value="add">Add</button>
        <button value="remove">Remove</button>
        <button value="lookup" class="primary">Look up</button>
      </div>
    </form>
    <div role="status" aria-label="Answer">
      ${frame.query && html`<${Answer} query=${frame.query} setup=${session.setup} />`}
    </div>
  <//>`;
}

const EXPLANATIONS = {
  NXDOMAIN: "no such name",
  SERVFAIL: "no node in reach can tell",
};

/** @param {{ query: Query, setup: Setup }} props */
function Answer({ query: { node, name, answer, holders }, setup }) {
  if (!answer) return html`<p class="answer">Node ${node} is asking for ${name}…</p>`;
  const { code, values, path, took_ms } = answer;
  const hops = path.map(([hop, outcome]) =>
    outcome === "silent" || outcome === "unsure" ? `${hop} (${outcome})` : hop,
  );
  return html`<div class="answer">
    <p>
      ${name} at node ${node}:${" "}
      <b class=${code === "NOERROR" ? "mono" : "warn"}
        >${code === "NOERROR" ? values.join(", ") : `${EXPLANATIONS[code]} (${code})`}</b
      >
    </p>
    <p class="hint">
      ${
        path.length === 0
          ? `No hops: ${setup.replicas ? "it had no other node to ask, or no need" : "every node holds every name"}.`
          : `${countOf(path.length, "hop")} in ${took_ms} ms: ${[node, ...hops].join(" → ")}.`
      }
      ${holders.length > 0 && ` The name belongs on ${holders.join(", ")}.`}
    </p>
  </div>`;
}
