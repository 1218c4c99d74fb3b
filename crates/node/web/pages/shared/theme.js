// The style sheet's colours, for canvases.

import { useEffect, useState } from "../vendor/hooks.js";

const darkness = matchMedia("(prefers-color-scheme: dark)");

/** @type {Map<string, string>} */
const colours = new Map();
darkness.addEventListener("change", () => colours.clear());

export const FONT = "Inter, system-ui, sans-serif";

/** @param {string} name a custom property, less its dashes */
export function colour(name) {
  const value = colours.get(name) || getComputedStyle(document.body).getPropertyValue(`--${name}`);
  colours.set(name, value);
  return value;
}

/** Renders the component again when the colours change. */
export function useDarkness() {
  const [isDark, setDark] = useState(darkness.matches);
  useEffect(() => {
    const update = () => setDark(darkness.matches);
    darkness.addEventListener("change", update);
    return () => darkness.removeEventListener("change", update);
  }, []);
  return isDark;
}
