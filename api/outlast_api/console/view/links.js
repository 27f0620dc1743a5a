// The addresses of the console's pages.

import { queryText } from "../gateway/http.js";
import { h } from "./dom.js";
import { shortHash } from "./format.js";

export const addresses = {
  workflows: (query) => `#/workflows${queryText(query)}`,
  workflow: (name, query) => `#/workflows/${encodeURIComponent(name)}${queryText(query)}`,
  runs: (filter) => `#/runs${queryText(filter)}`,
  run: (id, query) => `#/runs/${encodeURIComponent(id)}${queryText(query)}`,
  reviews: (filter) => `#/reviews${queryText(filter)}`,
};

export const link = (href, ...content) => h("a", { href }, content);
export const runLink = (id) => h("a.mono", { href: addresses.run(id), title: id }, id);
export const workflowLink = (name) => h("a", { href: addresses.workflow(name), title: name }, name);
export const hashText = (hash) => h("span.mono", { title: hash }, shortHash(hash));

/** Links to the first and the next page of a list that the gateway serves by cursor. */
export function pager(addressOf, filter, next, [first, following]) {
  if (!filter.cursor && !next) return null;
  return h(
    "nav.pager",
    { "aria-label": "Pages" },
    filter.cursor && h("a.button", { href: addressOf({ ...filter, cursor: null }) }, first),
    next && h("a.button", { href: addressOf({ ...filter, cursor: next }) }, following),
  );
}
