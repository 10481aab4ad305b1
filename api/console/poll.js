import { failure, fill } from "./dom.js";
import { clock } from "./format.js";

const everyMs = 2000;

/**
 * Keeps a page fresh while its tab is visible. After a failure, the page says how
 * old its figures are, and dims them.
 * @template T
 * @param {{alerts: HTMLElement, body: HTMLElement, signal: AbortSignal}} page
 * @param {() => Promise<T>} load @param {(data: T) => void} show
 */
export async function poll({ alerts, body, signal }, load, show) {
  let updated = 0;
  while (!signal.aborted) {
    if (!document.hidden || !updated) {
      try {
        const data = await load();
        if (signal.aborted) return;
        body.hidden = false;
        body.classList.remove("stale");
        show(data);
        updated = Date.now();
      } catch (error) {
        body.hidden = !updated;
        body.classList.add("stale");
        fill(alerts, failure(updated ? `${error.message} These figures are from ${clock(updated)}.` : error.message));
      }
    }
    await new Promise((resolve) => setTimeout(resolve, everyMs));
  }
}
