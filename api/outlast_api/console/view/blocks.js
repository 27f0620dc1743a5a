// The building blocks of every page: headers, cards, notices, tables and buttons.

import { h } from "./dom.js";

export function pageHead(title, ...actions) {
  return h("header.page-head", h("h1", title), h("div.actions", actions));
}

export function card(title, content, ...tools) {
  return h(
    "section.card",
    { key: title, "aria-label": title },
    h("header", h("h2", title), h("div.actions", tools)),
    content,
  );
}

export function notice(tone, title, ...content) {
  return h("section.notice", { key: title, "data-tone": tone, "aria-label": title }, h("h2", title), content);
}

/** `entries` are `[name, value]`. One with no value is left out. */
export function facts(entries) {
  const given = entries.filter(([, value]) => value || value === 0);
  return h(
    "dl.facts",
    given.map(([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value))),
  );
}

/** Each of the `columns` is `[title, cell(item), classes?]`. A title is text or an element. */
export function table(label, columns, items, keyOf) {
  const titles = columns.map(([title, , classes]) => h("th", { scope: "col", class: classes }, title));
  const cells = (item) =>
    columns.map(([title, cell, classes]) =>
      h("td", { class: classes, "data-title": title.textContent ?? title }, cell(item)),
    );
  const rows = items.map((item) => h("tr", { key: keyOf(item), "data-row": true }, cells(item)));
  return h("table", { key: label, "aria-label": label }, h("thead", h("tr", titles)), h("tbody", rows));
}

/** A row of links, each `[text, address, chosen]`. */
export function choices(label, entries) {
  return h(
    "nav.choices",
    { "aria-label": label },
    entries.map(([text, href, chosen]) => h("a", { href, "aria-current": chosen && "true" }, text)),
  );
}

export function button(text, onclick, classes) {
  return h("button", { key: text, type: "button", class: classes, onclick }, text);
}
