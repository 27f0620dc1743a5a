// The card that holds the timeline and the event list, with their filter.

import { h, patch } from "../view/dom.js";
import { number } from "../view/format.js";
import { empty, loading } from "../view/placeholders.js";
import { EventList } from "./event-list.js";
import { Timeline } from "./timeline.js";

const stepText = ({ kind, name, outcome, failures }) =>
  `${kind} ${name} ${outcome}${failures.length ? " failed" : ""}`;
const lineText = ({ type, name, summary }) => `${type} ${name} ${summary}`;

export class History {
  /** The chosen step or line. */
  selected = null;
  #journal = null;
  #tab = 0;
  #tabs = h("div.choices", { role: "group", "aria-label": "View" });
  #note = h("div");

  /** `onChange` is told when the person chooses something. */
  constructor(onChange) {
    const select = (item) => {
      this.selected = item;
      onChange();
    };
    this.onChange = onChange;
    this.views = [
      {
        title: "Timeline",
        noun: "step",
        view: new Timeline(select),
        items: ({ steps }) => steps,
        text: stepText,
      },
      {
        title: "Events",
        noun: "event",
        view: new EventList(select),
        items: ({ lines }) => lines,
        text: lineText,
      },
    ];
    this.filter = h("input", {
      type: "search",
      placeholder: "Filter, such as failed",
      "aria-label": "Filter the history",
      oninput: onChange,
    });
    this.element = h(
      "section.card.history",
      { "aria-label": "History" },
      h("header", this.#tabs, this.filter),
      this.views.map(({ view }) => view.element),
      this.#note,
    );
  }

  /** `complete` is false while events are still known to come. */
  show(journal, complete) {
    if (journal !== this.#journal) [this.#journal, this.selected] = [journal, null];
    const { view, items, text, noun } = this.views[this.#tab];
    const wanted = this.filter.value.trim().toLowerCase();
    const shown = wanted
      ? items(journal).filter((item) => text(item).toLowerCase().includes(wanted))
      : items(journal);
    patch(
      this.#tabs,
      this.views.map((one, index) => this.#tabButton(one, index)),
    );
    for (const other of this.views) other.view.element.hidden = other.view !== view || !shown.length;
    view.show(shown, this.selected, journal.lines[0]?.at);
    this.element.ariaBusy = String(!complete);
    const nothing = () => (complete ? empty(wanted ? `No ${noun} matches` : `No ${noun}s`) : loading());
    patch(this.#note, !shown.length && nothing());
  }

  #tabButton({ title, items }, index) {
    const onclick = () => {
      [this.#tab, this.selected] = [index, null];
      this.onChange();
    };
    const amount = h("small", number(items(this.#journal).length));
    return h("button", { "aria-pressed": String(index === this.#tab), onclick }, title, " ", amount);
  }
}
