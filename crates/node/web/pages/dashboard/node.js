// Talking to the node. The token is kept for this tab and origin alone, and is never a cookie.

import { asRequestError, request } from "../shared/request.js";
import { useEffect, useRef, useState } from "../vendor/hooks.js";

/** @import { RequestError } from "../shared/request.js" */

const TOKEN_KEY = "ringdns-token";

/** Takes the token out of a sign-in link, so that it does not stay in the address bar. */
export function currentToken() {
  const linked = new URLSearchParams(location.hash.slice(1)).get("token");
  if (linked !== null) {
    keepToken(linked);
    history.replaceState(null, "", location.pathname);
  }
  return sessionStorage.getItem(TOKEN_KEY) ?? "";
}

/** @param {string} token */
export function keepToken(token) {
  sessionStorage.setItem(TOKEN_KEY, encodeURIComponent(token.trim()));
}

/** @type {(route: string, body?: unknown) => Promise<any>} */
export const ask = (route, body) => request(`v1/${route}`, { body, token: currentToken() });

/**
 * Loads something whenever `inputs` change, one load at a time, and keeps the last result meanwhile.
 * @template T
 * @param {() => Promise<T>} load
 * @param {unknown[]} inputs
 * @returns {{ value?: T, error?: RequestError }}
 */
export function useLoaded(load, inputs) {
  const [state, setState] = useState({});
  const job = useRef({ isBusy: false, next: /** @type {typeof load | null} */ (null) }).current;
  const work = async () => {
    job.isBusy = true;
    while (job.next) {
      const latest = job.next;
      job.next = null;
      await latest().then(
        (value) => setState({ value }),
        (thrown) => setState((before) => ({ ...before, error: asRequestError(thrown) })),
      );
    }
    job.isBusy = false;
  };
  useEffect(() => {
    job.next = load;
    if (!job.isBusy) work();
  }, inputs);
  return state;
}

/**
 * Sends changes, and keeps the node's reason for a refusal.
 * @param {() => void} onDone
 */
export function useSender(onDone) {
  const [error, setError] = useState("");
  const [isBusy, setBusy] = useState(false);
  /** @type {(route: string, body: unknown) => Promise<void>} */
  const send = async (route, body) => {
    setBusy(true);
    setError("");
    await ask(route, body).then(onDone, (thrown) => setError(asRequestError(thrown).message));
    setBusy(false);
  };
  return { send, error, isBusy };
}

/** @param {string} id */
export const shortId = (id) => id.slice(0, 8);

/** @param {import("./types.js").Peer} peer */
export const peerName = (peer) => peer.name?.split(".")[0] ?? shortId(peer.id);

/** The time, and the date too unless it is today's. @param {number} ms */
export function when(ms) {
  const date = new Date(ms);
  const time = date.toLocaleTimeString([], { hourCycle: "h23" });
  return date.toDateString() === new Date().toDateString()
    ? time
    : `${date.toLocaleDateString()} ${time}`;
}
