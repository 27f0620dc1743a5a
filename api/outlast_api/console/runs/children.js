// The state of a run's children, as counts that lead to them.

import { get } from "../gateway/http.js";
import { h } from "../view/dom.js";
import { number } from "../view/format.js";
import { addresses } from "../view/links.js";
import { STATUSES, tone } from "../view/status.js";

// Proxies refuse an address of more than about 8,000 characters.
const QUERY_LENGTH = 4000;
const MOST_PARENTS = 100;

/** A map from the id of each of these runs that has children to their counts. */
export async function childCounts(ids) {
  const batches = [];
  let length = Infinity;
  for (const id of ids) {
    const size = encodeURIComponent(id).length + "&parent=".length;
    if ((length += size) > QUERY_LENGTH || batches.at(-1).length === MOST_PARENTS) {
      batches.push([]);
      length = size;
    }
    batches.at(-1).push(id);
  }
  const pages = await Promise.all(batches.map((parent) => get("stats/children", { parent })));
  return new Map(pages.flatMap(({ items }) => items).map((counts) => [counts.parent, counts]));
}

export function childrenText({ parent, runs, at_least }) {
  const entry = (status) =>
    h(
      "a.dotted",
      { href: addresses.runs({ parent, status }), "data-tone": tone(status) },
      `${number(runs[status])}${at_least.includes(status) ? "+" : ""} ${status}`,
    );
  return h("span.children", STATUSES.filter((status) => runs[status]).map(entry));
}
