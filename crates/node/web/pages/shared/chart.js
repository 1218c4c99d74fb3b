// A line chart whose legend gives the values under the pointer, or else the latest.

import { useEffect, useRef, useState } from "../vendor/hooks.js";
import uPlot from "../vendor/uplot.js";
import { FONT, colour, useDarkness } from "./theme.js";
import { Swatch, html } from "./ui.js";

/**
 * @typedef {object} ChartProps
 * @property {{ label: string, colour: string, dash?: number[] }[]} series told apart by dashes too
 * @property {[number[], ...number[][]]} data the x values, then one list for each series
 * @property {(x: number) => string} formatX
 * @property {(y: number) => string} formatY
 * @property {number} minSpanX
 * @property {number} [maxY]
 */

/** @param {ChartProps} props */
export function Chart(props) {
  const { series, data, formatY } = props;
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const plot = useRef(/** @type {uPlot | null} */ (null));
  const [pointed, setPointed] = useState(/** @type {number | null} */ (null));
  const isDark = useDarkness();

  useEffect(() => {
    const element = /** @type {HTMLElement} */ (box.current);
    const size = () => ({ width: element.clientWidth, height: element.clientHeight });
    const made = new uPlot({ ...size(), ...options(props, setPointed) }, data, element);
    const observer = new ResizeObserver(() => made.setSize(size()));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [isDark]);
  useEffect(() => plot.current?.setData(data), [data]);

  return html`<figure>
    <div class="plot" ref=${box} aria-hidden="true"></div>
    <ul class="legend">
      ${series.map((line, index) => {
        const value = data[index + 1].at(pointed ?? -1);
        return html`<li>
          <span><${Swatch} ...${line} /> ${line.label}</span>
          <b>${value === undefined ? "–" : formatY(value)}</b>
        </li>`;
      })}
    </ul>
  </figure>`;
}

/**
 * @param {ChartProps} props
 * @param {(index: number | null) => void} point
 * @returns {Omit<uPlot.Options, "width" | "height">}
 */
function options({ series, formatX, formatY, minSpanX, maxY }, point) {
  const axis = {
    stroke: colour("muted"),
    font: `11px ${FONT}`,
    grid: { stroke: colour("line"), width: 1 },
    ticks: { show: false },
  };
  return {
    legend: { show: false },
    padding: [8, 14, 0, 0],
    cursor: { y: false, drag: { x: false, y: false } },
    hooks: { setCursor: [(plot) => point(plot.cursor.idx ?? null)] },
    scales: {
      x: {
        time: false,
        range: (_, min, max) => [min ?? 0, Math.max(max ?? 0, (min ?? 0) + minSpanX)],
      },
      y: { range: (_, __, max) => [0, (maxY ?? Math.max(max ?? 0, 1)) * 1.05] },
    },
    axes: [
      { ...axis, size: 24, space: 70, values: (_, ticks) => ticks.map(formatX) },
      { ...axis, size: 46, space: 24, values: (_, ticks) => ticks.map(formatY) },
    ],
    series: [
      {},
      ...series.map((line, index) => ({
        stroke: colour(line.colour),
        dash: line.dash?.map((length) => length * devicePixelRatio),
        fill: index === 0 ? `${colour(line.colour)}1c` : undefined,
        width: 2,
        points: { show: false },
      })),
    ],
  };
}
