// Drawing a frame. Links across partitions differ by their dashes, and partition ids by their
// shapes, so nothing depends on telling colours apart.

import { FONT, colour } from "../shared/theme.js";
import { sideLetter } from "./palette.js";

/** @import { Layout, Spot } from "./layout.js" */
/** @import { Palette } from "./palette.js" */
/** @import { Flight, FlightKind, Frame, Pair } from "./types.js" */

/**
 * @typedef {object} Scene
 * @property {Frame} frame
 * @property {Layout} layout
 * @property {Spot[]} spots where the nodes are now, on their way to the layout's
 * @property {Palette} palette
 * @property {number[]} selection
 */

/** @typedef {CanvasRenderingContext2D} Pen */

const TURN = 2 * Math.PI;
/** A smaller node has its number beside it, and not in it. */
const ROOMY_RADIUS = 8.5;
export const ACROSS_DASH = [5, 4];

/** @type {Record<FlightKind, { colour: string, dot: number, text: string }>} */
export const FLIGHT_STYLES = {
  gossip: { colour: "muted", dot: 2, text: "gossip" },
  mend: { colour: "warn", dot: 2.4, text: "ring repair" },
  records: { colour: "records", dot: 4, text: "records" },
  lookup: { colour: "text", dot: 4.5, text: "lookup" },
};

/**
 * The control point of the curve between two nodes: a longer chord bends further inwards.
 * @type {(scene: Scene, from: number, to: number) => Pair}
 */
function bend({ spots, layout }, from, to) {
  const [a, b] = [spots[from], spots[to]];
  const [x, y] = [(a.x + b.x) / 2, (a.y + b.y) / 2];
  if (layout.ringOf[from] !== layout.ringOf[to]) return [x, y];
  const span = Math.hypot(a.x - b.x, a.y - b.y) / (Math.hypot(a.x - a.cx, a.y - a.cy) || 1);
  const { members } = layout.rings[layout.ringOf[from]];
  const isNeighbour = members.length > 2 && span < 2.02 * Math.sin(Math.PI / members.length);
  const pull = isNeighbour ? -(span * span) / 4 : Math.min(0.55, span * 0.6);
  return [x + (a.cx - x) * pull, y + (a.cy - y) * pull];
}

/**
 * @param {Pen} pen
 * @param {Scene} scene
 * @param {Pair[]} pairs
 * @param {{ colour: string, width: number, alpha?: number, dash?: number[] }} style
 */
function strokeLinks(pen, scene, pairs, style) {
  pen.strokeStyle = colour(style.colour);
  pen.lineWidth = style.width;
  pen.globalAlpha = style.alpha ?? 1;
  pen.setLineDash(style.dash ?? []);
  // One path for each: a single path that crosses itself so often is far slower to draw.
  for (const [from, to] of pairs) {
    pen.beginPath();
    pen.moveTo(scene.spots[from].x, scene.spots[from].y);
    pen.quadraticCurveTo(...bend(scene, from, to), scene.spots[to].x, scene.spots[to].y);
    pen.stroke();
  }
  pen.globalAlpha = 1;
  pen.setLineDash([]);
}

/** @type {(count: number, most: number) => number} */
const fadeWith = (count, most) => Math.min(most, Math.max(0.09, 3.4 / Math.sqrt(count + 1)));

/** The links to draw, sorted by whether their ends bear one label. @param {Frame} frame */
export function sortLinks({ labels, successors, fingers, lost, sides }) {
  const next = successors.flatMap((to, from) =>
    to === null || to === from ? [] : [/** @type {Pair} */ ([from, to])],
  );
  const isInside = (/** @type {Pair} */ [a, b]) => labels[a] === labels[b] || labels[b] === null;
  const isApart = (/** @type {Pair} */ [a, b]) => labels[a] !== labels[b] || sides[a] !== sides[b];
  return {
    next: next.filter(isInside),
    fingers: fingers.filter(isInside),
    across: [...[...next, ...fingers].filter((pair) => !isInside(pair)), ...lost.filter(isApart)],
  };
}

