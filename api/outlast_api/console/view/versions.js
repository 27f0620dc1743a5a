// Version summaries that the two workflow pages share.

import { h } from "./dom.js";
import { number } from "./format.js";
import { hashText } from "./links.js";
import { shares, tone } from "./status.js";

/** Where new runs go. */
export function traffic({ current, canary, weight }) {
  if (!current) return h("span.muted", "Takes no new runs");
  if (!canary) return h("span.dotted", { "data-tone": tone("Current") }, hashText(current));
  const sides = [
    ["Current", 100 - weight, current],
    ["Canary", weight, canary],
  ];
  const legend = sides.map(([phase, share, hash]) =>
    h(
      "span.dotted",
      { "data-tone": tone(phase) },
      hashText(hash),
      ` ${share}%`,
      phase === "Canary" && " canary",
    ),
  );
  return h("div.breakdown", shares(sides), h("div.legend", legend));
}

export function runsByStatus(versions) {
  const counts = {};
  for (const [status, amount] of versions.flatMap(({ runs }) => Object.entries(runs))) {
    counts[status] = (counts[status] ?? 0) + amount;
  }
  return counts;
}

export const isDraining = ({ phase, open_runs }) => open_runs > 0 && ["Draining", "Failed"].includes(phase);
export const lacksWorkers = (version) => version.replicas === 0 && version.runnable > 0;

export function workers(version) {
  if (lacksWorkers(version)) return h("span.badge", { "data-tone": "bad" }, "No worker");
  if (version.replicas === 0 && version.open_runs > 0) {
    return h("span.muted", { title: "No worker is running, and no run needs one now" }, "Parked");
  }
  return number(version.replicas);
}
