// Ours beside the two baselines, round by round.

import { Chart } from "../shared/chart.js";
import { Card, Choice, formatCount, html } from "../shared/ui.js";
import { useMemo, useState } from "../vendor/hooks.js";

/** @import { Sample } from "./types.js" */

const COMMON = {
  series: [
    { label: "ringdns", colour: "accent" },
    { label: "as printed", colour: "label-1", dash: [7, 4] },
    { label: "random", colour: "muted", dash: [2, 3] },
  ],
  formatX: (/** @type {number} */ seconds) => `${seconds} s`,
  minSpanX: 15,
};

/** @param {{ samples: Sample[] }} props */
export function Comparison({ samples }) {
  const [counted, setCounted] = useState(/** @type {"messages" | "sent"} */ ("messages"));
  const [messages, current] = useMemo(() => {
    const seconds = samples.map((sample) => sample.at_ms / 1000);
    /** @param {"messages" | "sent" | "current"} key */
    const data = (key) => [
      seconds,
      ...COMMON.series.map((_, rival) => samples.map((sample) => sample[key][rival])),
    ];
    return [data(counted), data("current")];
  }, [samples, counted]);
  const options = [
    ["messages", "A round"],
    ["sent", "In all"],
  ];
  const choice = html`<${Choice} label="Count" options=${options} value=${counted} onChoose=${setCounted} />`;
  return html`<div class="comparison">
    <${Card} title="Messages" aside=${choice}>
      <${Chart}
        ...${COMMON}
        data=${messages}
        formatY=${formatCount}
      />
    <//>
    <${Card} title="Nodes with every write">
      <${Chart}
        ...${COMMON}
        data=${current}
        maxY=${1}
        formatY=${(/** @type {number} */ share) => `${Math.floor(share * 100 + 1e-4)}%`}
      />
    <//>
    <p class="hint">
      All three get the same nodes, cuts, loss and writes. ringdns counts every packet, replies and
      ring repair included. The paper's algorithm as printed, and gossip to three random peers, are
      models that send no replies and mend no ring.
    </p>
  </div>`;
}
