// What the two retry dialogs share: the choice of code, and the words for a plan.

import { field } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { number } from "../view/format.js";

const NAMES_SHOWN = 6;

export function versionField(onchange) {
  const select = h(
    "select",
    { onchange },
    h("option", { value: "" }, "Its own version, unless workflow code failed"),
    h("option", { value: "current" }, "The current version"),
  );
  return { element: field("Go on with", select), version: () => select.value || undefined };
}

/** As "12: charge × 10, reserve × 2". A plan lists only its first steps, so `total` may be higher. */
export function stepsText(steps, total) {
  const names = [...Map.groupBy(steps, ({ name, kind }) => name || kind)]
    .sort(([, a], [, b]) => b.length - a.length)
    .map(([name, { length }]) => (length > 1 ? `${name} × ${number(length)}` : name));
  const listed = [...names.slice(0, NAMES_SHOWN), ...(names.length > NAMES_SHOWN ? ["…"] : [])];
  return total ? `${number(total)}: ${listed.join(", ")}` : "None";
}

/** A box that puts `name` in the set `accepted`, or takes it out. */
export function acceptBox(accepted, name, label, onchange) {
  function toggle({ target }) {
    accepted[target.checked ? "add" : "delete"](name);
    onchange();
  }
  const box = h("input", { type: "checkbox", checked: accepted.has(name), onchange: toggle });
  return h("label.check", { key: name }, box, label);
}
