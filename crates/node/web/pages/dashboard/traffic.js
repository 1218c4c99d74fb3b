// Query rates, from the node's samples of its counters.

import { Chart } from "../shared/chart.js";
import { Card, formatCount, html } from "../shared/ui.js";
import { useMemo } from "../vendor/hooks.js";

/** @import { Overview, Sample } from "./types.js" */

const SERIES = /** @type {const} */ ([
  { key: "queries", label: "queries", colour: "accent" },
  { key: "nxdomain", label: "no such name", colour: "label-1", dash: [7, 4] },
  { key: "errors", label: "errors", colour: "across", dash: [2, 3] },
]);

/** @type {(samples: Sample[], key: keyof Sample) => number[]} */
export function ratesOf(samples, key) {
  return samples.slice(1).map((sample, index) => {
    const earlier = samples[index];
    return (
      (1000 * (sample[key] - earlier[key])) / Math.max(1, sample.uptime_ms - earlier.uptime_ms)
    );
  });
}

/** @param {number} seconds before now, as a negative number */
function formatAge(seconds) {
  if (seconds === 0) return "now";
  return `−${Math.floor(-seconds / 60)}:${`${Math.round(-seconds % 60)}`.padStart(2, "0")}`;
}

/** @param {Overview} props */
export function Traffic({ traffic }) {
  const data = useMemo(() => {
    const latestMs = traffic.at(-1)?.uptime_ms ?? 0;
    const ages = traffic.slice(1).map((sample) => (sample.uptime_ms - latestMs) / 1000);
    return [ages, ...SERIES.map(({ key }) => ratesOf(traffic, key))];
  }, [traffic]);
  const formatX = (/** @type {number} */ seconds) => (seconds > 0 ? "" : formatAge(seconds));
  return html`<${Card} title="Queries a second" name="traffic">
    <${Chart}
      series=${SERIES}
      data=${data}
      minSpanX=${10}
      formatX=${formatX}
      formatY=${formatCount}
    />
  <//>`;
}