/** @type {(pen: Pen, scene: Scene) => void} */
export function paintNetwork(pen, scene) {
  const { frame, layout } = scene;
  const dim = frame.details ? 0.75 : 1;
  if (layout.pixelsPerMetre && frame.radio) {
    paintRanges(pen, scene, (frame.radio.range_m * layout.pixelsPerMetre) / 2);
    const isInside = (/** @type {Pair} */ [a, b]) => frame.labels[a] === frame.labels[b];
    const across = frame.radio.edges.filter((pair) => !isInside(pair));
    strokeLinks(pen, scene, frame.radio.edges.filter(isInside), { colour: "inside", width: 1.5 });
    strokeLinks(pen, scene, across, { colour: "across", width: 2, dash: ACROSS_DASH });
  } else {
    const { next, fingers, across } = sortLinks(frame);
    const acrossAlpha = dim * fadeWith(across.length, 0.7);
    strokeLinks(pen, scene, across, {
      colour: "across",
      width: 1,
      alpha: acrossAlpha,
      dash: ACROSS_DASH,
    });
    strokeLinks(pen, scene, fingers, {
      colour: "inside",
      width: 1,
      alpha: dim * 1.4 * fadeWith(fingers.length, 0.35),
    });
    strokeLinks(pen, scene, next, { colour: "inside", width: 2 });
    if (frame.details) {
      const { node } = frame.details;
      const own = [...next, ...fingers].filter(([from]) => from === node);
      strokeLinks(pen, scene, own, { colour: "inside", width: 2.2 });
    }
  }
  paintCaptions(pen, scene);
  paintHops(pen, scene);
  paintNodes(pen, scene);
  paintMarks(pen, scene);
}

/** Two radios hear each other where their discs touch. @type {(pen: Pen, scene: Scene, radius: number) => void} */
function paintRanges(pen, { frame, spots, palette }, radius) {
  pen.globalAlpha = 0.13;
  for (const label of new Set(frame.labels)) {
    if (label === null) continue;
    pen.beginPath();
    spots.forEach(
      (spot, node) => frame.labels[node] === label && disc(pen, spot.x, spot.y, radius),
    );
    pen.fillStyle = colour(palette.colour(label));
    pen.fill();
  }
  pen.globalAlpha = 1;
}

/** @type {(pen: Pen, x: number, y: number, radius: number) => void} */
function disc(pen, x, y, radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, TURN);
}

/** @type {(pen: Pen, text: string, x: number, y: number, size: number, ink: string) => void} */
function write(pen, text, x, y, size, ink) {
  Object.assign(pen, {
    font: `600 ${size}px ${FONT}`,
    textAlign: "center",
    textBaseline: "middle",
  });
  if (ink === "muted") {
    Object.assign(pen, { strokeStyle: colour("card"), lineWidth: 3, lineJoin: "round" });
    pen.strokeText(text, x, y + 0.5);
  }
  pen.fillStyle = colour(ink);
  pen.fillText(text, x, y + 0.5);
}

/** @type {(pen: Pen, scene: Scene) => void} */
function paintNodes(pen, { frame, spots, palette }) {
  const behind = new Set(frame.behind);
  spots.forEach(({ x, y, radius }, node) => {
    const label = frame.labels[node];
    const corners = label === null ? [] : palette.corners(label);
    const ink = label === null ? "muted" : palette.colour(label);
    const isHollow = label === null || behind.has(node);
    pen.beginPath();
    if (corners.length === 0) disc(pen, x, y, radius);
    for (const [dx, dy] of corners) pen.lineTo(x + dx * radius, y + dy * radius);
    pen.closePath();
    pen.fillStyle = colour(isHollow ? "card" : ink);
    pen.fill();
    if (label === null) {
      pen.beginPath();
      for (const slope of [0.6, -0.6]) {
        pen.moveTo(x - 0.6 * radius, y - slope * radius);
        pen.lineTo(x + 0.6 * radius, y + slope * radius);
      }
    }
    if (isHollow) {
      Object.assign(pen, { strokeStyle: colour(ink), lineWidth: Math.min(2, radius / 3) }).stroke();
    }
    if (radius >= ROOMY_RADIUS && label !== null) {
      write(
        pen,
        `${node}`,
        x,
        y,
        Math.round(Math.min(13, radius * 1.05)),
        isHollow ? "text" : "card",
      );
    }
  });
}

