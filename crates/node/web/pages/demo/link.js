// A run as the fragment of a link. The back end checks what a link holds.

/** @import { Script, Setup } from "./types.js" */

/**
 * A first write, so that a new network has a name to look up.
 * @type {Script}
 */
export const OPENING = [[500, { do: "set", node: 0, name: "www", value: "10.0.0.80" }]];

/** @type {(setup: Setup, script: Script) => string} */
export function toLink({ seed, nodes, replicas, radio }, script) {
  const parts = new URLSearchParams({ seed: `${seed}`, nodes: `${nodes}` });
  if (replicas) parts.set("replicas", `${replicas}`);
  if (radio) parts.set("radio", "1");
  parts.set("scenario", JSON.stringify(script));
  return `#${parts}`;
}

/**
 * @param {string} fragment
 * @returns {{ setup: Setup, script: Script } | null} null if the link is damaged
 */
export function fromLink(fragment) {
  const parts = new URLSearchParams(fragment.slice(1));
  /** @type {(key: string, otherwise: number) => number} */
  const number = (key, otherwise) => Number(parts.get(key) ?? otherwise);
  const counts = {
    seed: number("seed", 1),
    nodes: number("nodes", 16),
    replicas: number("replicas", 0),
  };
  if (!Object.values(counts).every(Number.isSafeInteger)) return null;
  try {
    const script = JSON.parse(parts.get("scenario") ?? "null") ?? OPENING;
    return { setup: { ...counts, radio: number("radio", 0) === 1 }, script };
  } catch {
    return null;
  }
}
