// The small components that both pages are built from.

import htm from "../vendor/htm.js";
import { useId } from "../vendor/hooks.js";
import { h } from "../vendor/preact.js";

/**
 * Values put into this template become text or properties, never markup. A line break beside a
 * value or a tag counts as no space, which is why Prettier must not reflow these templates.
 */
export const html = htm.bind(h);

/** @typedef {import("preact").ComponentChildren} Children */

/** @param {{ subtitle: Children, children?: Children }} props */
export function Masthead({ subtitle, children }) {
  return html`<header class="masthead">
    <h1><img src="assets/shared/icon.svg" alt="" width="26" height="26" />ringdns</h1>
    <p class="subtitle">${subtitle}</p>
    ${children}
  </header>`;
}

/** @param {{ title: string, name?: string, aside?: Children, children: Children }} props */
export function Card({ title, name = "", aside, children }) {
  const id = useId();
  return html`<section class="card ${name}" aria-labelledby=${id}>
    <header>
      <h2 id=${id}>${title}</h2>
      ${aside}
    </header>
    ${children}
  </section>`;
}

/** @param {{ label: string, children: Children }} props */
export function Field({ label, children }) {
  return html`<label class="field"><span>${label}</span>${children}</label>`;
}

/**
 * One of a few options, all in view.
 * @template T
 * @param {{ label: string, options: [T, string][], value: T, onChoose: (value: T) => void }} props
 */
export function Choice({ label, options, value, onChoose }) {
  return html`<div class="choice" role="group" aria-label=${label}>
    ${options.map(
      ([option, text]) =>
        html`<button
          type="button"
          aria-pressed=${option === value}
          onClick=${() => onChoose(option)}
        >
          ${text}
        </button>`,
    )}
  </div>`;
}

/** @param {{ rows: [string, Children][] }} props */
export function Facts({ rows }) {
  return html`<dl class="facts">
    ${rows.map(
      ([term, value]) =>
        html`<dt>${term}</dt>
          <dd>${value}</dd>`,
    )}
  </dl>`;
}

/** @param {{ children: Children }} props */
export function Notice({ children }) {
  return html`<div class="notice" role="alert">${children}</div>`;
}

/**
 * A sample of a line, or of a dot, for a legend.
 * @param {{ colour: string, dash?: number[], dot?: number }} props
 */
export function Swatch({ colour, dash = [], dot }) {
  const paint = `var(--${colour})`;
  return html`<svg width=${dot ? 10 : 22} height="10" aria-hidden="true">
    ${
      dot
        ? html`<circle cx="5" cy="5" r=${dot} fill=${paint} />`
        : html`<path
            d="M0 5H22"
            stroke=${paint}
            stroke-width="2"
            stroke-dasharray=${dash.join(" ")}
          />`
    }
  </svg>`;
}

const MARKS = {
  action: "▸",
  loss: "✕",
  merge: "⇄",
  label: "◆",
  records: "●",
  lookup: "?",
  converged: "✓",
};

/** @typedef {{ time: string, topic: keyof typeof MARKS, text: string }} LogLine */

/** @param {{ label: string, lines: LogLine[] }} props */
export function EventLog({ label, lines }) {
  return html`<ol class="log" tabindex="0" aria-label=${label}>
    ${lines.map(
      ({ time, topic, text }) =>
        html`<li class=${topic}>
          <time>${time}</time><span class="mark" aria-hidden="true">${MARKS[topic]}</span
          ><span>${text}</span>
        </li>`,
    )}
  </ol>`;
}

/** @param {(text: string) => void} take */
export function onText(take) {
  return (/** @type {Event} */ event) => take(/** @type {HTMLInputElement} */ (event.target).value);
}

/** @param {() => unknown} submit */
export function onSubmit(submit) {
  return (/** @type {Event} */ event) => {
    event.preventDefault();
    submit();
  };
}

/** @type {(count: number, thing: string) => string} */
export const countOf = (count, thing) =>
  `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;

/** At most five characters, to fit beside an axis. @param {number} count */
export const formatCount = (count) =>
  count.toLocaleString(
    "en",
    count < 10_000 ? { maximumFractionDigits: count < 10 ? 1 : 0 } : { notation: "compact" },
  );
