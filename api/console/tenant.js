import { get } from "./api.js";
import { badge, card, el, failure, fill, lifecycleBadge, note, slot, table } from "./dom.js";
import { editor } from "./editor.js";
import { count, percent } from "./format.js";
import { auditTrail, usageHistory } from "./history.js";
import { trafficCharts, waitChart } from "./live.js";
import { capacityPanel, degradedAlert, throttlePanel } from "./panels.js";
import { poll } from "./poll.js";

/** @import {Lease, Setting, Tenant} from "./types.js" */

const mostCharts = 6;

/** @type {Record<string, string>} */
const sources = {
  derived: "derived", builtin: "built in", file_defaults: "file defaults", flags: "flags",
  file_tenant: "file, this tenant", override: "stored override", record: "tenant record",
};

/** What was configured comes first. @param {Setting[]} settings @param {boolean} all whether to show what no layer sets */
function policyPanel(settings, all) {
  const rank = (/** @type {Setting} */ s) => Number(s.source === "builtin" || s.source === "derived");
  const matters = (/** @type {Setting} */ s) => s.source !== "derived" && !(s.source === "builtin" && s.value === "unlimited");
  const rows = settings.filter((s) => all || matters(s)).sort((a, b) => rank(a) - rank(b)).map(({ path, value, source }) => [
    el("code", {}, path), value, badge(sources[source] ?? source, source === "override" ? "info" : "plain"),
  ]);
  return table(["Setting", "#Value", "Comes from"], rows, "No limits apply.");
}

/** @param {?Lease[]} leases */
function leasePanel(leases) {
  if (!leases) return failure("Leases are kept in Redis, which does not answer.");
  const rows = leases.map((l) => [l.meter, el("code", {}, l.node), percent(l.demand), percent(l.flow), count(l.tokens)]);
  return table(["Meter", "Node", "#Wants of the rate", "#Gets", "#Tokens"], rows, "No node holds a lease. Nodes lease only while a tenant sends, and only with Redis.");
}

/** @param {string} id @param {AbortSignal} signal */
export function tenantPage(id, signal) {
  const alerts = el("div", { role: "alert" });
  const state = el("span", { id: "state" });
  const [policy, leases, capacity, throttles, manage, usage, audit] = Array.from({ length: 7 }, slot);
  const [traffic, waits] = [trafficCharts(signal, mostCharts, false), waitChart(signal)];
  /** @type {Setting[]} */
  let settings = [];
  const derived = el("input", { type: "checkbox", onchange: () => fill(policy, policyPanel(settings, derived.checked)) });
  const body = el("div", { className: "stack" },
    card("Offered, admitted and the limit", traffic.element),
    el("div", { className: "columns" },
      card("Effective policy", policy, el("label", { className: "check" }, derived, "Show derived values and unset limits")),
      el("div", { className: "stack" }, card("Change limits or suspend", manage),
        card("Leases by node", leases), card("Capacity", capacity), card("Queue waits", waits.element))),
    card("Automatic throttles", throttles), card("Usage history", usage), card("Audit trail", audit));

  /** Builds the parts that depend on the token's rights. @param {Tenant} tenant */
  function prepare({ may_audit, may_edit }) {
    const trail = may_audit ? auditTrail(id) : null;
    const controls = may_edit ? editor(id, () => trail?.restart()) : null;
    fill(usage, usageHistory(id));
    fill(audit, trail?.element ?? note("The audit trail needs a token with the admin scope."));
    fill(manage, controls?.element ?? note("Changes need a token with the admin scope, and a node that is not read-only."));
    return { controls };
  }

  /** @type {ReturnType<typeof prepare> | undefined} */
  let prepared;
  poll({ alerts, body, signal }, () => get("console/tenant", { tenant: id }), (/** @type {Tenant} */ tenant) => {
    (prepared ??= prepare(tenant)).controls?.show(tenant);
    settings = tenant.settings;
    fill(alerts, degradedAlert(tenant.degraded));
    fill(state, lifecycleBadge(tenant.lifecycle));
    fill(policy, policyPanel(settings, derived.checked));
    fill(leases, leasePanel(tenant.leases));
    fill(capacity, ...capacityPanel(tenant.capacity, false));
    fill(throttles, throttlePanel(tenant.throttles));
    traffic.show(tenant.live);
    waits.show(tenant.live);
  });
  return [el("div", { className: "title" }, el("h1", {}, el("bdi", {}, id)), state), alerts, body];
}
