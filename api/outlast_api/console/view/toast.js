// A line that confirms what was just done.

import { h } from "./dom.js";

const SHOWN_MS = 4000;

export const toasts = h("div.toasts", { role: "status" });

export function toast(text, { failed = false } = {}) {
  const line = h("p", { "data-tone": failed ? "bad" : "good" }, text);
  toasts.replaceChildren(line);
  setTimeout(() => line.remove(), failed ? 3 * SHOWN_MS : SHOWN_MS);
}
