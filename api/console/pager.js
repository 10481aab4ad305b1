import { el, failure, fill, slot } from "./dom.js";

/**
 * Shows a list one page at a time.
 * @param {(after: string) => Promise<{content: import("./dom.js").Child[], next?: string}>} load
 */
export function pager(load) {
  const content = slot();
  /** The start of each page up to the one shown. */
  let starts = [""];
  let next = "";
  let latest = 0;
  // They stay focusable at the ends of the list, so that the keyboard keeps its place.
  const back = el("button", { onclick: () => starts.length > 1 && show(starts.slice(0, -1)) }, "Previous");
  const forward = el("button", { onclick: () => next && show([...starts, next]) }, "Next");
  const buttons = el("div", { className: "actions", hidden: true }, back, forward);

  /** @param {string[]} wanted */
  async function show(wanted) {
    const seq = ++latest;
    const page = await load(wanted.at(-1)).catch((error) => ({
      content: [failure(error.message), el("button", { onclick: () => show(wanted) }, "Try again")], next: "",
    }));
    if (seq !== latest) return;
    [starts, next] = [wanted, page.next ?? ""];
    fill(content, ...page.content);
    back.ariaDisabled = String(starts.length === 1);
    forward.ariaDisabled = String(!next);
    buttons.hidden = starts.length === 1 && !next;
  }
  const restart = () => show([""]);
  restart();
  return { element: el("div", {}, content, buttons), restart };
}