/** Each ring's letter, and as many numbers round it as fit. @type {(pen: Pen, scene: Scene) => void} */
function paintCaptions(pen, { layout, spots }) {
  for (const { x, y, radius, side, members } of layout.rings) {
    if (side !== null) badge(pen, sideLetter(side), x, y, Math.min(19, radius / 3), "card", "text");
    if (spots[members[0]].radius >= ROOMY_RADIUS) continue;
    const gap = (TURN * radius) / members.length;
    const needed = members[members.length - 1] < 100 ? 15 : 26;
    const stride = [1, 2, 5, 10, 25, 50].find((step) => step * gap >= needed) ?? 100;
    members.forEach((node, place) => {
      if (place % stride > 0 || place + stride > members.length) return;
      const spot = spots[node];
      const out = 1 + (spot.radius + 13) / radius;
      write(
        pen,
        `${node}`,
        spot.cx + (spot.x - spot.cx) * out,
        spot.cy + (spot.y - spot.cy) * out,
        10,
        "muted",
      );
    });
  }
}

/** @type {(pen: Pen, text: string, x: number, y: number, radius: number, fill: string, ink: string) => void} */
function badge(pen, text, x, y, radius, fill, ink) {
  pen.beginPath();
  disc(pen, x, y, radius);
  Object.assign(pen, { fillStyle: colour(fill), strokeStyle: colour("line"), lineWidth: 1 });
  pen.fill();
  pen.stroke();
  write(pen, text, x, y, Math.round(radius * 1.15), ink);
}

/** @type {(scene: Scene, from: number, to: number, share: number) => Pair} */
function along(scene, from, to, share) {
  const [a, [x, y], b] = [scene.spots[from], bend(scene, from, to), scene.spots[to]];
  const [early, middle, late] = [(1 - share) ** 2, 2 * share * (1 - share), share ** 2];
  return [early * a.x + middle * x + late * b.x, early * a.y + middle * y + late * b.y];
}

/**
 * The middle of a hop, or for a short one, a point just inside the ring.
 * @type {(scene: Scene, from: number, to: number) => Pair}
 */
function clearOfNodes(scene, from, to) {
  const [[x, y], a, b] = [along(scene, from, to, 0.5), scene.spots[from], scene.spots[to]];
  if (Math.hypot(a.x - b.x, a.y - b.y) > 4 * b.radius + 30) return [x, y];
  const inwards = (b.radius + 18) / (Math.hypot(b.cx - x, b.cy - y) || 1);
  return [x + (b.cx - x) * inwards, y + (b.cy - y) * inwards];
}

/** Each hop is drawn from the node that named it. @type {(pen: Pen, scene: Scene) => void} */
function paintHops(pen, scene) {
  const { query } = scene.frame;
  if (!query?.answer) return;
  let from = query.node;
  query.answer.path.forEach(([to, outcome], hop) => {
    const isSilent = outcome === "silent";
    const ink = isSilent ? "across" : "text";
    strokeLinks(pen, scene, [[from, to]], {
      colour: ink,
      width: 2.5,
      dash: isSilent ? ACROSS_DASH : [],
    });
    badge(pen, `${hop + 1}`, ...clearOfNodes(scene, from, to), 9, ink, "card");
    if (!isSilent) from = to;
  });
}

/** Rings round the selection, and round a lookup's asker and holders. @type {(pen: Pen, scene: Scene) => void} */
function paintMarks(pen, { frame, spots, selection }) {
  /** @type {(nodes: number[], ink: string, dash: number[]) => void} */
  const circle = (nodes, ink, dash) => {
    pen.beginPath();
    for (const node of nodes)
      disc(pen, spots[node].x, spots[node].y, spots[node].radius * 1.22 + 3);
    pen.setLineDash(dash);
    Object.assign(pen, { strokeStyle: colour(ink), lineWidth: 2 }).stroke();
  };
  if (frame.query) circle([frame.query.node, ...frame.query.holders], "records", [3, 2]);
  circle(selection, "text", []);
}

/** A packet that is lost fades out half way. @type {(pen: Pen, scene: Scene, flight: Flight, share: number) => void} */
export function paintFlight(pen, scene, [from, to, kind, , arrivesMs], share) {
  const style = FLIGHT_STYLES[kind];
  const radius = style.dot * Math.min(1, 0.55 + scene.spots[from].radius / 25);
  const isLost = arrivesMs === null;
  pen.globalAlpha = isLost ? 1 - share : 1;
  pen.fillStyle = colour(style.colour);
  pen.beginPath();
  disc(pen, ...along(scene, from, to, isLost ? share / 2 : share), radius);
  pen.fill();
}
