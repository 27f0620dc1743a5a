// The frame around every page: the navigation, who is signed in, and whether the data is live.

import { get } from "../gateway/http.js";
import { live, poll } from "../gateway/live.js";
import { sections, session, signOut } from "../gateway/session.js";
import { h, patch, svg } from "../view/dom.js";
import { capital, sentence } from "../view/format.js";
import { addresses } from "../view/links.js";
import { toasts } from "../view/toast.js";
import { showKeys } from "./keys.js";
import { place } from "./router.js";
import { switchTheme } from "./theme.js";

const REVIEWS_COUNTED = 20;
const REVIEWS_POLL_MS = 10_000;

function navigation() {
  const pending = h("span.count");
  const links = sections().map((section) =>
    h("a", { key: section, href: addresses[section]() }, capital(section), section === "reviews" && pending),
  );
  function mark() {
    for (const link of links) link.ariaCurrent = link.key === place().section ? "page" : null;
  }
  addEventListener("hashchange", mark);
  mark();
  poll(
    new AbortController().signal,
    () => get("reviews", { limit: REVIEWS_COUNTED }),
    ({ items, next }) => patch(pending, items.length > 0 && `${items.length}${next ? "+" : ""}`),
    () => patch(pending),
    REVIEWS_POLL_MS,
  );
  return h("nav", { "aria-label": "Sections" }, links);
}

function outageBanner() {
  const banner = h("div.outage", { role: "status" });
  live.addEventListener("outage", ({ detail: error }) =>
    patch(
      banner,
      error && [h("strong", "Not live. "), sentence(error.message).replace(/\.?$/, ". Trying again…")],
    ),
  );
  return banner;
}

function tool(label, onclick, content) {
  return h("button.quiet.tool", { "aria-label": label, title: label, onclick }, content);
}

export function shell(main) {
  const { name, scope, workflows } = session.caller;
  const halfMoon = svg(
    "svg",
    { viewBox: "0 0 16 16", width: 16, height: 16, "aria-hidden": "true" },
    svg("circle", { cx: 8, cy: 8, r: 6, fill: "none", stroke: "currentColor", "stroke-width": 1.5 }),
    svg("path", { d: "M8 2a6 6 0 0 1 0 12z", fill: "currentColor" }),
  );
  const bar = h(
    "header.bar",
    h(
      "a.brand",
      { href: addresses[sections()[0]]() },
      h("img", { src: "ui/icon.svg", alt: "" }),
      h("span", "Outlast"),
    ),
    navigation(),
    h(
      "div.actions",
      name &&
        h(
          "span.caller",
          { title: name },
          h("span", name),
          h("span.tag", scope === "read" ? "read only" : scope),
          workflows && h("span.tag", { title: `Only these workflows: ${workflows.join(", ")}` }, "limited"),
        ),
      tool("Keyboard shortcuts", showKeys, "?"),
      tool("Switch between light and dark", switchTheme, halfMoon),
      name && h("button.quiet", { onclick: signOut }, "Sign out"),
    ),
  );
  return [bar, outageBanner(), main, toasts];
}
