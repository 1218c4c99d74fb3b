// Gives each partition id a colour and a shape, which it keeps for as long as some node bears it.

const COLOURS = 8;
/** Corners and turn of each shape; no corners make a circle. Coprime with the colours in number. */
const SHAPES = [
  [0, 0],
  [4, 1 / 8],
  [4, 0],
  [6, 0],
  [5, -1 / 4],
];

export class Palette {
  /** @type {Map<number, number>} */
  #slots = new Map();

  /** @param {(number | null)[]} labels */
  update(labels) {
    const borne = new Set(labels);
    for (const label of this.#slots.keys()) if (!borne.has(label)) this.#slots.delete(label);
    const taken = new Set(this.#slots.values());
    let slot = 0;
    for (const label of borne) {
      if (label === null || this.#slots.has(label)) continue;
      while (taken.has(slot)) slot += 1;
      this.#slots.set(label, slot++);
    }
  }

  /** @param {number} label */
  colour(label) {
    return `label-${(this.#slots.get(label) ?? 0) % COLOURS}`;
  }

  /**
   * The corners of the label's shape, which is about as large as a unit circle; none for a circle.
   * @param {number} label
   */
  corners(label) {
    const [count, turn] = SHAPES[(this.#slots.get(label) ?? 0) % SHAPES.length];
    const reach = count === 4 ? 1.22 : 1.1;
    return Array.from({ length: count }, (_, corner) => {
      const angle = 2 * Math.PI * (turn + corner / count);
      return [reach * Math.cos(angle), reach * Math.sin(angle)];
    });
  }
}

/** @param {number} side */
export const sideLetter = (side) => String.fromCharCode("A".charCodeAt(0) + side);
