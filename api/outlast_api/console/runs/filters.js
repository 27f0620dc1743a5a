// The filters above a list of runs. They are the address's query, so every list can be linked to.

import { get } from "../gateway/http.js";
import { poll } from "../gateway/live.js";
import { choices } from "../view/blocks.js";
import { h, patch } from "../view/dom.js";
import { capital, localTime, number, shortHash } from "../view/format.js";
import { addresses } from "../view/links.js";
import { ENDED_STATUSES, OPEN_STATUSES, STATUSES } from "../view/status.js";

const POLL_MS = 5000;
const PAIR = /([^\s=]+)=(?:"([^"]*)"|(\S*))/g;
const PERIODS = { "": "Any time", "1h": "Last hour", "24h": "Last 24 hours", "7d": "Last 7 days" };

const moment = (text) => (/^\d{4}-.*T/.test(text) && Date.parse(text) ? localTime(text) : text);
const CHIPS = {
  version: (hash) => `Version ${shortHash(hash)}`,
  parent: (id) => `Children of ${id}`,
  error: (type) => `Error ${type}`,
  since: (text) => `Since ${moment(text)}`,
  until: (text) => `Until ${moment(text)}`,
  started_since: (text) => `Started since ${moment(text)}`,
  started_until: (text) => `Started until ${moment(text)}`,
};
const WITH_CONTROLS = ["workflow", "deployed_as", "status", "cause"];
const NOT_FILTERS = ["q", "order", "cursor"];

const several = (value) => [value ?? []].flat();

/** All are passed on, so that the gateway refuses a mistyped one. Dropping it would widen the list. */
const filtersOf = (query) =>
  Object.entries(query).filter(([name, value]) => value && !NOT_FILTERS.includes(name));

/** The gateway's filters for this query. A search is `key=value` entries of metadata, or an id's beginning. */
export function gatewayFilter(query) {
  const filter = Object.fromEntries(filtersOf(query));
  if (!query.q) return filter;
  if (query.q.replace(PAIR, "").trim()) return { ...filter, id_prefix: query.q };
  for (const [, key, quoted, bare] of query.q.matchAll(PAIR))
    filter[`metadata.${key}`] = [...several(filter[`metadata.${key}`]), quoted ?? bare];
  return filter;
}

/** A list of `[value, text]` that `offer` fills. A chosen value that is not among them is added. */
function picker(id, label, chosen, onchange) {
  const select = h("select", { id, "aria-label": label, onchange: () => onchange(select.value) });
  function offer(entries, unknownText = chosen) {
    const all = entries.some(([value]) => value === chosen) ? entries : [...entries, [chosen, unknownText]];
    patch(
      select,
      all.map(([value, text]) => h("option", { key: value, value }, text)),
    );
    select.value = chosen;
  }
  return [select, offer];
}

function statusTabs(query, changed, counts) {
  function amount(statuses) {
    const sum = statuses.reduce((sum, status) => sum + (counts.runs[status] ?? 0), 0);
    const more = statuses.some((status) => counts.at_least.includes(status));
    return sum > 0 && h("span.amount", ` ${number(sum)}${more ? "+" : ""}`);
  }
  const listed = query.order === "ended" ? ENDED_STATUSES : STATUSES;
  const tab = (status) => [
    [capital(status ?? "all"), counts && amount(status ? [status] : listed)],
    changed({ status, order: status && OPEN_STATUSES.includes(status) ? null : query.order }),
    status ? several(query.status).includes(status) : !query.status,
  ];
  return choices("Status", [undefined, ...STATUSES].map(tab));
}

export function filters(query, signal) {
  const changed = (change) => addresses.runs({ ...query, cursor: null, ...change });
  const go = (change) => location.assign(changed(change));
  const box = h("input", {
    id: "search",
    type: "search",
    value: query.q,
    placeholder: "An id or its beginning, or metadata as key=value",
    "aria-label": "Search runs",
    autocomplete: "off",
  });
  function onsubmit(event) {
    event.preventDefault();
    go({ q: box.value.trim() });
  }
  const chosen = (...values) => values.flatMap(several).join(" or ");
  const [workflow, offerWorkflows] = picker(
    "workflow",
    "Workflow",
    chosen(query.workflow ?? query.deployed_as),
    (name) => go({ deployed_as: name, workflow: null, version: null }),
  );
  const [cause, offerCauses] = picker("cause", "Cause", chosen(query.cause), (cause) =>
    go({ cause, status: cause ? "failed" : query.status }),
  );
  const preset = Object.hasOwn(PERIODS, query.since ?? "");
  const [period, offerPeriods] = picker("period", "Time", query.since ?? "", (since) =>
    go({ since, until: null }),
  );
  offerPeriods(Object.entries(PERIODS), "Another time");

  const showWorkflows = ({ items }) =>
    offerWorkflows([["", "All workflows"], ...items.map(({ name }) => [name, name])]);
  function showCauses({ items }) {
    const text = ({ type, function: name, line }) => (name ? `${type} in ${name}, line ${line}` : type);
    offerCauses([["", "Any cause"], ...new Map(items.map((group) => [group.cause, text(group)]))]);
  }
  const tabs = h("div.tabs");
  const showCounts = (counts) => patch(tabs, statusTabs(query, changed, counts));
  showWorkflows({ items: [] });
  showCauses({ items: [] });
  showCounts(null);
  // The list itself reports an outage or a bad filter.
  const ignore = () => {};
  get("workflows", {}, { signal }).then(showWorkflows, ignore);
  get("failures", { workflow: query.workflow, deployed_as: query.deployed_as }, { signal }).then(
    showCauses,
    ignore,
  );
  poll(
    signal,
    () => get("stats/statuses", { ...gatewayFilter(query), status: null }),
    showCounts,
    ignore,
    POLL_MS,
  );

  function chip([name, values]) {
    if (WITH_CONTROLS.includes(name) || (name === "since" && preset)) return null;
    const text = Object.hasOwn(CHIPS, name) ? CHIPS[name] : (value) => `${name}=${value}`;
    return h(
      "a.chip",
      { href: changed({ [name]: null }), title: "Remove this filter" },
      `${several(values).map(text).join(" or ")} ×`,
    );
  }
  return h(
    "div.stack",
    h("div.filters", h("form", { role: "search", onsubmit }, box), workflow, cause, period),
    h("div.filters", tabs, filtersOf(query).map(chip)),
  );
}
