// One workflow: where its new runs go, and the status of each version.

import { canaryButtons } from "../actions/canary.js";
import { askToMoveRuns, moveTargets } from "../actions/moves.js";
import { startButton } from "../actions/start.js";
import { find, get, path } from "../gateway/http.js";
import { poll } from "../gateway/live.js";
import { may } from "../gateway/session.js";
import { drawGraph } from "../graph/drawing.js";
import { summary } from "../overview/summary.js";
import { button, card, pageHead, table } from "../view/blocks.js";
import { attempt } from "../view/dialog.js";
import { h, patch } from "../view/dom.js";
import { count, when } from "../view/format.js";
import { addresses, hashText, link, runLink } from "../view/links.js";
import { payload } from "../view/payload.js";
import { failure, loading } from "../view/placeholders.js";
import { badge, openRuns } from "../view/status.js";
import { isDraining, lacksWorkers, traffic, workers } from "../view/versions.js";

const heading = (name) => [link(addresses.workflows(), "Workflows"), h("span.slash", "/"), name];

/** What a draining version is waiting for, the most serious cause first. */
function drain(version) {
  const { runs, next_wake } = version;
  let cause = "Waiting for a signal, a review or a child";
  if (runs.blocked) cause = "Held by blocked runs";
  else if (lacksWorkers(version)) cause = "Needs a worker";
  else if (runs.paused) cause = "Held by paused runs";
  else if (runs.retrying) cause = "Held by a failing activity";
  else if (runs.running || runs.pending) cause = "Working";
  else if (next_wake) cause = ["Next wake-up ", when(next_wake)];
  return [h("div", `${count(version.open_runs, "run")} left`), h("small", cause)];
}

function oldest({ oldest_run, oldest_run_created_at }) {
  return (
    oldest_run && [h("div.clip", runLink(oldest_run)), h("small", "started ", when(oldest_run_created_at))]
  );
}

/** What made the version, and any value from the environment on which its workers disagree. */
function changes({ changes, differing_environment }) {
  const differing = differing_environment.join(", ");
  return [
    changes && h("small", changes),
    differing &&
      h("div", h("span.badge", { "data-tone": "bad" }, "Workers differ"), h("small", ` ${differing}`)),
  ];
}

function columns(workflow) {
  const filter = ({ hash }) => ({ deployed_as: workflow.name, version: hash });
  const move = (version) => button("Move runs", () => attempt(() => askToMoveRuns(workflow, version)));
  const title = (version) => [
    h("div", link(addresses.runs(filter(version)), hashText(version.hash))),
    h("small", "deployed ", when(version.created_at)),
  ];
  return [
    ["Version", title],
    ["Phase", ({ phase }) => badge(phase)],
    ["Changes", changes, "wide"],
    ["Open runs", (version) => openRuns(version.runs, filter(version)), "wide"],
    ["Drain", (version) => isDraining(version) && drain(version)],
    ["Oldest open run", oldest],
    ["Workers", workers, "figure"],
    [
      "",
      (version) =>
        isDraining(version) &&
        may("admin") &&
        moveTargets(workflow, version.hash).length > 0 &&
        move(version),
      "figure",
    ],
  ];
}

function definitionCards({ graph, input_schema, signals }) {
  const schemas = [
    input_schema !== "null" && card("Input schema", payload(input_schema)),
    signals !== "{}" && card("Signal schemas", payload(signals)),
  ];
  return [graph !== "null" && card("Graph", drawGraph(graph)), h("div.columns", { key: "schemas" }, schemas)];
}

export function workflowPage({ name, query, signal }) {
  const page = h("div.stack", pageHead(heading(name)), h("div.card", loading()));
  const runs = summary({ deployed_as: name }, { query, signal }, (query) => addresses.workflow(name, query));
  const schemas = h("div.stack");
  let definition = null;
  runs.hidden = true;

  async function load() {
    const workflow = await get(path`workflows/${name}`);
    if (definition?.hash !== workflow.current) {
      definition = workflow.current && (await find(path`workflows/${name}/versions/${workflow.current}`));
    }
    return workflow;
  }

  function show(workflow) {
    const all = h("a.button", { href: addresses.runs({ deployed_as: name }) }, "All runs");
    patch(
      page,
      pageHead(heading(name), all, workflow.current && startButton(name)),
      (workflow.canary || !workflow.current) &&
        card("New runs go to", h("div.padded", traffic(workflow)), canaryButtons(workflow)),
      card(
        "Versions",
        table("Versions", columns(workflow), workflow.versions, ({ hash }) => hash),
      ),
    );
    runs.hidden = false;
    patch(schemas, definition && definitionCards(definition));
  }

  poll(signal, load, show, (error) => patch(page, pageHead(heading(name)), h("div.card", failure(error))));
  return h("div.stack", page, runs, schemas);
}
