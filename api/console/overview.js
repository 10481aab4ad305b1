import { call, get } from "./api.js";
import { badge, card, el, failure, fill, note, slot, table, tenantLink } from "./dom.js";
import { amount, count, millis, moment, percent } from "./format.js";
import { noLedger, trafficCharts, waitChart } from "./live.js";
import { capacityPanel, degradedAlert, threshold, throttlePanel } from "./panels.js";
import { poll } from "./poll.js";

/** @import {Live, Member, Overview, Session, Traffic} from "./types.js" */

/** "Now" is the last ten seconds, as for the node's choice of tenants. */
const nowSeconds = 10;
const mostCharts = 3;

/** Units a second, now. @param {Traffic} traffic @param {Live} live */
function ratesOf({ points }, live) {
  const recent = points.slice(-nowSeconds / live.step_seconds);
  const mean = (/** @type {"admitted_units" | "shed_units"} */ key) => recent.reduce((n, p) => n + p[key], 0) / nowSeconds;
  return { admitted: mean("admitted_units"), shed: mean("shed_units") };
}

/** @param {?Live} live */
function noisyPanel(live) {
  if (!live) return failure(noLedger);
  return table(["Tenant", "Meter", "#Offered/s", "#Admitted/s", "#Limit/s", "#Shed"], live.traffic.map((t) => {
    const { admitted, shed } = ratesOf(t, live);
    return [tenantLink(t.tenant_id), t.meter, amount(admitted + shed), amount(admitted), t.limit_per_sec ? amount(t.limit_per_sec) : "none",
      shed > 0 ? badge(percent(shed / (admitted + shed)), "bad") : "0%"];
  }), "No tenant has been metered in the last ten seconds.");
}

/** @param {Member} node */
function stateOf(node) {
  if (node.degraded) return badge("degraded", "bad");
  return node.live ? badge("healthy", "good") : badge(`silent for ${millis(node.silent_ms)}`, "warn");
}

/** @param {Overview["nodes"]} nodes */
function nodePanel({ items, partial }) {
  const rows = items.toSorted((a, b) => a.id.localeCompare(b.id)).map((n) => [
    el("span", {}, el("code", {}, n.id), n.self && el("small", {}, " this node")), n.name, moment(n.started_at), stateOf(n),
  ]);
  return [table(["Node", "Host", "Started", "State"], rows, "No nodes."), partial && note("Without Redis, the state of other nodes is unknown.")];
}

/** @param {string} label @param {string} value @param {string | false} tone */
const tile = (label, value, tone) => el("div", { className: `card tile ${tone || ""}` }, el("span", {}, label), el("strong", {}, value));

/** @param {Overview} overview */
function tiles({ live, capacity, nodes, degraded }) {
  const healthy = nodes.items.filter((n) => n.live && !n.degraded).length;
  const loudest = live?.traffic.find((t) => ratesOf(t, live).shed > 0);
  const peak = Math.max(0, ...(capacity?.items[0]?.dimensions ?? []).map((r) => r.ratio));
  return [
    tile("Shed the most", live ? loudest?.tenant_id ?? "–" : "unknown", !!loudest && "warn"),
    tile("Highest capacity ratio", capacity ? percent(peak) : "–", peak >= threshold && "warn"),
    tile("Tenants in the last hour", capacity ? count(capacity.tenants) : "–", false),
    degraded || nodes.partial ? tile("Nodes", "degraded", "bad")
      : tile("Nodes healthy", `${healthy} of ${nodes.items.length}`, healthy < nodes.items.length && "bad"),
  ];
}

/** @param {Session} session @param {AbortSignal} signal */
export function overviewPage(session, signal) {
  const alerts = el("div", { role: "alert" });
  const summary = el("div", { className: "tiles" });
  const [noisy, capacity, nodes, throttles] = [slot(), slot(), slot(), slot()];
  const [traffic, waits] = [trafficCharts(signal, mostCharts, true), waitChart(signal)];
  const body = el("div", { className: "stack" }, summary,
    card("Offered, admitted and the limit", traffic.element),
    el("div", { className: "columns" }, card("Noisy now", noisy), card("Capacity", capacity), card("Queue waits", waits.element), card("Nodes", nodes)),
    card("Automatic throttles", throttles));

  const cut = el("input", { type: "checkbox", role: "switch", id: "cut-redis" });
  let flips = 0;
  cut.onchange = () => {
    flips++;
    call("PUT", "console/redis-link", { cut: cut.checked }).catch((error) => fill(alerts, failure(error.message)));
  };

  const load = async () => ({ flipsBefore: flips, overview: /** @type {Overview} */ (await get("console/overview")) });
  poll({ alerts, body, signal }, load, ({ flipsBefore, overview }) => {
    if (flipsBefore === flips) cut.checked = overview.redis_cut; // else the answer is older than the switch
    fill(alerts, degradedAlert(overview.degraded), overview.drift && failure("Nodes use different databases, so changes are refused."));
    fill(summary, ...tiles(overview));
    fill(noisy, noisyPanel(overview.live));
    fill(capacity, ...capacityPanel(overview.capacity, true));
    fill(nodes, ...nodePanel(overview.nodes));
    fill(throttles, throttlePanel(overview.throttles));
    traffic.show(overview.live);
    waits.show(overview.live);
  });
  const demo = session.redis_switch && el("label", { className: "switch" }, cut, "Cut Redis");
  return [el("div", { className: "title" }, el("h1", {}, "Overview"), demo), alerts, body];
}
