// The charts that both the overview and a tenant's page have.

import { Chart } from "./chart.js";
import { el, failure, fill, note, slot, tenantLink } from "./dom.js";
import { count, percent } from "./format.js";

/** @import {Live} from "./types.js" */

export const noLedger = "The database does not answer, so recent usage cannot be shown. Admission goes on.";

const trafficLines = [
  { label: "offered", color: "--offered" },
  { label: "admitted", color: "--admitted", filled: true },
  { label: "limit", color: "--limit", dashed: true },
];

/**
 * Offered against admitted against the limit.
 * @param {AbortSignal} signal @param {number} most how many charts @param {boolean} named whether they link their tenants
 */
export function trafficCharts(signal, most, named) {
  const status = slot();
  const grid = el("div", { className: "charts" });
  /** @type {Chart[]} */
  const charts = [];
  signal.addEventListener("abort", () => charts.forEach((chart) => chart.destroy()));

  /** @param {?Live} live */
  function show(live) {
    // By name, so that charts do not change places with every second's figures.
    const shown = (live?.traffic ?? []).slice(0, most).sort((a, b) => a.tenant_id.localeCompare(b.tenant_id) || a.meter.localeCompare(b.meter));
    fill(status, live ? shown.length === 0 && note("No recent requests.") : failure(noLedger));
    charts.splice(shown.length).forEach((chart) => chart.destroy());
    shown.forEach(({ tenant_id, meter, points, limit_per_sec }, i) => {
      if (!charts[i]) grid.append((charts[i] = new Chart(trafficLines)).element);
      charts[i].show([named && tenantLink(tenant_id), ` ${meter} `, el("small", {}, "units a second")], points, [
        points.map((p) => (p.admitted_units + p.shed_units) / live.step_seconds),
        points.map((p) => p.admitted_units / live.step_seconds),
        points.map(() => limit_per_sec || null),
      ]);
    });
  }
  return { element: el("div", {}, grid, status), show };
}

/** The mean wait of the permits that queued. @param {AbortSignal} signal */
export function waitChart(signal) {
  const status = slot();
  const chart = new Chart([{ label: "mean wait of the queued, ms", color: "--admitted", filled: true }]);
  chart.element.hidden = true;
  signal.addEventListener("abort", () => chart.destroy());

  /** @param {?Live} live */
  function show(live) {
    const waits = live?.waits ?? [];
    const [fast, queued, rejected] = ["permits_fast", "permits_queued", "permits_rejected"].map((key) => waits.reduce((n, w) => n + w[key], 0));
    chart.element.hidden = fast + queued + rejected === 0;
    fill(status, live ? chart.element.hidden && note("No permits in the last two minutes.") : failure(noLedger));
    const summary = `${count(fast + queued)} granted, ${percent(queued / (fast + queued || 1))} queued, ${count(rejected)} rejected`;
    chart.show([summary], waits, [waits.map((w) => w.mean_wait_ms)]);
  }
  return { element: el("div", {}, chart.element, status), show };
}
