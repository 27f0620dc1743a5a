// Status badges and bars. Each status has one colour, which is always shown with a word.

import { h } from "./dom.js";
import { capital, number } from "./format.js";
import { addresses } from "./links.js";

export const OPEN_STATUSES = ["pending", "running", "waiting", "retrying", "paused", "blocked"];
export const ENDED_STATUSES = ["completed", "failed", "cancelled"];
export const STATUSES = [...OPEN_STATUSES, ...ENDED_STATUSES];

const TONES = {
  running: "active",
  waiting: "calm",
  retrying: "warn",
  paused: "held",
  blocked: "bad",
  completed: "good",
  failed: "bad",
  approved: "good",
  denied: "bad",
  Current: "good",
  Canary: "held",
  Draining: "warn",
  Failed: "bad",
};

export const canRetry = (run) =>
  ["failed", "blocked"].includes(run.status) && !run.erased_at && !run.erased_child;
export const canCancel = (run) => !run.ended_at && !run.cancel_requested;

export const tone = (status) => TONES[status] ?? "plain";
export const badge = (status, text = capital(status)) => h("span.badge", { "data-tone": tone(status) }, text);

/** One bar of `[status, amount]` shares. */
export function shares(parts) {
  const segments = parts
    .filter(([, amount]) => amount > 0)
    .map(([status, amount]) => h("span", { "data-tone": tone(status), style: { flexGrow: amount } }));
  return h("div.shares", { "aria-hidden": "true" }, segments);
}

/** Open runs by status. Each count leads to those runs. */
export function openRuns(counts, filter) {
  const parts = OPEN_STATUSES.filter((status) => counts[status]).map((status) => [status, counts[status]]);
  if (!parts.length) return h("span.muted", "None");
  const legend = parts.map(([status, amount]) =>
    h(
      "a.dotted",
      { href: addresses.runs({ ...filter, status }), "data-tone": tone(status) },
      `${number(amount)} ${status}`,
    ),
  );
  return h("div.breakdown", shares(parts), h("div.legend", legend));
}
