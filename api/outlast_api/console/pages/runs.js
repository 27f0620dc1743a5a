// Finding runs. The filters are the address's query, so every list can be linked to.

import { startButton } from "../actions/start.js";
import { find, get, path } from "../gateway/http.js";
import { poll } from "../gateway/live.js";
import { statusDetail } from "../run/status-detail.js";
import { choices, pageHead, table } from "../view/blocks.js";
import { h, patch } from "../view/dom.js";
import { age, capital, shortHash, when } from "../view/format.js";
import { addresses, hashText, link, pager, runLink } from "../view/links.js";
import { empty, failure, loading } from "../view/placeholders.js";
import { badge, STATUSES } from "../view/status.js";

const PAGE_RUNS = 50;
const PAIR = /([^\s=]+)=(?:"([^"]*)"|(\S*))/g;

const COLUMNS = [
  ["Run", ({ id }) => runLink(id), "lead clip"],
  ["Workflow", ({ workflow }) => workflow, "clip"],
  ["Status", ({ status }) => badge(status)],
  ["Detail", statusDetail, "clip rest muted"],
  ["Version", ({ version }) => hashText(version), "muted"],
  ["Started", ({ created_at }) => when(created_at), "figure"],
  ["Duration", age, "figure"],
];

/** A search is a run's id, whatever the other filters say, or else `key=value` entries of metadata. */
async function search({ q, workflow, status, version, parent, cursor }) {
  const run = q && (await find(path`runs/${q}`));
  if (run) return { items: [run], next: null };
  const pairs = [...(q ?? "").matchAll(PAIR)].map(([, key, quoted, bare]) => [
    `metadata.${key}`,
    quoted ?? bare,
  ]);
  if (q && (!pairs.length || q.replace(PAIR, "").trim())) return { items: [], next: null };
  return get("runs", {
    workflow,
    status,
    version,
    parent,
    cursor,
    limit: PAGE_RUNS,
    ...Object.fromEntries(pairs),
  });
}

function filters(query, signal) {
  const changed = (change) => addresses.runs({ ...query, cursor: null, ...change });
  const box = h("input", {
    id: "search",
    type: "search",
    value: query.q,
    placeholder: "Run id, or metadata as key=value",
    "aria-label": "Search runs",
    autocomplete: "off",
  });
  const workflow = h("select", {
    id: "workflow",
    "aria-label": "Workflow",
    onchange: () => location.assign(changed({ workflow: workflow.value, version: null })),
  });
  function offer(names) {
    const options = [...new Set(["", ...names, query.workflow ?? ""])].map((name) =>
      h("option", { key: name, value: name }, name || "All workflows"),
    );
    patch(workflow, options);
    workflow.value = query.workflow ?? "";
  }
  offer([]);
  // The list itself reports an outage.
  get("workflows", {}, { signal }).then(
    ({ items }) => offer(items.map(({ name }) => name)),
    () => {},
  );
  const chip = (name, text) =>
    h("a.chip", { href: changed({ [name]: null }), title: "Remove this filter" }, `${text} ×`);
  const status = (one) => [capital(one ?? "all"), changed({ status: one }), one === query.status];
  function onsubmit(event) {
    event.preventDefault();
    location.assign(changed({ q: box.value.trim() }));
  }
  return h(
    "div.filters",
    h("form", { role: "search", onsubmit }, box),
    workflow,
    choices("Status", [undefined, ...STATUSES].map(status)),
    query.version && chip("version", `Version ${shortHash(query.version)}`),
    query.parent && chip("parent", `Children of ${query.parent}`),
  );
}

function nothing(query) {
  if (!Object.keys(query).length) return empty("No runs yet", "They show here as soon as they start.");
  const advice = query.q && "Search by a whole run id, or by metadata such as customer=42. ";
  return empty("No run matches", advice, link(addresses.runs(), "Clear the filters"));
}

export function runsPage({ query, signal }) {
  const body = h("div.card", loading());
  const show = ({ items, next }) =>
    patch(
      body,
      items.length ? table("Runs", COLUMNS, items, ({ id }) => id) : nothing(query),
      pager(addresses.runs, query, next, ["Newest", "Older"]),
    );
  poll(
    signal,
    () => search(query),
    show,
    (error) => patch(body, failure(error)),
  );
  return h("div.stack", pageHead("Runs", startButton(query.workflow)), filters(query, signal), body);
}
