// Where each node belongs on the stage. Nodes are evenly spaced, in the order of their ids.

/** @import { Frame } from "./types.js" */

/** @typedef {"apart" | "ring" | "field"} View */

/**
 * A node, and the centre of the ring that it is drawn on.
 * @typedef {{ x: number, y: number, radius: number, cx: number, cy: number }} Spot
 */

/**
 * @typedef {object} Layout
 * @property {Spot[]} spots by node
 * @property {number[]} ringOf by node
 * @property {{ x: number, y: number, radius: number, side: number | null, members: number[] }[]} rings
 * @property {number} pixelsPerMetre 0 unless the field is shown
 */

const MAX_NODE_RADIUS = 15;
const LEGIBLE_NODE_RADIUS = 10;
const MIN_NODE_RADIUS = 2;
/** Room outside a ring for its numbers. */
const MARGIN = 34;

/** @type {(frame: Frame, view: View, width: number, height: number) => Layout} */
export function layOut(frame, view, width, height) {
  if (view === "field" && frame.radio) return field(frame.radio, width, height);
  /** @type {number[][]} */
  const bySide = [];
  frame.sides.forEach((side, node) => (bySide[view === "apart" ? side : 0] ??= []).push(node));
  const groups = bySide.filter(Boolean);
  const largest = Math.max(...groups.map((members) => members.length));
  const { cell, centres } = grid(groups.length, width, height);

  const room = Math.max(cell / 2 - MARGIN, cell / 3);
  // The nodes of all rings are alike, but a small ring beside a huge one still shows its numbers.
  const common = Math.min(MAX_NODE_RADIUS, Math.max((2.5 * room) / largest, LEGIBLE_NODE_RADIUS));

  /** @type {Layout} */
  const layout = { spots: [], ringOf: [], rings: [], pixelsPerMetre: 0 };
  groups.forEach((members, ring) => {
    const [cx, cy] = centres[ring];
    const radius = room * Math.max(0.55, Math.sqrt(members.length / largest));
    const fitting = Math.min((2.5 * radius) / members.length, radius / 4, common);
    members.forEach((node, place) => {
      const angle = 2 * Math.PI * (place / members.length - 1 / 4);
      const [x, y] = [cx + radius * Math.cos(angle), cy + radius * Math.sin(angle)];
      layout.spots[node] = { x, y, cx, cy, radius: Math.max(fitting, MIN_NODE_RADIUS) };
      layout.ringOf[node] = ring;
    });
    const side = groups.length > 1 ? frame.sides[members[0]] : null;
    layout.rings.push({ x: cx, y: cy, radius, side, members });
  });
  return layout;
}

/**
 * The largest equal circles that fit in rows. A shorter row nests in the gaps of the one above.
 * @type {(count: number, width: number, height: number) => { cell: number, centres: number[][] }}
 */
function grid(count, width, height) {
  const options = Array.from({ length: count }, (_, index) => {
    const [columns, rows] = [index + 1, Math.ceil(count / (index + 1))];
    const pitch = rows === 2 && (columns * rows - count) % 2 === 1 ? 0.8 : 1;
    return {
      columns,
      rows,
      pitch,
      cell: Math.min(width / columns, height / (1 + (rows - 1) * pitch)),
    };
  });
  const { columns, rows, pitch, cell } = options.reduce((a, b) => (b.cell > a.cell ? b : a));
  const stepX = Math.min(width / columns, 1.4 * cell);
  const centres = options.map((_, index) => {
    const row = Math.floor(index / columns);
    const inRow = Math.min(columns, count - row * columns);
    const [across, down] = [(index % columns) - (inRow - 1) / 2, row - (rows - 1) / 2];
    return [width / 2 + across * stepX, height / 2 + down * cell * pitch];
  });
  return { cell, centres };
}

/** @type {(radio: NonNullable<Frame["radio"]>, width: number, height: number) => Layout} */
function field({ field_m, positions }, width, height) {
  const side = Math.min(width, height) - 24;
  const pixelsPerMetre = side / field_m;
  const radius = Math.min(12, Math.max(4, side / 9 / Math.sqrt(positions.length)));
  const [cx, cy] = [width / 2, height / 2];
  const spots = positions.map(([east, south]) => ({
    x: cx + (east - field_m / 2) * pixelsPerMetre,
    y: cy + (south - field_m / 2) * pixelsPerMetre,
    radius,
    cx,
    cy,
  }));
  return { spots, ringOf: positions.map((_, node) => node), rings: [], pixelsPerMetre };
}
