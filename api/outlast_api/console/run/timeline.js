// The chart of a run's steps. Its axis fits the rows in view, so any part of a long run can be read.

import { h, patch } from "../view/dom.js";
import { duration } from "../view/format.js";
import { VirtualList } from "../view/virtual-list.js";
import { timeScale } from "./time-scale.js";

const WORK = new Set(["activity", "compensation"]);
const ATTEMPTS_DRAWN = 12;
const LABEL_SPACING_PIXELS = 76;

const percent = (share) => `${(100 * share).toFixed(2)}%`;

export function stepTone({ kind, outcome }) {
  if (outcome === "failed") return "bad";
  if (outcome === "cancelled" || outcome === "abandoned") return "plain";
  if (outcome === "elapsed" && kind !== "timer") return "warn";
  if (WORK.has(kind)) return outcome === "open" ? "active" : "good";
  return ["child", "review", "request"].includes(kind) ? "held" : "calm";
}

export function outcomeText({ kind, outcome }) {
  if (outcome !== "elapsed") return outcome;
  return kind === "timer" ? "fired" : "timed out";
}

/** A step's attempts and the waits between them, each `{ from, to, busy, tone, shape }`. */
function spansOf(step, now) {
  const end = Math.max(step.end ?? now, step.start);
  const spans = [];
  let from = step.start;
  const add = (until, busy, tone, shape) => {
    const to = Math.min(Math.max(until, from), end);
    spans.push({ from, to, busy, tone, shape });
    from = to;
  };
  const earlier = step.failures.at(-ATTEMPTS_DRAWN - 1);
  if (earlier) add(earlier.retryAt, false, "bad", "between");
  for (const { at, retryAt } of step.failures.slice(-ATTEMPTS_DRAWN)) {
    add(at, true, "bad", "work");
    add(retryAt, false, "warn", "between");
  }
  const [work, open] = [WORK.has(step.kind), step.end === null];
  const backingOff = open && step.failures.at(-1)?.retryAt > now;
  if (!backingOff) add(end, work && !open, stepTone(step), `${work ? "work" : "wait"}${open ? " open" : ""}`);
  return spans;
}

function row(step, spans, scale, now) {
  const bar = ({ from, to, tone, shape }) => {
    const [left, width] = [scale.place(from), scale.place(to) - scale.place(from)];
    return h("i", { class: shape, "data-tone": tone, style: { left: percent(left), width: percent(width) } });
  };
  const failed = step.failures.length + (step.outcome === "failed" ? 1 : 0);
  const plain = step.outcome === "completed" || outcomeText(step) === "fired";
  const remark =
    failed > 1 || (failed && step.outcome !== "failed") ? `${failed} failed` : !plain && outcomeText(step);
  return [
    h(
      "span.clip",
      { title: step.name },
      step.name || step.kind,
      step.name && step.kind !== "activity" && h("small", step.kind),
    ),
    h("span.track", spans.map(bar)),
    h(
      "span.figure",
      remark && h("small", { "data-tone": failed ? "bad" : null }, remark),
      duration((step.end ?? now) - step.start),
    ),
  ];
}

function axisLabels(scale, origin, pixels) {
  const spacing = LABEL_SPACING_PIXELS / Math.max(pixels, 1);
  const labels = [];
  let last = { place: -1 };
  for (const moment of scale.moments) {
    const label = { place: scale.place(moment), text: `+${duration(moment - origin)}` };
    const crowded =
      label.place - last.place < spacing || (label.place < 1 && 1 - label.place < 1.5 * spacing);
    if (crowded || label.text === last.text) continue;
    labels.push(
      h("span", { class: label.place === 1 && "last", style: { left: percent(label.place) } }, label.text),
    );
    last = label;
  }
  return labels;
}

export class Timeline {
  #origin = 0;
  #axis = h("span.axis");
  #cuts = h("span.track");

  constructor(onSelect) {
    this.list = new VirtualList({
      name: "step",
      label: "Steps",
      onSelect,
      painter: (steps) => this.#painter(steps),
    });
    this.element = h(
      "div.timeline",
      h("div.list-head", { "aria-hidden": "true" }, h("span", "Step"), this.#axis, h("span.figure", "Took")),
      this.list.element,
      h("div.cuts", { "aria-hidden": "true" }, h("span"), this.#cuts),
    );
  }

  /** The axis counts from `origin`. */
  show(steps, selected, origin) {
    this.#origin = origin;
    this.list.show(steps, selected);
  }

  #painter(steps) {
    const now = Date.now();
    const spans = new Map(steps.map((step) => [step, spansOf(step, now)]));
    const scale = timeScale([...spans.values()].flat());
    patch(this.#axis, axisLabels(scale, this.#origin, this.#axis.clientWidth));
    patch(
      this.#cuts,
      scale.cuts.map(({ place, length }) =>
        h("b", { title: `${duration(length)} of waiting, shortened`, style: { left: percent(place) } }),
      ),
    );
    return (step) => row(step, spans.get(step), scale, now);
  }
}
