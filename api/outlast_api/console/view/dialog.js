// A modal form. An error shows inside it, and what was typed is kept.

import { refresh } from "../gateway/live.js";
import { h } from "./dom.js";
import { sentence } from "./format.js";
import { toast } from "./toast.js";

let fields = 0;

export function field(label, control, hint) {
  control.id = `field-${++fields}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div.field",
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

export const checkbox = (label, control) => h("label.check", control, label);
export const jsonArea = (rows) => h("textarea.mono", { rows, spellcheck: "false", autocapitalize: "off" });

/** `submit` does the work, and gives the line that confirms it. Without it, the dialog only informs. */
export function openDialog({ title, content, verb, danger = false, submit }) {
  const problem = h("p.problem", { role: "alert" });
  const confirm = submit && h("button", { class: danger ? "primary danger" : "primary" }, verb);
  const close = h("button", { type: "button", onclick: () => dialog.close() }, "Close");
  const form = h(
    "form",
    { onsubmit, onkeydown },
    h("h2", title),
    content,
    problem,
    h("footer", close, confirm),
  );
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);

  async function onsubmit(event) {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    problem.textContent = "";
    try {
      toast(await submit());
      dialog.close();
      refresh();
    } catch (error) {
      problem.textContent = sentence(error.message);
      if (!dialog.open) toast(problem.textContent, { failed: true });
    } finally {
      form.ariaBusy = null;
    }
  }

  function onkeydown(event) {
    if (submit && event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
  }

  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Runs an action that needs no form, and shows its outcome as a toast. */
export async function attempt(action) {
  try {
    const done = await action();
    if (done) toast(done);
    refresh();
  } catch (error) {
    toast(sentence(error.message), { failed: true });
  }
}
