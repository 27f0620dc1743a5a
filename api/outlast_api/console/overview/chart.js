// Runs started, completed and failed over time. Each bar and each total leads to the runs that it counted.

import { card, choices } from "../view/blocks.js";
import { h } from "../view/dom.js";
import { localTime, number } from "../view/format.js";
import { addresses } from "../view/links.js";
import { tone } from "../view/status.js";

export const DEFAULT_PERIOD = "24h";
const PERIODS = ["1h", "6h", "24h", "7d", "30d"];
const SERIES = ["started", "completed", "failed"];
const LABELS = 4;

function runsOf(series, filter, from, to) {
  const [since, until] = [from, to].map((moment) => new Date(moment).toISOString());
  return addresses.runs(
    series === "started"
      ? { ...filter, started_since: since, started_until: until }
      : { ...filter, status: series, since, until },
  );
}

/** The top of the axis: a round number whose half is whole too. */
function ceiling(highest) {
  const power = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  return [1, 2, 3, 4, 5, 6, 8, 10].map((one) => one * power).find((top) => top >= highest && top % 2 === 0);
}

function plot({ items, step_seconds }, filter) {
  const top = ceiling(Math.max(...items.flatMap((step) => [step.started, step.completed + step.failed])));
  function bar(step, series) {
    if (!step[series]) return null;
    const from = Date.parse(step.at);
    // The totals in the legend serve the keyboard, which would otherwise stop at every bar.
    return h("a", {
      key: series,
      href: runsOf(series, filter, from, from + step_seconds * 1000),
      title: `${number(step[series])} ${series}, from ${localTime(from)}`,
      tabindex: -1,
      "data-tone": tone(series),
      style: { height: `${(100 * step[series]) / top}%` },
    });
  }
  const column = (step) =>
    h("div.step", h("div", bar(step, "started")), h("div", bar(step, "failed"), bar(step, "completed")));
  const apart = Math.round(items.length / LABELS);
  const style = { withDate: step_seconds > 3600, withTime: step_seconds <= 3600 };
  const label = (at, steps) => h("span", { style: { flexGrow: steps } }, localTime(at, style));
  const labels = Array.from(
    { length: apart && LABELS },
    (_, n) =>
      n * apart < items.length &&
      label(items[n * apart].at, n < LABELS - 1 ? apart : items.length - n * apart),
  );
  return h(
    "div.chart",
    { "aria-hidden": "true" },
    h(
      "div.scale",
      [top, top / 2, 0].map((value) => h("span", number(value))),
    ),
    h("div.steps", items.map(column)),
    h("div.times", labels),
  );
}

function legend({ items, step_seconds }, filter) {
  const [from, to] = [Date.parse(items[0].at), Date.parse(items.at(-1).at) + step_seconds * 1000];
  const total = (series) =>
    h(
      "a.dotted",
      { href: runsOf(series, filter, from, to), "data-tone": tone(series) },
      h("strong", number(items.reduce((sum, step) => sum + step[series], 0))),
      ` ${series}`,
    );
  return h("div.legend.totals", SERIES.map(total));
}

/** `addressOf(period)` is this page with another period. */
export function chartCard(timeline, filter, period, addressOf) {
  const periods = PERIODS.map((one) => [one, addressOf(one), one === period]);
  const content = h("div.padded", legend(timeline, filter), plot(timeline, filter));
  return card("Runs over time", content, choices("Period", periods));
}
