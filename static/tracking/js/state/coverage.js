// The coverage map's colours. The stepped scale is viridis, which colour-blind readers can tell apart.
import { gettext } from "../lib/page.js";

/** @typedef {{samples: number, rss_dbm: number | null, dq: number | null, no_signal: number, base: string | null}} Cell */
/** @typedef {{key: [string, string][], colour: (cell: Cell) => string | undefined}} Scale */

const STEPS = ["#fde725", "#5ec962", "#21918c", "#3b528b"];
const BASES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442", "#999999"];
export const DEAD = "#8c0d1c";

/** Returns a scale that has a colour for each interval between the limits.
 * @param {"rss_dbm" | "dq" | "samples"} field @param {number[]} limits in descending order @param {string} unit @returns {Scale} */
function stepped(field, limits, unit) {
  const names = [
    `≥ ${limits[0]}`,
    ...limits.slice(1).map((limit, step) => `${limit} … ${limits[step]}`),
    `< ${limits.at(-1)}`,
  ];
  return {
    key: STEPS.map((colour, step) => [colour, `${names[step]} ${unit}`]),
    colour: (cell) =>
      cell[field] === null ? undefined : STEPS[limits.filter((limit) => (cell[field] ?? 0) < limit).length],
  };
}

/** @param {string} name @param {{address: string, name: string}[]} bases @returns {Scale} */
export function scaleFor(name, bases) {
  if (name === "dq") return stepped("dq", [28, 24, 18], gettext("of 31"));
  if (name === "samples") return stepped("samples", [1000, 100, 10], "");
  if (name !== "base") return stepped("rss_dbm", [-75, -90, -100], "dBm");
  const colours = Object.fromEntries(bases.map((base, index) => [base.address, BASES[index % BASES.length]]));
  return {
    key: bases.map((base) => [colours[base.address], base.name || base.address]),
    colour: (cell) => colours[cell.base ?? ""],
  };
}

/** Returns the H3 resolution whose cells are a comfortable size on screen. @param {number} zoom */
export const resolutionAt = (zoom) => Math.max(3, Math.min(9, Math.round(zoom * 0.72 + 0.3)));
