// Builds the page from nodes. Strings only ever become text, never markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<HTMLElementTagNameMap[K]>} [properties]
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child));
  return node;
}

/** @param {string} title @param {...Child} children */
export const card = (title, ...children) => el("section", { className: "card", ariaLabel: title }, el("h2", {}, title), ...children);

/** @param {string} text */
export const note = (text) => el("p", { className: "note" }, text);

/** @param {string} text */
export const failure = (text) => el("p", { className: "failure" }, text);

/** @param {string} text @param {"good" | "warn" | "bad" | "plain" | "info"} tone */
export const badge = (text, tone) => el("span", { className: `badge ${tone}` }, text);

/** @param {string} lifecycle */
export const lifecycleBadge = (lifecycle) => badge(lifecycle, lifecycle === "active" ? "good" : "bad");

/** @param {string} id */
export const tenantHref = (id) => `#${new URLSearchParams({ tenant: id })}`;

/** The bdi keeps an id's own direction marks from reordering its neighbours. @param {string} id */
export const tenantLink = (id) => el("a", { href: tenantHref(id), className: "id", title: id }, el("bdi", {}, id));

/**
 * A heading that starts with "#" is that of a column of numbers.
 * @param {string[]} headings @param {Child[][]} rows @param {string} empty what to say without rows
 */
export function table(headings, rows, empty) {
  if (rows.length === 0) return note(empty);
  const classOf = (/** @type {number} */ column) => (headings[column].startsWith("#") ? "number" : "");
  const head = headings.map((text, i) => el("th", { scope: "col", className: classOf(i) }, text.replace(/^#/, "")));
  const body = rows.map((row) => el("tr", {}, ...row.map((cell, i) => el("td", { className: classOf(i) }, cell))));
  return el("table", {}, el("thead", {}, el("tr", {}, ...head)), el("tbody", {}, ...body));
}

/** A place for content that is replaced as data arrives. */
export const slot = () => el("div", { className: "slot" }, note("Loading…"));

/**
 * Replaces a slot's content if it differs, and keeps the keyboard on the same link.
 * @param {HTMLElement} place @param {...Child} children
 */
export function fill(place, ...children) {
  const next = [...el("div", {}, ...children).childNodes];
  if (next.length === place.childNodes.length && next.every((node, i) => node.isEqualNode(place.childNodes[i]))) return;
  const focused = document.activeElement;
  const href = focused instanceof HTMLAnchorElement && place.contains(focused) && focused.href;
  place.replaceChildren(...next);
  if (href) [...place.querySelectorAll("a")].find((link) => link.href === href)?.focus({ preventScroll: true });
}

/** @param {string} text @param {HTMLElement} control */
export const labelled = (text, control) => el("label", {}, el("span", {}, text), control);

/** @param {() => void} submit @param {...Child} children */
export function form(submit, ...children) {
  return el("form", { onsubmit: (event) => { event.preventDefault(); submit(); } }, ...children);
}
