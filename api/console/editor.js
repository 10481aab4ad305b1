// Changes a tenant's stored override and its lifecycle.

import { call } from "./api.js";
import { el, failure, fill, form, labelled, note } from "./dom.js";

/** @import {Policy, Tenant} from "./types.js" */

/** Splits a path into at most section, name and field. A name may hold dots. @param {string} path */
function keysOf(path) {
  const [section, ...rest] = path.split(".");
  const field = ["rates", "concurrency", "budgets"].includes(section) && rest.length > 1 ? [rest.pop()] : [];
  return [section, ...(rest.length > 0 ? [rest.join(".")] : []), ...field];
}

/**
 * Returns a policy with one value set, or without it if the value is undefined.
 * @param {Policy} policy @param {string[]} keys @param {string | number | boolean} [value]
 * @returns {Policy}
 */
function withValue(policy, [key, ...deeper], value) {
  const { [key]: inner, ...others } = policy;
  const next = deeper.length > 0 ? withValue(typeof inner === "object" ? inner : {}, deeper, value) : value;
  const empty = next === undefined || (typeof next === "object" && Object.keys(next).length === 0);
  return empty ? others : { ...others, [key]: next };
}

/** Leaves all but switches and factors as text, which the node reads exactly. @param {string[]} keys @param {string} text */
function valueOf(keys, text) {
  if (text === "") return undefined;
  if (keys.length === 3 && (text === "true" || text === "false")) return text === "true";
  return ["weight", "burst_seconds", "backend_share"].includes(keys[0]) && Number.isFinite(Number(text)) ? Number(text) : text;
}

/** @param {string} id @param {() => void} changed */
export function editor(id, changed) {
  // A browser resolves these in a path, however they are escaped.
  if (id === "." || id === "..") return { element: note("A browser cannot address this id. Change it with fairlease tenant."), show() {} };
  const base = `tenants/${encodeURIComponent(id)}`;
  const outcome = el("div", { role: "status", id: "outcome" });

  /** @param {string} done @param {() => Promise<void>} write */
  async function attempt(done, write) {
    fill(outcome, note("Saving…"));
    try {
      await write();
      fill(outcome, el("p", { className: "success" }, done));
      changed();
    } catch (error) {
      fill(outcome, failure(error.message));
    }
  }

  const paths = el("datalist", { id: "paths" });
  const path = el("input", { id: "setting", required: true, placeholder: "rates.api_calls.limit", autocomplete: "off", spellcheck: false });
  path.setAttribute("list", paths.id);
  const value = el("input", { id: "value", placeholder: "500, 2MiB, unlimited", autocomplete: "off" });
  const save = () => attempt("Saved. Every node has it within a second.", async () => {
    const keys = keysOf(path.value.trim());
    /** @type {{override: ?Policy, version: number}} */
    const stored = await call("GET", `${base}/fairness`); // now, so that others' changes are kept
    const next = withValue(stored.override ?? {}, keys, valueOf(keys, value.value.trim()));
    const unchanged = `${base}/fairness?if_version=${stored.version}`;
    if (Object.keys(next).length > 0) await call("PUT", unchanged, next);
    else if (stored.override) await call("DELETE", unchanged);
  });

  let target = "suspended";
  const reason = el("input", { id: "reason", placeholder: "for the audit trail", autocomplete: "off" });
  const toggle = el("button", { id: "lifecycle" });
  /** @param {string} lifecycle */
  function offer(lifecycle) {
    target = lifecycle === "active" ? "suspended" : "active";
    toggle.textContent = target === "active" ? "Activate…" : "Suspend…";
    toggle.className = target === "active" ? "" : "danger";
  }
  /** @param {string} lifecycle */
  const move = (lifecycle) => attempt(`The tenant is ${lifecycle}.`, async () => {
    await call("POST", `${base}/lifecycle`, { lifecycle, note: reason.value });
    reason.value = "";
    offer(lifecycle);
  });
  const dialog = el("dialog", { ariaLabel: "Confirm" });
  /** @param {string} lifecycle */
  function confirmMove(lifecycle) {
    const [verb, effect, className] = lifecycle === "active" ? ["Activate", "serve", "primary"] : ["Suspend", "refuse", "danger"];
    dialog.replaceChildren(
      el("p", {}, `${verb} `, el("bdi", { className: "id" }, id), `? Every node will ${effect} its requests.`),
      el("div", { className: "actions" },
        el("button", { onclick: () => dialog.close() }, "Cancel"),
        el("button", { className, onclick: () => { dialog.close(); move(lifecycle); } }, verb)));
    dialog.showModal();
  }

  return {
    element: el("div", {},
      form(save, labelled("Setting", path), labelled("Value (empty inherits)", value), el("button", { className: "primary" }, "Save"), paths),
      form(() => confirmMove(target), labelled("Reason", reason), toggle),
      outcome, dialog),
    /** @param {Tenant} tenant */
    show(tenant) {
      fill(paths, ...tenant.settings.map((s) => el("option", { value: s.path })));
      offer(tenant.lifecycle);
    },
  };
}
