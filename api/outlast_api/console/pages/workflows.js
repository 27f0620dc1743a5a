// The home page: what needs attention, failures by cause, runs over time, and every workflow.

import { startButton } from "../actions/start.js";
import { get } from "../gateway/http.js";
import { poll } from "../gateway/live.js";
import { summary } from "../overview/summary.js";
import { card, pageHead, table } from "../view/blocks.js";
import { h, patch } from "../view/dom.js";
import { count, number, shortHash, when } from "../view/format.js";
import { addresses, link, workflowLink } from "../view/links.js";
import { empty, failure, loading } from "../view/placeholders.js";
import { badge, openRuns } from "../view/status.js";
import { isDraining, lacksWorkers, runsByStatus, traffic } from "../view/versions.js";

const total = (versions, field) => versions.reduce((sum, version) => sum + version[field], 0);

function draining({ versions }) {
  const old = versions.filter(isDraining);
  if (!old.length) return h("span.muted", "None");
  return [count(old.length, "version"), h("span.muted", ` · ${count(total(old, "open_runs"), "run")} left`)];
}

function lastStart({ versions }) {
  const moments = versions
    .filter(({ last_start }) => last_start)
    .map(({ last_start }) => Date.parse(last_start));
  return moments.length ? when(Math.max(...moments)) : h("span.muted", "Never");
}

const COLUMNS = [
  ["Workflow", ({ name }) => workflowLink(name), "lead"],
  ["New runs go to", traffic, "wide"],
  ["Open runs", ({ name, versions }) => openRuns(runsByStatus(versions), { deployed_as: name }), "wide"],
  ["Draining", draining],
  ["Workers", ({ versions }) => number(total(versions, "replicas")), "figure"],
  ["Last start", lastStart, "figure"],
];

/** Each is `[status, label, text, address]`. */
function problems({ name, versions }) {
  const { blocked, retrying } = runsByStatus(versions);
  const runs = (status) => addresses.runs({ deployed_as: name, status });
  return [
    blocked && ["blocked", "Blocked", `${count(blocked, "run")} of ${name} cannot go on`, runs("blocked")],
    ...versions.filter(lacksWorkers).map(({ hash, runnable }) => {
      const text = `Version ${shortHash(hash)} of ${name} has ${count(runnable, "run")} ready to go`;
      return ["blocked", "No worker", text, addresses.workflow(name)];
    }),
    retrying && [
      "retrying",
      "Retrying",
      `An activity is failing in ${count(retrying, "run")} of ${name}`,
      runs("retrying"),
    ],
  ].filter(Boolean);
}

function listCard(workflows) {
  if (!workflows.length) {
    const advice = [
      "Run ",
      h("code", "outlast dev flows.py"),
      ", or apply a Workflow resource. It will show here.",
    ];
    return h("div.card", empty("No workflows yet", advice));
  }
  return h(
    "div.card",
    { key: "all" },
    table("Workflows", COLUMNS, workflows, ({ name }) => name),
  );
}

function attentionCard(workflows) {
  const lines = workflows
    .flatMap(problems)
    .map(([status, label, text, address]) =>
      h("li", { "data-row": true }, badge(status, label), link(address, text)),
    );
  return lines.length > 0 && card("Needs attention", h("ul.attention", lines));
}

export function workflowsPage(visit) {
  const [attention, list] = [h("div.stack"), h("div.stack", h("div.card", loading()))];
  const runs = summary({}, visit, addresses.workflows);
  function show({ items }) {
    runs.hidden = !items.length;
    patch(attention, attentionCard(items));
    patch(list, listCard(items));
  }
  poll(
    visit.signal,
    () => get("workflows"),
    show,
    (error) => patch(list, h("div.card", failure(error))),
  );
  return h("div.stack", pageHead("Workflows", startButton()), attention, runs, list);
}
