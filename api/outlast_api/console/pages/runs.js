// Finding runs. With no filter, children are folded under their parents.

import { startButton } from "../actions/start.js";
import { find, get, path } from "../gateway/http.js";
import { poll, refresh } from "../gateway/live.js";
import { may, session } from "../gateway/session.js";
import { statusDetail } from "../run/status-detail.js";
import { childCounts, childrenText } from "../runs/children.js";
import { filters, gatewayFilter } from "../runs/filters.js";
import { Selection } from "../runs/selection.js";
import { pageHead, table } from "../view/blocks.js";
import { h, patch } from "../view/dom.js";
import { age, when } from "../view/format.js";
import { addresses, hashText, link, pager, runLink } from "../view/links.js";
import { empty, failure, loading } from "../view/placeholders.js";
import { badge, OPEN_STATUSES } from "../view/status.js";

const PAGE_RUNS = 50;
const CHILDREN_SHOWN = 20;
const INDENT_PX = 18;

/** A search for a whole id finds that run, whatever the other filters say. */
async function search(query) {
  const run = query.q && (await find(path`runs/${query.q}`));
  if (run) return { items: [run], next: null };
  const filter = gatewayFilter(query);
  // A token that is limited to some workflows may not reach a run's parent.
  const folded = !Object.keys(filter).length && !query.order && !session.caller.workflows;
  const { order, cursor } = query;
  return get("runs", { ...filter, top_level: folded || null, order, cursor, limit: PAGE_RUNS });
}

/** The `runs`, each followed by its children if it is `unfolded`. Rows gain `depth` and `children`. */
async function withChildren(runs, unfolded, depth = 0) {
  const counts = await childCounts(runs.map(({ id }) => id));
  async function family(run) {
    const row = { ...run, depth, children: counts.get(run.id) };
    if (!row.children || !unfolded.has(run.id)) return [row];
    const { items, next } = await get("runs", { parent: run.id, limit: CHILDREN_SHOWN });
    return [{ ...row, hasMore: Boolean(next) }, ...(await withChildren(items, unfolded, depth + 1))];
  }
  return (await Promise.all(runs.map(family))).flat();
}

function columns(query, rows, unfolded, selection) {
  function name({ id, depth, children, hasMore }) {
    function onclick() {
      if (!unfolded.delete(id)) unfolded.add(id);
      refresh();
    }
    const state = { "aria-label": `Children of ${id}`, "aria-expanded": String(unfolded.has(id)) };
    return h(
      "div.tree",
      { style: { paddingLeft: `${depth * INDENT_PX}px` } },
      runLink(id),
      children && h("button.fold", { type: "button", onclick, ...state }),
      hasMore && link(addresses.runs({ parent: id }), "all children"),
    );
  }
  const detail = (run) => [statusDetail(run), run.children && !run.ended_at && childrenText(run.children)];
  const sorting = (title, order) =>
    h(
      "a.sort",
      {
        href: addresses.runs({ ...query, order, cursor: null }),
        title: order && "Only ended runs, the latest end first",
        "aria-current": order === query.order && "true",
      },
      title,
    );
  return [
    may("write") && [
      selection.box(rows, "Select all"),
      (run) => selection.box([run], `Select ${run.id}`),
      "tick",
    ],
    ["Run", name, "lead clip"],
    ["Workflow", ({ workflow }) => workflow, "clip"],
    ["Status", ({ status }) => badge(status)],
    ["Detail", detail, "clip rest muted"],
    ["Version", ({ version }) => hashText(version), "muted"],
    [sorting("Started"), ({ created_at }) => when(created_at), "figure"],
    [
      OPEN_STATUSES.includes(query.status) ? "Ended" : sorting("Ended", "ended"),
      ({ ended_at }) => ended_at && when(ended_at),
      "figure",
    ],
    ["Duration", age, "figure"],
  ].filter(Boolean);
}

function nothing(query) {
  if (!Object.keys(query).length) return empty("No runs yet", "They show here as soon as they start.");
  const advice = query.q && "Search by the beginning of a run id, or by metadata such as customer=42. ";
  const onlyEnded = query.order === "ended" && "Sorted by the end, the list has only ended runs. ";
  return empty("No run matches", advice, onlyEnded, link(addresses.runs(), "Clear the filters"));
}

export function runsPage({ query, signal }) {
  const [body, unfolded, selection] = [h("div.card", loading()), new Set(), new Selection(draw)];
  let page = null;

  async function load() {
    const { items, next } = await search(query);
    const rows = await withChildren(items, unfolded);
    // A child that matches the filters itself stands only under its unfolded parent.
    const nested = new Set(rows.filter(({ depth }) => depth).map(({ id }) => id));
    const once = new Map(
      rows.filter(({ id, depth }) => depth || !nested.has(id)).map((row) => [row.id, row]),
    );
    return { rows: [...once.values()], next };
  }

  function draw(loaded = page) {
    const { rows, next } = (page = loaded);
    patch(
      body,
      rows.length
        ? table("Runs", columns(query, rows, unfolded, selection), rows, ({ id }) => id)
        : nothing(query),
      pager(addresses.runs, query, next, ["Newest", "Older"]),
    );
    patch(chosen, selection.bar(rows));
  }

  const chosen = h("div.floating");
  poll(signal, load, draw, (error) => patch(body, failure(error)));
  return h(
    "div.stack",
    pageHead("Runs", startButton(query.workflow ?? query.deployed_as)),
    filters(query, signal),
    body,
    chosen,
  );
}
