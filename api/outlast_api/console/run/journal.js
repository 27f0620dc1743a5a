// One generation's journal, as the lines of the event list and the steps of the timeline.
// Only the beginning of each payload is kept: the inspector fetches an event when it is chosen.

import { preview } from "../gateway/json.js";
import { Trail } from "../graph/trail.js";

const REQUESTS = {
  activity_scheduled: "activity",
  timer_started: "timer",
  signal_awaited: "signal",
  review_requested: "review",
  child_started: "child",
  signal_sent: "signal sent",
  message_awaited: "inbox",
  request_sent: "request",
};
const ANSWERS = {
  effect_completed: "completed",
  effect_failed: "failed",
  effect_elapsed: "elapsed",
  effect_cancelled: "cancelled",
};
const ENDINGS = new Set(["run_completed", "run_failed", "run_cancelled", "run_continued", "run_stopped"]);
const MESSAGE_LENGTH = 160;

const nameOf = (event) => event.channels?.join(", ") ?? event.name;

function summary(event) {
  if (event.failure) return `${event.failure.type}: ${event.failure.message.slice(0, MESSAGE_LENGTH)}`;
  return (
    event.reason ?? preview(event.input ?? event.value ?? event.result ?? event.subject ?? event.payload)
  );
}

export class Journal {
  /** Each is `{ key: position, type, name, at, summary, failed }`. */
  lines = [];
  /**
   * One for each request: `{ key: effect id, kind, name, start, end, outcome, due, child, failures }`,
   * with the positions of the events that `asked` and `answered`. `end` is null while it is open.
   */
  steps = [];
  trail = new Trail();
  #open = new Map();
  #clock = 0;

  constructor(generation) {
    this.generation = generation;
  }

  add(event) {
    // An effect has no timestamp, so it takes that of the input before it.
    const at = (this.#clock = event.at ?? this.#clock);
    const [position, step] = [this.lines.length, this.#open.get(event.id)];
    const name = nameOf(event) ?? step?.name ?? "";
    this.lines.push({
      key: position,
      type: event.type,
      name,
      at,
      summary: summary(event),
      failed: !!event.failure,
    });
    if (event.type in REQUESTS) {
      this.#ask(event, position);
    } else if (event.type in ANSWERS && step) {
      Object.assign(step, { end: at, outcome: ANSWERS[event.type], answered: position });
      this.#open.delete(event.id);
    } else if (event.type === "attempt_failed" || event.type === "run_retried") {
      // A manual retry replaces the last attempt's failure in the journal, so it counts as one.
      step?.failures.push({ at, retryAt: event.retry_at ?? at, position });
    } else if (event.type === "steps_carried") {
      // A retry moves the failure that it undoes into this event.
      for (const { type, id, at: failedAt } of event.events ?? []) {
        if (type === "effect_failed" && event.again?.includes(id))
          this.#open.get(id)?.failures.push({ at: failedAt, retryAt: at, position });
      }
    } else if (event.type === "state_published") {
      this.trail.add(event.value);
    } else if (ENDINGS.has(event.type)) {
      for (const left of this.#open.values()) Object.assign(left, { end: at, outcome: "abandoned" });
      this.#open.clear();
    }
  }

  #ask(event, position) {
    const step = {
      key: event.id,
      kind: event.compensation ? "compensation" : REQUESTS[event.type],
      name: nameOf(event),
      start: this.#clock,
      end: null,
      outcome: "open",
      due: event.due,
      child: event.run_id,
      failures: [],
      asked: position,
      answered: null,
    };
    this.steps.push(step);
    this.#open.set(event.id, step);
  }
}
