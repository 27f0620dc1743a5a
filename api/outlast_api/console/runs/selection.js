// The runs that are ticked in a list, and what can be done to them together.

import { forEachRun, isAboutTheRun, progress } from "../actions/bulk.js";
import { askToRetryAll } from "../actions/retry-all.js";
import { path, post } from "../gateway/http.js";
import { button } from "../view/blocks.js";
import { field, openDialog } from "../view/dialog.js";
import { h, patch } from "../view/dom.js";
import { count, number } from "../view/format.js";
import { canCancel, canRetry } from "../view/status.js";

function askToCancelAll(ids) {
  const [reason, report, working] = [
    h("input", { autocomplete: "off" }),
    h("div.report"),
    new AbortController(),
  ];
  const dialog = openDialog({
    title: `Cancel ${count(ids.length, "run")}`,
    content: [
      h("p", "Each workflow is asked to stop, and can clean up first."),
      field("Reason", reason),
      report,
    ],
    verb: "Cancel the runs",
    danger: true,
    async submit() {
      let [done, ended] = [0, 0];
      await forEachRun(ids, working.signal, async (id) => {
        await post(path`runs/${id}/cancel`, { reason: reason.value }).catch((error) => {
          if (!isAboutTheRun(error)) throw error;
          ended++;
        });
        patch(report, progress("Done", ++done, ids.length));
      });
      return `Cancel requested for ${count(done - ended, "run")}${ended ? `; ${number(ended)} had ended` : ""}`;
    },
  });
  dialog.addEventListener("close", () => working.abort());
}

export class Selection {
  #ids = new Set();

  constructor(onChange) {
    this.onChange = onChange;
  }

  /** A box for all these `runs`. */
  box(runs, label) {
    const checked = runs.every(({ id }) => this.#ids.has(id));
    const onchange = ({ target }) => {
      for (const { id } of runs) this.#ids[target.checked ? "add" : "delete"](id);
      this.onChange();
    };
    return h("input", { type: "checkbox", "aria-label": label, checked, onchange });
  }

  /** Only the `shown` runs count, so nothing is done to one that has left the list. */
  bar(shown) {
    const chosen = shown.filter(({ id }) => this.#ids.has(id));
    if (!chosen.length) return null;
    const [toRetry, toCancel] = [canRetry, canCancel].map((can) => chosen.filter(can).map(({ id }) => id));
    const retry = `Retry ${count(toRetry.length, "run")}`;
    return h(
      "div.selection",
      { key: "selection" },
      h("strong", `${number(chosen.length)} selected`),
      toRetry.length > 0 && button(retry, () => askToRetryAll(retry, () => toRetry), "primary"),
      toCancel.length > 0 &&
        button(`Cancel ${count(toCancel.length, "run")}`, () => askToCancelAll(toCancel), "danger"),
    );
  }
}
