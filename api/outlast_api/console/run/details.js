// The cards beside a run's history: its facts, its payloads, and who did what.

import { childrenText } from "../runs/children.js";
import { card, facts } from "../view/blocks.js";
import { h } from "../view/dom.js";
import { age, capital, duration, when } from "../view/format.js";
import { addresses, hashText, link, runLink, workflowLink } from "../view/links.js";
import { payload } from "../view/payload.js";

const ACTIONS_SHOWN = 20;

function generations(run, shown) {
  const to = (generation, text) =>
    link(addresses.run(run.id, { generation: generation < run.generation ? generation : null }), text);
  return [
    String(shown),
    shown > 0 && [" · ", to(shown - 1, "earlier")],
    shown < run.generation && [" · ", to(shown + 1, "later")],
  ];
}

/** A child that was started by reference is not `deployed` under its own name. */
export function summary(run, journal, deployed, children) {
  return facts([
    ["Workflow", deployed ? workflowLink(run.workflow) : run.workflow],
    ["Version", link(addresses.runs({ version: run.version }), hashText(run.version))],
    ["Moved from", run.moved_from && hashText(run.moved_from)],
    ["Started", [when(run.created_at), run.started_by && ` by ${run.started_by}`]],
    ["Ended", run.ended_at && when(run.ended_at)],
    ["Duration", age(run)],
    ["On a worker", run.execution_ms > 0 && duration(run.execution_ms)],
    ["Deadline", run.deadline && when(run.deadline)],
    ["Priority", run.priority !== 0 && run.priority],
    ["Generation", run.generation > 0 && generations(run, journal.generation)],
    ["Parent", run.parent && runLink(run.parent)],
    [
      "Children",
      children && [childrenText(children), " · ", link(addresses.runs({ parent: run.id }), "List them")],
    ],
  ]);
}

export function payloadCards(run) {
  if (run.erased_at) return null;
  return [
    run.status === "completed" && card("Result", payload(run.result)),
    run.state !== "null" && card("State", payload(run.state)),
    card("Input", payload(run.input)),
    run.metadata !== "{}" && card("Metadata", payload(run.metadata)),
  ];
}

export function actionsCard(actions) {
  const line = ({ at, action, actor, detail }) =>
    h(
      "li",
      h("span", h("strong", capital(action)), detail && ` ${detail}`),
      h("small", actor && `${actor} · `, when(at)),
    );
  const latest = actions.slice(-ACTIONS_SHOWN).reverse();
  return latest.length > 0 && card("Latest actions", h("ul.done", latest.map(line)));
}
