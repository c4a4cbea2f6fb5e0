// Bars. Their figures are always given as text too.
import { h, svg } from "./dom.js";
import { percent } from "./format.js";

/** @typedef {{version: number, label: string, amount: number}} Slice */

const COLOURS = 6;
const NARROWEST_PERCENT = 0.8;
const MOST_IN_LEGEND = 8;

/**
 * A version keeps its colour, so data is seen to move from one to the next.
 * @param {number} version
 */
function colour(version) {
  return `series-${version % COLOURS}`;
}

/** @param {number} version */
export function swatch(version) {
  return h("span", { class: `swatch ${colour(version)}` });
}

/** @param {Slice[]} slices */
export function total(slices) {
  return slices.reduce((sum, { amount }) => sum + amount, 0);
}

/**
 * Newest first, so that the newest grows from the left as a progress bar does.
 * @param {Slice[]} slices
 */
function inUse(slices) {
  return slices.filter(({ amount }) => amount > 0).sort((a, b) => b.version - a.version);
}

/**
 * A slice that holds anything is wide enough to be seen.
 * @param {Slice[]} slices
 */
export function shareBar(slices) {
  const whole = total(slices);
  const used = inUse(slices);
  const widthOf = (/** @type {Slice} */ slice) => Math.max((slice.amount * 100) / whole, NARROWEST_PERCENT);
  const describe = (/** @type {Slice} */ slice) => `${slice.label}: ${percent(slice.amount, whole)}`;
  const scale = 100 / used.reduce((sum, slice) => sum + widthOf(slice), 0);
  let x = 0;
  const parts = used.map((slice) => {
    const width = widthOf(slice) * scale;
    const place = { x: `${x}%`, width: `${width}%`, height: "100%" };
    x += width;
    return svg("rect", { ...place, class: colour(slice.version) }, svg("title", {}, describe(slice)));
  });
  return svg("svg", { class: "bar", role: "img", "aria-label": used.map(describe).join(", ") || "No data" }, parts);
}

/**
 * @param {string} title
 * @param {Slice[]} slices
 */
export function shareChart(title, slices) {
  const whole = total(slices);
  const used = inUse(slices);
  const legend = used
    .slice(0, MOST_IN_LEGEND)
    .map(({ version, label, amount }) => h("li", {}, swatch(version), label, " ", h("b", {}, percent(amount, whole))));
  const rest = used.length > MOST_IN_LEGEND && h("li", {}, `and ${used.length - MOST_IN_LEGEND} more`);
  return h("figure", {}, h("figcaption", {}, title), shareBar(slices), h("ul", { class: "legend" }, legend, rest));
}

/**
 * @param {string} label
 * @param {number | undefined} share from 0 to 1, if it is known
 */
export function progressBar(label, share) {
  return h("progress", { "aria-label": label, max: 1, value: share });
}
