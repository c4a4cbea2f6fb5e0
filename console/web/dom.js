// Builds and updates elements. A string always becomes text, never markup.

/**
 * @typedef {Node | string | number | false | null | undefined} Leaf
 * @typedef {Leaf | readonly (Leaf | readonly Leaf[])[]} Content
 * @typedef {(event: Event) => void} Handler
 * @typedef {Record<string, string | number | boolean | undefined | Handler>} Attributes
 */

const HANDLERS = ["onclick", "oninput", "onsubmit"];

/**
 * Content that is left out becomes an empty text node, so that `update` pairs up the nodes after it.
 * @param {Content[]} contents
 */
function toNodes(contents) {
  return contents
    .flat(2)
    .map((leaf) => (leaf instanceof Node ? leaf : new Text(leaf === false ? "" : String(leaf ?? ""))));
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Content[]} contents
 */
function fill(element, attributes, contents) {
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) Reflect.set(element, name, value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...toNodes(contents));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Content[]} contents
 */
export function h(tag, attributes = {}, ...contents) {
  return fill(document.createElement(tag), attributes, contents);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Content[]} contents
 */
export function svg(tag, attributes, ...contents) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, contents);
}

/**
 * @param {Element} shown
 * @param {Element} wanted
 */
function updateElement(shown, wanted) {
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes)
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  for (const name of HANDLERS) Reflect.set(shown, name, Reflect.get(wanted, name));
  update(shown, [...wanted.childNodes]);
}

/**
 * Gives `parent` these contents by changing what differs, which keeps the focus, a selection and typed text.
 * So a handler must find elements through its event: those that were made with it may never be shown.
 * @param {Element} parent
 * @param {Content[]} contents
 */
export function update(parent, ...contents) {
  const nodes = toNodes(contents);
  nodes.forEach((wanted, index) => {
    const shown = parent.childNodes[index];
    if (!shown) parent.append(wanted);
    else if (shown.nodeName !== wanted.nodeName) shown.replaceWith(wanted);
    else if (shown instanceof Element && wanted instanceof Element) updateElement(shown, wanted);
    else if (shown.nodeValue !== wanted.nodeValue) shown.nodeValue = wanted.nodeValue;
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild?.remove();
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * A handler for a form, which is never sent as such.
 * @param {(value: (name: string) => string, form: HTMLFormElement) => unknown} handle
 * @returns {Handler}
 */
export function submitted(handle) {
  return (event) => {
    event.preventDefault();
    const form = /** @type {HTMLFormElement} */ (event.currentTarget);
    const data = new FormData(form);
    handle((name) => String(data.get(name) ?? "").trim(), form);
  };
}
