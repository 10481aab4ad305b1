// The tables that both the overview and a tenant's page have.

import { badge, el, failure, note, table, tenantLink } from "./dom.js";
import { amount, clock, percent } from "./format.js";

/** @import {Load, Reading, Throttle, Watch} from "./types.js" */

/** The ratio at which the capacity watch records a crossing. */
export const threshold = 0.8;

/** @type {Record<string, string>} */
const suffixes = { per_second: "/s", in_flight: " in flight", bytes: " bytes" };

/** @param {Reading} reading */
function gauge({ ratio, target, dimension }) {
  if (!target) return "no target";
  const tone = ratio >= 1 ? "bad" : ratio >= threshold ? "warn" : "";
  return el("span", { className: "gauge" }, el("progress", { className: tone, max: 1, value: ratio, ariaLabel: dimension }), percent(ratio));
}

/** @param {?Watch} watch @param {boolean} named whether to show each tenant's fullest dimension, or all of one tenant's */
export function capacityPanel(watch, named) {
  if (!watch) return [note("The capacity watch has not taken its first sample yet.")];
  const rows = watch.items.flatMap(({ tenant, dimensions }) =>
    dimensions.toSorted((a, b) => b.ratio - a.ratio).filter((r, i) => !named || i === 0 || r.outlier).map((r) => [
      ...(named ? [tenantLink(tenant)] : []),
      el("span", {}, `${r.dimension} `, r.outlier && badge("over 4× average", "warn")),
      `${amount(r.used)}${r.target ? ` of ${amount(r.target)}` : ""}${suffixes[r.unit] ?? ""}`,
      gauge(r),
    ]));
  return [
    table([...(named ? ["Tenant"] : []), "Dimension", "#Used", "Ratio"], rows, "No tenant has used anything in the last hour."),
    note(`Sampled at ${clock(watch.sampled_at)}${watch.scope === "node" ? ", on this node alone" : ""}.`),
  ];
}

/** @param {Load} load */
function describeLoad(load) {
  const parts = [[load.concurrency, "at once"], [load.queries_per_sec, "queries/s"], [load.bytes_in_per_sec, "bytes/s"], [load.backend_seconds_per_sec, "backend s/s"]];
  return parts.filter(([n]) => n > 0).map(([n, unit]) => `${amount(n)} ${unit}`).join(", ") || "nothing";
}

/** @param {Throttle[]} throttles */
export function throttlePanel(throttles) {
  return table(["Tenant", "Backend", "Since", "Held to", "Evidence"], throttles.map(({ evidence, ...t }) => [
    el("span", {}, tenantLink(t.tenant), t.dry_run && badge("dry run", "plain")),
    `${t.surface} ${t.backend}`,
    clock(t.since),
    describeLoad(t.limits),
    `Latency was ${amount(evidence.slowdown)}× its baseline. The tenant used ${describeLoad(evidence.load)} (usually ` +
      `${describeLoad(evidence.baseline)}), against a share of ${amount(evidence.share)} backend s/s. Correlation ${amount(evidence.correlation)}.`,
  ]), "This node throttles nobody.");
}

/** @param {boolean} degraded */
export const degradedAlert = (degraded) => degraded && failure("This node cannot reach Redis, and decides by itself until Redis is back.");
