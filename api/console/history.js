// A tenant's past: its usage and its audit trail.

import { get } from "./api.js";
import { badge, el, labelled, note, table } from "./dom.js";
import { count, millis, moment, percent } from "./format.js";
import { pager } from "./pager.js";

/** @import {Entry, History, Permit} from "./types.js" */

const hourMs = 3_600_000;
const auditPageSize = 10;
/** @type {Record<string, {bucket: string, hours: number}>} */
const ranges = { "24 hours, by hour": { bucket: "hour", hours: 24 }, "31 days, by day": { bucket: "day", hours: 31 * 24 } };

/** @param {Permit} p */
const permitRow = (p) => [
  moment(p.at), `${p.surface} ${p.operation ?? ""}`,
  el("span", {}, badge(p.reason ?? p.outcome, p.outcome === "rejected" ? "bad" : "plain"), p.permits > 1 && ` × ${count(p.permits)}`),
  millis((p.wait_ns ?? 0) / p.permits / 1e6), millis((p.duration_ns ?? 0) / p.permits / 1e6),
];

/** @param {History} history */
function usageTables({ items, permits }) {
  if (items.length === 0) return [note("No usage in this time.")];
  const newest = items.toSorted((a, b) => Date.parse(b.period_start) - Date.parse(a.period_start));
  const start = (/** @type {string} */ time) => moment(time).slice(0, -":00".length);
  const meters = newest.filter((i) => i.meter).map((i) =>
    [start(i.period_start), i.meter, count(i.admitted_units), count(i.shed_units), count(i.billable_units)]);
  const surfaces = newest.filter((i) => i.surface).map((i) =>
    [start(i.period_start), i.surface, count(i.permits_fast + i.permits_queued), count(i.permits_rejected), percent(i.queued_share), millis(i.mean_wait_ms)]);
  return [
    meters.length > 0 && table(["From", "Meter", "#Admitted units", "#Shed units", "#Billable"], meters, ""),
    surfaces.length > 0 && table(["From", "Surface", "#Granted", "#Rejected", "#Queued", "#Mean wait"], surfaces, ""),
    permits.length > 0 && table(["Latest permits", "Surface", "Outcome", "#Waited", "#Held"], permits.map(permitRow), ""),
  ];
}

/** @param {string} tenant */
export function usageHistory(tenant) {
  const range = el("select", {}, ...Object.keys(ranges).map((name) => el("option", {}, name)));
  const list = pager(async (after) => {
    const { bucket, hours } = ranges[range.value];
    const from = new Date(Date.now() - hours * hourMs);
    from.setHours(bucket === "day" ? 0 : from.getHours(), 0, 0, 0); // so that the first bucket is whole
    const time_zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    /** @type {History} */
    const history = await get("console/history", { tenant, bucket, from: from.toISOString(), time_zone, after });
    return { content: usageTables(history), next: history.next };
  });
  range.onchange = list.restart;
  const controls = el("div", { className: "actions" }, labelled("Last", range), el("button", { onclick: list.restart }, "Refresh"));
  return el("div", {}, controls, list.element);
}

/** @param {Entry} entry */
function change({ before, after }) {
  if (!before && !after) return "";
  return el("details", {}, el("summary", {}, "Show"), el("pre", {}, JSON.stringify({ before, after }, null, 2)));
}

/** @param {string} tenant */
export function auditTrail(tenant) {
  return pager(async (after) => {
    /** @type {{items: Entry[], next?: string}} */
    const page = await get("audit", { tenant, after, limit: String(auditPageSize) });
    const rows = page.items.map((e) => [moment(e.time), e.subject, e.relation, change(e)]);
    return { content: [table(["Time", "Who", "What", "Detail"], rows, "Nothing has been recorded for this tenant.")], next: page.next };
  });
}
