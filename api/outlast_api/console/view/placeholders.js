// Placeholders for data that is loading, is empty, or failed to load.

import { h } from "./dom.js";
import { sentence } from "./format.js";

export function loading() {
  return h(
    "div.loading",
    { key: "loading", role: "status", "aria-label": "Loading" },
    h("i"),
    h("i"),
    h("i"),
  );
}

export function empty(title, ...advice) {
  return h("div.empty", { key: "empty" }, h("strong", title), advice.length > 0 && h("p", advice));
}

export function failure(error, action) {
  const title = error.status === 404 ? "Not found" : "This could not be loaded";
  return h(
    "div.empty",
    { key: "failure", role: "alert" },
    h("strong", title),
    h("p", sentence(error.message)),
    action,
  );
}
