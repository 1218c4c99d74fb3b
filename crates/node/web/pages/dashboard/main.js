// The dashboard of one node.

import {
  Card,
  Field,
  Masthead,
  Notice,
  countOf,
  formatCount,
  html,
  onSubmit,
  onText,
} from "../shared/ui.js";
import { useEffect, useReducer, useState } from "../vendor/hooks.js";
import { render } from "../vendor/preact.js";
import { Conflicts } from "./conflicts.js";
import { ask, currentToken, keepToken, shortId, useLoaded } from "./node.js";
import { Records } from "./records.js";
import { History, Peers, Place } from "./ring.js";
import { Traffic, ratesOf } from "./traffic.js";

/** @import { Conflict, Overview, Page, Status } from "./types.js" */

const REFRESH_MS = 2000;
const MAX_CONFLICTS = 10;
const UNAUTHORIZED = 401;
/** The largest ring whose size a node knows exactly. */
const EXACT_NODES = 9;

/** @returns {Promise<Overview>} */
async function loadOverview() {
  const [status, ring, history, traffic] = await Promise.all(
    ["status", "ring", "history", "traffic"].map((route) => ask(route)),
  );
  return { status, ring, history, traffic };
}

function App() {
  const [token, setToken] = useState(currentToken);
  const [isRefused, setRefused] = useState(false);
  /** @param {string} text */
  const signIn = (text) => {
    keepToken(text);
    setToken(currentToken());
    setRefused(false);
  };
  /** @param {boolean} wasRefused */
  const signOut = (wasRefused) => {
    signIn("");
    setRefused(wasRefused);
  };
  useEffect(() => addEventListener("hashchange", () => setToken(currentToken())), []);
  return token
    ? html`<${Dashboard} key=${token} onSignOut=${signOut} />`
    : html`<${SignIn} isRefused=${isRefused} onToken=${signIn} />`;
}

/** @param {{ isRefused: boolean, onToken: (token: string) => void }} props */
function SignIn({ isRefused, onToken }) {
  const [text, setText] = useState("");
  return html`<${Masthead} subtitle="Dashboard" />
    <main class="sign-in">
      <${Card} title="Sign in">
        <p>
          Run <code>ringdns dashboard</code> on the node, and open the link that it prints. Or paste${" "}
          <code>http.token</code> from the node's data folder.
        </p>
        ${isRefused && html`<${Notice}>The node refused that token.<//>`}
        <form class="column" onSubmit=${onSubmit(() => onToken(text))}>
          <${Field} label="Token"
            ><input
              type="password"
              required
              autocomplete="off"
              value=${text}
              onInput=${onText(setText)}
          /><//>
          <button class="primary">Sign in</button>
        </form>
      <//>
    </main>`;
}

/** @param {{ onSignOut: (wasRefused: boolean) => void }} props */
function Dashboard({ onSignOut }) {
  const [ticks, tick] = useReducer((/** @type {number} */ count) => count + 1, 0);
  const refresh = () => tick(null);
  useEffect(() => {
    const timer = setInterval(() => document.hidden || refresh(), REFRESH_MS);
    return () => clearInterval(timer);
  }, []);
  const { value: overview, error } = useLoaded(loadOverview, [ticks]);
  const status = overview?.status;
  // Lists are loaded again when the records have changed, or the node is back.
  const digest = `${status?.digest} ${error?.status}`;
  /** @type {() => Promise<Page<Conflict>>} */
  const loadConflicts = () => ask(`conflicts?local=true&limit=${MAX_CONFLICTS}`);
  const { value: conflicts } = useLoaded(loadConflicts, [digest]);
  useEffect(() => {
    if (error?.status === UNAUTHORIZED) onSignOut(true);
    if (status) document.title = `${status.name} – ringdns`;
  }, [error, status?.name]);

  const subtitle = status && html`<b>${status.name}</b> ${status.version}`;
  return html`<${Masthead} subtitle=${subtitle}
      ><button onClick=${() => onSignOut(false)}>Sign out</button><//
    >
    <main class=${error ? "stale" : ""}>
      ${error && html`<${Notice}>${error.message} ${overview && "What is shown here is out of date."}<//>`}
      ${
        overview &&
        html`${warnings(overview.status).map((warning) => html`<${Notice}>${warning}<//>`)}
          <${Summary} ...${overview} conflicts=${conflicts} />
          <div class="column node">
            <${Place} ...${overview} /><${Peers} ...${overview} /><${History} ...${overview} />
          </div>
          <div class="column data">
            ${conflicts && conflicts.items.length > 0 && html`<${Conflicts} ...${overview} page=${conflicts} onChanged=${refresh} />`}
            <${Traffic} ...${overview} />
            <${Records}
              digest=${digest}
              isShare=${!overview.status.placement.complete}
              onChanged=${refresh}
            />
          </div>`
      }
    </main>`;
}

/** @param {Status} status */
function warnings({ store_error, clashes, trust, namesakes, unpublished }) {
  return [
    ...(store_error ? [`Writes are refused: ${store_error}`] : []),
    ...(trust.revoked ? ["This node has been revoked, and its writes are refused."] : []),
    ...(trust.lapse ? [trust.lapse] : []),
    ...(trust.refusing ? [`Refused a peer's write to ${trust.refusing}`] : []),
    ...namesakes.slice(0, 1).map((id) => `Node ${shortId(id)} has the same name as this one.`),
    ...unpublished.map((refusal) => `Cannot publish ${refusal}`),
    ...clashes.map(
      ({ address, id, gave_way }) =>
        `The node at ${address} also had the id ${shortId(id)}; ${gave_way ? "this" : "that"} node gave it up.`,
    ),
  ];
}

/** @param {Overview & { conflicts?: Page<Conflict> }} props */
function Summary({ status, ring, traffic, conflicts }) {
  const nodes = ring.estimated_nodes;
  const conflictCount = conflicts ? `${conflicts.items.length}${conflicts.next ? "+" : ""}` : "–";
  const tiles = [
    ["Partition", `${nodes > EXACT_NODES ? "about " : ""}${countOf(nodes, "node")}`, ""],
    ["Lost peers", ring.lost.length, ring.lost.length > 0 ? "bad" : ""],
    ["Names", status.names.toLocaleString("en"), ""],
    ["Conflicts", conflictCount, conflicts?.items.length ? "warn" : ""],
    ["Queries a second", formatCount(ratesOf(traffic.slice(-2), "queries")[0] ?? 0), ""],
    [
      "Packets with a wrong key",
      status.rejected_packets.toLocaleString("en"),
      status.rejected_packets > 0 ? "warn" : "",
    ],
  ];
  return html`<dl class="summary">
    ${tiles.map(
      ([term, value, tone]) =>
        html`<div class="card">
          <dt class="hint">${term}</dt>
          <dd class=${tone}>${value}</dd>
        </div>`,
    )}
  </dl>`;
}

render(html`<${App} />`, document.body);
