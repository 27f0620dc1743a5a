// The failures and the chart, which the home page shows for all workflows and a workflow's page for one.

import { get } from "../gateway/http.js";
import { poll } from "../gateway/live.js";
import { h, patch } from "../view/dom.js";
import { failure } from "../view/placeholders.js";
import { chartCard, DEFAULT_PERIOD } from "./chart.js";
import { failuresCard } from "./failures.js";

const POLL_MS = 5000;
const MOST_GROUPS = 1000;

/** An element that keeps itself up to date. `addressOf(query)` is the page that holds it. */
export function summary(filter, { query, signal }, addressOf) {
  const [element, period] = [h("div.stack"), query.period ?? DEFAULT_PERIOD];
  const load = () =>
    Promise.all([
      get("failures", { ...filter, limit: MOST_GROUPS }),
      get("stats/timeline", { ...filter, since: period }),
    ]);
  const show = ([failures, timeline]) =>
    patch(
      element,
      failuresCard(failures, filter, !query.causes && addressOf({ ...query, causes: "all" })),
      chartCard(timeline, filter, period, (period) => addressOf({ ...query, period })),
    );
  // The rest of the page reports an outage.
  const fail = (error) => patch(element, !error.transient && h("div.card", failure(error)));
  poll(signal, load, show, fail, POLL_MS);
  return element;
}
