// Shows the page that the address's fragment names.

import { may, sections } from "../gateway/session.js";
import { reviewsPage } from "../pages/reviews.js";
import { runPage } from "../pages/run.js";
import { runsPage } from "../pages/runs.js";
import { workflowPage } from "../pages/workflow.js";
import { workflowsPage } from "../pages/workflows.js";
import { h } from "../view/dom.js";
import { capital } from "../view/format.js";
import { addresses, link } from "../view/links.js";
import { empty } from "../view/placeholders.js";

// A page takes `{ name, query, signal }` and gives its element. `signal` aborts when it is left.
const SECTIONS = new Map([
  ["workflows", { all: workflowsPage, one: workflowPage }],
  ["runs", { all: runsPage, one: runPage }],
  ["reviews", { all: reviewsPage }],
]);

export function place() {
  const [, section, name, query] = /^#?\/?([^/?]*)\/?([^?]*)\??(.*)$/s.exec(location.hash);
  return {
    section: section || sections()[0],
    name: decoded(name),
    query: parameters(new URLSearchParams(query)),
  };
}

/** A filter that is given more than once becomes a list. */
function parameters(query) {
  const value = (name, all) => (all.length > 1 && name !== "q" ? all : all.at(-1));
  return Object.fromEntries([...query.keys()].map((name) => [name, value(name, query.getAll(name))]));
}

/** Someone may type an id that holds a bare percent sign. */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function missingPage() {
  const [home] = sections();
  const title = may("read") ? "There is no such page" : "Your token is only for reviews";
  return h("div.card", empty(title, link(addresses[home](), `Go to the ${home}`)));
}

export function showPages(main) {
  let visit = new AbortController();
  function show() {
    visit.abort();
    visit = new AbortController();
    document.querySelector("dialog")?.close();
    const { section, name, query } = place();
    const page = (sections().includes(section) && SECTIONS.get(section)[name ? "one" : "all"]) || missingPage;
    const focused = main.contains(document.activeElement) && document.activeElement.id;
    document.title = `${name || capital(section)} · Outlast`;
    main.replaceChildren(page({ name, query, signal: visit.signal }));
    ((focused && document.getElementById(focused)) || main).focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  addEventListener("hashchange", show);
  show();
}
