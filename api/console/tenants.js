import { get } from "./api.js";
import { badge, el, failure, form, labelled, lifecycleBadge, table, tenantHref, tenantLink } from "./dom.js";
import { count } from "./format.js";
import { pager } from "./pager.js";

/** @import {Fairness, Session} from "./types.js" */

const pageSize = 50;
const typingMs = 200;
const maxIDBytes = 256;

/** Returns a cursor just before every id that starts with prefix. @param {string} prefix */
function before(prefix) {
  const letters = [...prefix];
  const previous = String.fromCodePoint((letters.pop()?.codePointAt(0) ?? 1) - 1);
  const cursor = `${letters.join("")}${previous}\u{10FFFF}`;
  const valid = !/[\p{Cc}\p{Cs}]/u.test(cursor) && new TextEncoder().encode(cursor).length <= maxIDBytes;
  return valid ? cursor : letters.join("");
}

/** @param {Fairness} tenant */
function row({ tenant, lifecycle, override, ingest, queries }) {
  const sum = (/** @type {"admitted_calls" | "shed_calls"} */ key) => count(Object.values(ingest).reduce((n, c) => n + c[key], 0));
  return [tenantLink(tenant), lifecycleBadge(lifecycle), override ? badge("override", "info") : "",
    sum("admitted_calls"), sum("shed_calls"), count(queries.in_flight)];
}

/** Every tenant, in pages. @returns {Node[]} */
function directory() {
  const search = el("input", { type: "search", id: "search", maxLength: maxIDBytes, autocomplete: "off", spellcheck: false });
  const list = pager(async (after) => {
    const prefix = search.value;
    /** @type {{items: Fairness[], next?: string, partial: boolean}} */
    const page = await get("fairness", { after: after || before(prefix), limit: String(pageSize) });
    const rows = page.items.filter((t) => t.tenant.startsWith(prefix)).map(row);
    const empty = prefix ? "No known tenant starts with that." : "No tenants yet. One appears with its first request.";
    return {
      next: page.next?.startsWith(prefix) ? page.next : "",
      content: [
        page.partial && failure("Tenants may be missing: Redis or the database does not answer."),
        table(["Tenant", "State", "Limits", "#Admitted calls", "#Shed calls", "#In flight"], rows, empty),
      ],
    };
  });
  let typing = 0;
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(list.restart, typingMs);
  };
  const open = () => search.value && (location.hash = tenantHref(search.value));
  return [form(open, labelled("Id starts with", search), el("button", {}, "Open this id")), list.element];
}

/** @param {Session} session */
export function tenantsPage(session) {
  const content = session.operator ? directory()
    : [table(["Tenant"], session.tenants.map((id) => [tenantLink(id)]), "This token may not read any tenant. It needs the scope read or admin.")];
  return [el("div", { className: "title" }, el("h1", {}, "Tenants")), el("section", { className: "card" }, ...content)];
}
