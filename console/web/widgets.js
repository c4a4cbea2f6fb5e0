// The parts that pages are made of.
import { h } from "./dom.js";
import { moment, sentence } from "./format.js";
import { may } from "./session.js";

/**
 * @typedef {import("./dom.js").Content} Content
 * @typedef {import("./session.js").Right} Right
 * @typedef {"good" | "info" | "warn" | "bad" | "plain"} Tone
 */

/**
 * @param {Content} title
 * @param {Content} summary
 */
export function heading(title, summary) {
  return h("div", { class: "heading" }, h("h1", { tabindex: -1 }, title), h("p", {}, summary));
}

/**
 * @param {{title: string, summary?: Content, actions?: Content}} head
 * @param {Content[]} contents
 */
export function card({ title, summary, actions }, ...contents) {
  const words = h("div", {}, h("h2", {}, title), summary && h("p", {}, summary));
  const head = h("header", {}, words, h("div", { class: "actions" }, actions));
  return h("section", { class: "card", "aria-label": title, tabindex: -1 }, head, ...contents);
}

/**
 * @param {Tone} tone
 * @param {string} text
 */
export function badge(tone, text) {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {Tone} tone
 * @param {Content[]} contents
 */
export function notice(tone, ...contents) {
  return h("div", { class: `notice ${tone}`, role: tone === "bad" && "alert" }, ...contents);
}

/** @param {unknown} error */
export function explain(error) {
  return sentence(error instanceof Error ? error.message : String(error));
}

/**
 * A placeholder for a part of a page that has no content.
 * @param {string} title
 * @param {Content[]} contents
 */
export function empty(title, ...contents) {
  return h("div", { class: "empty" }, h("strong", {}, title), ...contents);
}

/** @param {Content[]} contents */
export function hint(...contents) {
  return h("p", { class: "hint" }, ...contents);
}

/** @param {string} text */
export function code(text) {
  return h("code", {}, text);
}

/**
 * Something to copy: a command, or a policy.
 * @param {string} text
 */
export function sample(text) {
  return h("pre", {}, text);
}

/** @param {string} namespace */
export function namespaceName(namespace) {
  return namespace.slice(0, -1) || "root";
}

/** @param {string | null | undefined} when */
export function time(when) {
  return when ? h("time", { datetime: when, title: when }, moment(when)) : "never";
}

/** @param {string} hex */
export function fingerprint(hex) {
  return h("code", { title: hex }, hex.slice(0, 12));
}

/**
 * @param {string} page
 * @param {Record<string, string>} query
 */
export function href(page, query = {}) {
  const search = new URLSearchParams(query).toString();
  return `#/${page}${search && "?"}${search}`;
}

/** @param {Right} wanted */
function describeRight({ path, needs }) {
  return `${needs.join(" and ")} on ${path}`;
}

/**
 * @param {Content} label
 * @param {() => unknown} onclick
 * @param {{kind?: "primary" | "danger", name?: string, disabled?: boolean, right?: Right}} options `name` tells it
 *   from others with the same label
 */
export function button(label, onclick, { kind, name, disabled, right } = {}) {
  const title = right && !may(right) && `Needs ${describeRight(right)}`;
  const attributes = { type: "button", class: kind, "aria-label": name, title, onclick };
  return h("button", { ...attributes, disabled: disabled || Boolean(title) }, label);
}

/**
 * Says why buttons are off, for whoever cannot hover over them.
 * @param {Record<string, Right | false>} rights by what they allow
 */
export function missingRights(rights) {
  const missing = Object.entries(rights).flatMap(([action, wanted]) =>
    wanted && !may(wanted) ? [`To ${action}, your token needs ${describeRight(wanted)}. `] : [],
  );
  return missing.length > 0 && hint(missing);
}

/**
 * @param {string} label
 * @param {import("./dom.js").Attributes & {name: string}} attributes
 * @param {string} help
 */
export function field(label, attributes, help = "") {
  const id = `field-${attributes.name}`;
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return h(
    "div",
    { class: "field" },
    h("label", { for: id }, label),
    h("input", { id, "aria-describedby": help ? `${id}-help` : undefined, ...plain, ...attributes }),
    help && h("small", { id: `${id}-help` }, help),
  );
}

/** @param {([string, Content] | false)[]} pairs */
export function facts(...pairs) {
  const items = pairs.map((pair) => pair && h("div", {}, h("dt", {}, pair[0]), h("dd", {}, pair[1])));
  return h("dl", { class: "facts" }, items);
}

/**
 * @template Row
 * @typedef {{title: string, cell: (row: Row) => Content, kind?: "number" | "buttons"}} Column
 */

/**
 * On a narrow screen each row becomes a block, whose cells carry their column's title.
 * @template Row
 * @param {string} label
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns the first names the row
 */
export function table(label, rows, columns) {
  const titles = columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, h("span", {}, title)));
  const cells = (/** @type {Row} */ row) =>
    columns.map(({ title, cell, kind }, index) =>
      index === 0
        ? h("th", { scope: "row" }, cell(row))
        : h("td", { class: kind, "data-title": title }, h("div", {}, cell(row))),
    );
  const body = rows.map((row) => h("tr", {}, cells(row)));
  return h("table", { "aria-label": label }, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, body));
}

/**
 * A cell's content, with a remark below it.
 * @param {Content} content
 * @param {Content} remark
 */
export function remarked(content, remark) {
  return [h("div", {}, content), h("small", {}, remark)];
}
