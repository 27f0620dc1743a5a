// The journal, one line for each event.

import { h } from "../view/dom.js";
import { duration, number, timestamp } from "../view/format.js";
import { VirtualList } from "../view/virtual-list.js";

export class EventList {
  #origin = 0;

  constructor(onSelect) {
    this.list = new VirtualList({
      name: "event",
      label: "Events",
      onSelect,
      painter: () => (line) => this.#row(line),
    });
    const titles = [
      h("span.figure", "#"),
      ["Time", "Event", "Name", "Payload"].map((title) => h("span", title)),
    ];
    this.element = h("div.events", h("div.list-head", { "aria-hidden": "true" }, titles), this.list.element);
  }

  /** Times count from `origin`. */
  show(lines, selected, origin) {
    this.#origin = origin;
    this.list.show(lines, selected);
  }

  #row({ key, at, type, name, summary, failed }) {
    return [
      h("span.figure.muted", number(key)),
      h("span.muted", { title: timestamp(at) }, `+${duration(at - this.#origin)}`),
      h("span.clip.mono", { "data-tone": failed && "bad" }, type),
      h("span.clip", name),
      h("span.clip.mono.muted", summary),
    ];
  }
}
