// Signs in, and shows the page that the address names.

import { get, signIn, signOut, signedIn } from "./api.js";
import { el, failure, fill, form, labelled, note } from "./dom.js";
import { overviewPage } from "./overview.js";
import { tenantPage } from "./tenant.js";
import { tenantsPage } from "./tenants.js";

/** @import {Session} from "./types.js" */

const [top, main] = [document.getElementById("top"), document.getElementById("main")];
const brand = el("span", { className: "brand" }, el("img", { src: "icon.svg", alt: "" }), "fairlease");

/** Ends when the page that is shown is left. */
let visit = new AbortController();

function leave() {
  visit.abort();
  visit = new AbortController();
  return visit.signal;
}

/** @param {string} [problem] */
function showSignIn(problem) {
  leave();
  signOut();
  const token = el("input", { type: "password", id: "token", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "off" });
  const submit = () => { signIn(token.value.trim()); route(); };
  document.title = "Sign in · fairlease";
  top.replaceChildren(brand);
  main.replaceChildren(el("section", { className: "card sign-in" }, el("h1", {}, "Sign in"),
    form(submit, labelled("Token", token), el("button", { className: "primary" }, "Sign in")),
    el("div", { role: "alert" }, problem && failure(problem)),
    note("The admin token is in the file admin-token in the node's data directory. A tenant's token shows that tenant alone.")));
  token.focus();
}

/** @param {Session} session @param {string} current */
function showHeader(session, current) {
  const link = (/** @type {string} */ name) => el("a", { href: `#${name.toLowerCase()}`, ariaCurrent: name === current ? "page" : null }, name);
  const out = () => { history.replaceState(null, "", location.pathname); showSignIn(); };
  top.replaceChildren(brand,
    el("nav", {}, session.operator && link("Overview"), (session.operator || session.tenants.length > 1) && link("Tenants")),
    el("small", { className: "id" }, session.subject), el("button", { id: "sign-out", onclick: out }, "Sign out"));
}

async function route() {
  const place = new URLSearchParams(location.hash.slice(1));
  if (place.has("token")) {
    signIn(place.get("token"));
    place.delete("token");
    history.replaceState(null, "", `#${place}`);
  }
  if (!signedIn()) return showSignIn();
  const signal = leave();
  /** @type {Session | Error} */
  const session = await get("console/session").catch((error) => error);
  if (signal.aborted) return;
  if (session instanceof Error) {
    top.replaceChildren(brand);
    main.replaceChildren(el("div", { role: "alert" }, failure(session.message)),
      el("div", { className: "actions" }, el("button", { onclick: route }, "Try again"), el("button", { onclick: () => showSignIn() }, "Sign out")));
    return;
  }

  const tenant = place.get("tenant") || (!session.operator && session.tenants.length === 1 && session.tenants[0]);
  const listing = place.has("tenants") || !session.operator;
  showHeader(session, tenant ? "" : listing ? "Tenants" : "Overview");
  main.replaceChildren();
  fill(main, ...(tenant ? tenantPage(tenant, signal) : listing ? tenantsPage(session) : overviewPage(session, signal)));
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent} · fairlease`;
  heading.tabIndex = -1;
  heading.focus(); // so that Tab and screen readers start at the new page
}

addEventListener("hashchange", route);
addEventListener("unauthorized", () => showSignIn("The token is unknown, revoked or expired."));
route();
