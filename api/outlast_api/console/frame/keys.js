// Keyboard shortcuts. Everything can also be reached with Tab.

import { askToStart } from "../actions/start.js";
import { may } from "../gateway/session.js";
import { attempt, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { addresses } from "../view/links.js";

const go = (address) => () => location.assign(address);

// Each is `[keys, meaning, action, scope needed]`.
const SHORTCUTS = [
  ["g w", "Go to the workflows", go(addresses.workflows()), "read"],
  ["g r", "Go to the runs", go(addresses.runs()), "read"],
  ["g v", "Go to the reviews", go(addresses.reviews())],
  ["/", "Search", search, "read"],
  ["j", "Next row", () => moveFocus(1)],
  ["k", "Previous row", () => moveFocus(-1)],
  ["n", "Start a run", () => attempt(askToStart), "write"],
  ["?", "Show these shortcuts", showKeys],
];

const offered = () => SHORTCUTS.filter(([, , , scope]) => !scope || may(scope));

function search() {
  const box = () => document.querySelector("input[type=search]");
  if (box()) return box().select();
  addEventListener("hashchange", () => box().focus(), { once: true });
  location.assign(addresses.runs());
}

function moveFocus(by) {
  const list = document.querySelector(":not([hidden]) > [role=listbox]");
  if (list) {
    list.focus();
    list.dispatchEvent(new KeyboardEvent("keydown", { key: by > 0 ? "ArrowDown" : "ArrowUp" }));
    return;
  }
  const rows = [...document.querySelectorAll("[data-row]")];
  const at = rows.indexOf(document.activeElement.closest("[data-row]"));
  rows[Math.max(0, at + by)]?.querySelector("a, button")?.focus();
}

export function showKeys() {
  const lines = [
    ...offered(),
    ["Ctrl Enter", "Send a form"],
    ["Esc", "Close a form, or clear the selection"],
  ];
  const line = ([keys, meaning]) =>
    h(
      "div",
      h(
        "dt",
        keys.split(" ").map((key) => h("kbd", key)),
      ),
      h("dd", meaning),
    );
  openDialog({ title: "Keyboard shortcuts", content: h("dl.facts", lines.map(line)) });
}

export function listenForKeys() {
  let prefix = "";
  addEventListener("keydown", (event) => {
    const typing = event.target.closest("input, textarea, select, dialog");
    if (typing || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    const [, , action] = offered().find(([keys]) => keys === prefix + event.key) ?? [];
    prefix = event.key === "g" ? "g " : "";
    if (!action) return;
    event.preventDefault();
    action();
  });
}
