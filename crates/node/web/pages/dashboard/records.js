// Searching and editing records.

import { Card, Field, Notice, html, onSubmit, onText } from "../shared/ui.js";
import { useLayoutEffect, useRef, useState } from "../vendor/hooks.js";
import { ask, useLoaded, useSender } from "./node.js";

/** @import { Page, RecordSet } from "./types.js" */
/** @typedef {{ op: "add" | "set" | "remove", set?: RecordSet }} Edit */

const PAGE_NAMES = 25;
const TITLES = { add: "Add a record", set: "Edit records", remove: "Remove records" };
const EXAMPLES = new Map([
  ["A", "192.0.2.1"],
  ["AAAA", "2001:db8::1"],
  ["CNAME", "web"],
  ["MX", "10 mail"],
  ["SRV", "0 0 80 web"],
  ["TXT", '"some text"'],
]);

/** @param {{ digest: string, isShare: boolean, onChanged: () => void }} props */
export function Records({ digest, isShare, onChanged }) {
  const [search, setSearch] = useState({ q: "", cursors: /** @type {string[]} */ ([]) });
  const [edit, setEdit] = useState(/** @type {Edit | null} */ (null));
  const { q, cursors } = search;
  /** @type {() => Promise<Page<RecordSet>>} */
  const load = () => {
    const cursor = cursors.at(-1);
    return ask(
      `search?${new URLSearchParams({ q, limit: `${PAGE_NAMES}`, ...(cursor && { cursor }) })}`,
    );
  };
  const { value: page, error } = useLoaded(load, [digest, search]);
  const tools = html`<div class="row">
    <input
      type="search"
      aria-label="Search names and values"
      placeholder="Search names and values"
      value=${q}
      onInput=${onText((q) => setSearch({ q, cursors: [] }))}
    />
    <button class="primary" onClick=${() => setEdit({ op: "add" })}>Add record</button>
  </div>`;
  return html`<${Card} title="Records" name="records" aside=${tools}>
    ${isShare && html`<p class="hint">This node holds a share of the names, and lists only those.</p>`}
    ${Boolean(error?.status) && html`<${Notice}>${error?.message}<//>`}
    <table>
      <thead>
        <tr>
          <th>Name</th>
          <th>Type</th>
          <th>TTL</th>
          <th>Values</th>
          <th><span class="unseen-text">Actions</span></th>
        </tr>
      </thead>
      <tbody>
        ${page?.items.map((set) => {
          const [, first, rest] = /^((?:\\.|[^.])*)(.*)$/.exec(set.name) ?? [];
          return html`<tr key="${set.name} ${set.type}">
            <th scope="row">${first}<span class="muted">${rest}</span></th>
            <td><span class="tag">${set.type}</span></td>
            <td class="muted">${set.ttl}</td>
            <td class="values">${set.values.map((value) => html`<code>${value}</code>`)}</td>
            <td class="actions">
              <button
                class="small"
                aria-label="Edit ${set.name} ${set.type}"
                onClick=${() => setEdit({ op: "set", set })}
              >
                Edit
              </button>
              <button
                class="small"
                aria-label="Remove ${set.name} ${set.type}"
                onClick=${() => setEdit({ op: "remove", set })}
              >
                Remove
              </button>
            </td>
          </tr>`;
        })}
      </tbody>
    </table>
    ${page?.items.length === 0 && html`<p class="muted">No record matches.</p>`}
    ${
      (page?.next || cursors.length > 0) &&
      html`<div class="row pages">
        <button
          class="small"
          disabled=${cursors.length === 0}
          onClick=${() => setSearch({ q, cursors: cursors.slice(0, -1) })}
        >
          Previous
        </button>
        <span class="hint">Page ${cursors.length + 1}</span>
        <button
          class="small"
          disabled=${!page?.next || page.next === cursors.at(-1)}
          onClick=${() => setSearch({ q, cursors: [...cursors, page?.next ?? ""] })}
        >
          Next
        </button>
      </div>`
    }
    ${edit && html`<${Editor} ...${edit} onChanged=${onChanged} onClose=${() => setEdit(null)} />`}
  <//>`;
}

/** @param {Edit & { onChanged: () => void, onClose: () => void }} props */
function Editor({ op, set, onChanged, onClose }) {
  const dialog = useRef(/** @type {HTMLDialogElement | null} */ (null));
  const [name, setName] = useState(set?.name ?? "");
  const [type, setType] = useState(set?.type ?? "A");
  const [ttl, setTtl] = useState(`${set?.ttl ?? ""}`);
  const [lines, setLines] = useState(set?.values.join("\n") ?? "");
  const close = () => dialog.current?.close();
  const { send, error, isBusy } = useSender(() => {
    onChanged();
    close();
  });
  useLayoutEffect(() => dialog.current?.showModal(), []);

  const save = () => {
    const values = lines.split("\n").filter((line) => line.trim());
    const data = op === "remove" ? {} : { values, ttl: ttl === "" ? null : +ttl };
    send("changes", { changes: [{ op, name: name.trim(), type: type.trim(), ...data }] });
  };
  const typing = { required: true, autocapitalize: "none", spellcheck: false };
  const fields = html`<${Field} label="Name"
      ><input
        ...${typing}
        readonly=${op === "set"}
        placeholder="printer"
        value=${name}
        onInput=${onText(setName)}
    /><//>
    <div class="row fill">
      <${Field} label="Type"
        ><input
          ...${typing}
          readonly=${op === "set"}
          list="types"
          value=${type}
          onInput=${onText(setType)}
      /><//>
      <${Field} label="TTL in seconds"
        ><input
          type="number"
          min="0"
          max="2147483647"
          placeholder="optional"
          value=${ttl}
          onInput=${onText(setTtl)}
      /><//>
    </div>
    <datalist id="types">
      ${[...EXAMPLES.keys()].map((type) => html`<option value=${type} />`)}
    </datalist>
    <${Field} label="Values, one a line, as in a zone file">
      <textarea
        ...${typing}
        class="mono"
        rows="4"
        autofocus=${op === "set"}
        placeholder=${EXAMPLES.get(type.toUpperCase())}
        value=${lines}
        onInput=${onText(setLines)}
      />
    <//>`;
  const question = html`<p>
    Remove the ${type} records of <code>${name}</code> on every
    node?${type === "SOA" && html` <b class="bad">That ends the zone.</b>`}
  </p>`;
  return html`<dialog ref=${dialog} aria-label=${TITLES[op]} onClose=${onClose}>
    <form class="column" onSubmit=${onSubmit(save)}>
      <h2>${TITLES[op]}</h2>
      ${op === "remove" ? question : fields} ${error && html`<${Notice}>${error}<//>`}
      <div class="row">
        <button type="button" onClick=${close}>Cancel</button>
        <button class="primary" disabled=${isBusy}>${op === "remove" ? "Remove" : "Save"}</button>
      </div>
    </form>
  </dialog>`;
}
