// A list of any length, of which only the rows in view exist.

import { h, nextFrame, patch } from "./dom.js";

const ROW_PIXELS = 28;
const ROWS_IN_VIEW = 18;

export class VirtualList {
  #items = [];
  #selected = null;

  /** `painter(itemsInView)` gives the function that draws one of them. Each item has a unique `key`. */
  constructor({ name, label, painter, onSelect }) {
    Object.assign(this, { name, painter, onSelect });
    this.rows = h("div.virtual-rows", { role: "presentation" });
    this.element = h(
      "div.virtual",
      {
        role: "listbox",
        "aria-label": label,
        tabindex: 0,
        // Half a row shows that there is more.
        style: { maxHeight: `${(ROWS_IN_VIEW - 0.5) * ROW_PIXELS}px` },
        onscroll: nextFrame(() => this.#draw()),
        onkeydown: (event) => this.#move(event),
      },
      this.rows,
    );
  }

  show(items, selected) {
    this.#items = items;
    this.#selected = selected;
    this.rows.style.height = `${items.length * ROW_PIXELS}px`;
    this.#draw();
  }

  #draw() {
    const first = Math.max(0, Math.floor(this.element.scrollTop / ROW_PIXELS));
    const inView = this.#items.slice(first, first + ROWS_IN_VIEW + 1);
    const paint = this.painter(inView);
    const row = (item, offset) =>
      h(
        "div.virtual-row",
        {
          key: item.key,
          id: `${this.name}-${item.key}`,
          role: "option",
          "aria-selected": String(item === this.#selected),
          "aria-posinset": first + offset + 1,
          "aria-setsize": this.#items.length,
          style: { top: `${(first + offset) * ROW_PIXELS}px`, height: `${ROW_PIXELS}px` },
          onclick: () => this.onSelect(item === this.#selected ? null : item),
        },
        paint(item),
      );
    patch(this.rows, inView.map(row));
    if (inView.includes(this.#selected)) {
      this.element.setAttribute("aria-activedescendant", `${this.name}-${this.#selected.key}`);
    } else {
      this.element.removeAttribute("aria-activedescendant");
    }
  }

  #move(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "Escape") return this.onSelect(null);
    const at = this.#items.indexOf(this.#selected);
    const wanted = {
      ArrowDown: at + 1,
      j: at + 1,
      ArrowUp: at - 1,
      k: at - 1,
      PageDown: at + ROWS_IN_VIEW,
      PageUp: at - ROWS_IN_VIEW,
      Home: 0,
      End: Infinity,
    }[event.key];
    if (wanted === undefined || !this.#items.length) return;
    event.preventDefault();
    const index = Math.max(0, Math.min(wanted, this.#items.length - 1));
    const [top, { scrollTop, clientHeight }] = [index * ROW_PIXELS, this.element];
    this.element.scrollTop = Math.min(top, Math.max(scrollTop, top + ROW_PIXELS - clientHeight));
    this.#selected = this.#items[index];
    this.onSelect(this.#selected);
  }
}
