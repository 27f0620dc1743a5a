// The chosen step or event, in full.

import { get, path } from "../gateway/http.js";
import { button, card, facts } from "../view/blocks.js";
import { h, patch } from "../view/dom.js";
import { capital, count, duration, number, timestamp } from "../view/format.js";
import { runLink } from "../view/links.js";
import { failureText, payload } from "../view/payload.js";
import { failure, loading } from "../view/placeholders.js";
import { outcomeText, stepTone } from "./timeline.js";

const FAILURES_SHOWN = 3;
const PAYLOADS = ["input", "subject", "payload", "value", "result", "progress"];
const TIMES = new Set(["at", "due", "retry_at"]);

const part = (title, content) => h("div.part", h("h3", title), content);

function contents(event, titleOf = capital) {
  return [
    PAYLOADS.filter((name) => name in event).map((name) => part(titleOf(name), payload(event[name]))),
    event.failure && part(titleOf("failure"), failureText(event.failure)),
  ];
}

function fieldText(name, value) {
  if (name === "events") return count(value.length, "event");
  if (TIMES.has(name)) return timestamp(value);
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

function describeEvent([event]) {
  const plain = Object.entries(event).filter(([name]) => name !== "failure" && !PAYLOADS.includes(name));
  const shown = ([name, value]) => [name, h("span.mono", fieldText(name, value))];
  return [facts(plain.map(shown)), contents(event)];
}

function describeStep(step, [request, ...later]) {
  const hidden = step.failures.length - FAILURES_SHOWN;
  const own = (event) =>
    event.events?.find(({ id, type }) => id === step.key && type === "effect_failed") ?? event;
  const titleIn =
    ({ attempt }) =>
    (name) =>
      attempt ? `${capital(name)} of attempt ${attempt}` : name === "value" ? "Result" : capital(name);
  return [
    facts([
      ["Name", step.name],
      ["Outcome", h("span.badge", { "data-tone": stepTone(step) }, capital(outcomeText(step)))],
      ["Run", step.child && runLink(step.child)],
      ["Asked", timestamp(step.start)],
      ["Due", step.due && timestamp(step.due)],
      ["Took", step.end !== null && duration(step.end - step.start)],
      ["Not shown", hidden > 0 && `${number(hidden)} earlier failures; see the events`],
    ]),
    contents(request),
    later.map(own).map((event) => contents(event, titleIn(event))),
  ];
}

export class Inspector {
  element = h("div");
  #shown = null;

  constructor(runId, onClose) {
    Object.assign(this, { runId, onClose });
  }

  async show(item, generation) {
    const isStep = item && "asked" in item;
    const positions = isStep
      ? [item.asked, ...item.failures.slice(-FAILURES_SHOWN).map(({ position }) => position), item.answered]
      : [item?.key];
    const wanted = item && [generation, isStep, item.outcome, positions].join();
    if (wanted === this.#shown) return;
    this.#shown = wanted;
    if (!item) return patch(this.element);
    const title = isStep ? capital(item.kind) : `Event ${number(item.key)}`;
    const frame = (content) => {
      if (wanted === this.#shown)
        patch(this.element, card(title, content, button("Close", this.onClose, "quiet")));
    };
    if (!this.element.firstChild) frame(loading());
    try {
      const events = await Promise.all(
        positions.filter((at) => at !== null).map((at) => this.#read(generation, at)),
      );
      frame(isStep ? describeStep(item, events) : describeEvent(events));
    } catch (error) {
      frame(failure(error));
    }
  }

  async #read(generation, position) {
    const { items } = await get(path`runs/${this.runId}/events`, {
      cursor: `${generation}.${position}`,
      limit: 1,
    });
    return items[0];
  }
}
