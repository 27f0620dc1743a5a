// One run, live.

import { steeringButtons } from "../actions/steering.js";
import { find, get, path } from "../gateway/http.js";
import { poll, refresh } from "../gateway/live.js";
import { may } from "../gateway/session.js";
import { followRun } from "../gateway/stream.js";
import { drawGraph, revealCurrentNode } from "../graph/drawing.js";
import { actionsCard, payloadCards, summary } from "../run/details.js";
import { History } from "../run/history.js";
import { Inspector } from "../run/inspector.js";
import { Journal } from "../run/journal.js";
import { notices } from "../run/notices.js";
import { unreadSignalsCard } from "../run/unread-signals.js";
import { childCounts } from "../runs/children.js";
import { card, notice, pageHead } from "../view/blocks.js";
import { h, nextFrame, patch } from "../view/dom.js";
import { sentence } from "../view/format.js";
import { addresses, link } from "../view/links.js";
import { failure, loading } from "../view/placeholders.js";
import { badge } from "../view/status.js";

const CLOCK_MS = 1000;
const PAGE_EVENTS = 1000;
const REVIEWS_SHOWN = 5;

async function readGeneration(id, journal, signal, onProgress) {
  for (let cursor = `${journal.generation}.0`; cursor && !signal.aborted;) {
    const page = await get(path`runs/${id}/events`, { cursor, limit: PAGE_EVENTS });
    for (const event of page.items) journal.add(event);
    cursor = page.next;
    onProgress();
  }
}

export function runPage({ name: id, query, signal }) {
  const earlier = query.generation === undefined ? null : new Journal(Number(query.generation));
  let latest = new Journal(0);
  let run = null;
  let error = null;
  let earlierState = "loading";
  let revealed = null;
  // `definition` is undefined until it is known, and null where the version has none under this name.
  let related = { reviews: [], actions: [], definition: undefined };

  const redraw = nextFrame(draw);
  // A selection is drawn at once, or the next key press could reach a list that is about to be replaced.
  const history = new History(draw);
  const inspector = new Inspector(id, () => {
    history.selected = null;
    redraw();
  });
  const [top, graph, cards] = [h("div.stack"), h("div.stack"), h("div.stack")];
  const body = h(
    "div.run-body",
    { hidden: true },
    h("div.stack", graph, history.element),
    h("aside.stack", inspector.element, cards),
  );
  const heading = () => [link(addresses.runs(), "Runs"), h("span.slash", "/"), h("span.mono", id)];

  function draw() {
    if (signal.aborted) return;
    body.hidden = !run;
    if (!run) return patch(top, pageHead(heading()), h("div.card", error ? failure(error) : loading()));
    const { reviews, actions, definition } = related;
    const journal = earlier ?? latest;
    patch(
      top,
      pageHead(
        [heading(), badge(run.status)],
        definition !== undefined && steeringButtons(run, latest, related),
      ),
      h("div.summary", { key: "summary" }, summary(run, journal, definition, related.children)),
      notices(run, run.ended_at ? [] : reviews),
      earlierState instanceof Error &&
        notice("warn", "That generation cannot be shown", h("p", sentence(earlierState.message))),
    );
    patch(
      graph,
      definition &&
        definition.graph !== "null" &&
        card("Graph", drawGraph(definition.graph, journal.trail, run.status)),
    );
    if (graph.firstChild && revealed !== journal.trail.node) {
      revealed = journal.trail.node;
      revealCurrentNode(graph);
    }
    history.show(journal, earlier ? earlierState !== "loading" : journal.lines.length >= run.events);
    inspector.show(history.selected, journal.generation);
    patch(cards, unreadSignalsCard(run), payloadCards(run), actionsCard(actions));
  }

  async function loadRelated() {
    if (!run) return related;
    const { workflow, version } = run;
    const known = related.version === version;
    const [reviews, actions, definition, children, deployed] = await Promise.all([
      get("reviews", { run_id: id, limit: REVIEWS_SHOWN }),
      get(path`runs/${id}/actions`),
      known ? related.definition : find(path`workflows/${workflow}/versions/${version}`),
      childCounts([id]),
      may("admin") && !run.ended_at ? find(path`workflows/${workflow}`) : null,
    ]);
    return {
      reviews: reviews.items,
      actions: actions.items,
      definition,
      version,
      children: children.get(id),
      workflow: deployed,
    };
  }

  function showRelated(loaded) {
    related = loaded;
    redraw();
  }

  function onFailure(cause) {
    error = cause;
    if (!cause.transient) run = null;
    redraw();
  }

  let following = false;
  followRun(id, signal, {
    onFailure,
    onRun(changed) {
      const settled = run && run.status !== changed.status && changed.status !== "running";
      run = changed;
      if (run.generation > latest.generation) latest = new Journal(run.generation);
      if (!following) poll(signal, loadRelated, showRelated, onFailure);
      else if (settled) refresh();
      following = true;
      redraw();
    },
    onEvent(event, generation, position) {
      if (generation === latest.generation && position === latest.lines.length) latest.add(event);
      redraw();
    },
  });
  if (earlier) {
    readGeneration(id, earlier, signal, redraw)
      .then(
        () => (earlierState = "loaded"),
        (cause) => (earlierState = cause),
      )
      .then(redraw);
  }
  const clock = setInterval(redraw, CLOCK_MS);
  signal.addEventListener("abort", () => clearInterval(clock));
  draw();
  return h("div.stack", top, body);
}
