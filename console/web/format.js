// Numbers, times and names as text.

const UNITS = /** @type {const} */ ([
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
]);

/** @param {number} value */
export function number(value) {
  return value.toLocaleString("en-US");
}

/**
 * "1 row", "2,000 rows"
 * @param {number} value
 * @param {string} noun
 */
export function count(value, noun) {
  return `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/**
 * Shows 0% only for none and 100% only for all, because a single record under a key keeps that key in use.
 * @param {number} part
 * @param {number} whole
 */
export function percent(part, whole) {
  if (part <= 0 || whole <= 0) return "0%";
  if (part >= whole) return "100%";
  const tenths = Math.round((part * 1000) / whole);
  return tenths === 0 ? "< 0.1%" : tenths === 1000 ? "> 99.9%" : `${tenths / 10}%`;
}

/**
 * In its two largest units: "2 h 5 min".
 * @param {number} seconds
 */
export function duration(seconds) {
  const first = UNITS.findIndex(([size]) => seconds >= size);
  if (first < 0) return "0 s";
  let rest = seconds;
  return UNITS.slice(first, first + 2)
    .flatMap(([size, unit]) => {
      const whole = Math.floor(rest / size);
      rest -= whole * size;
      return whole > 0 ? [`${number(whole)} ${unit}`] : [];
    })
    .join(" ");
}

/**
 * In the browser's time zone.
 * @param {string} time
 */
export function moment(time) {
  return new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/** @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
}

/**
 * One word of a shell's command line, whatever it holds.
 * @param {string} text
 */
export function shellWord(text) {
  return /^[\w./:=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
