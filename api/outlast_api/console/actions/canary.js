// Promoting a canary, or rolling it back.

import { path, post } from "../gateway/http.js";
import { may } from "../gateway/session.js";
import { button } from "../view/blocks.js";
import { checkbox, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { shortHash } from "../view/format.js";

function askToPromote({ name, canary }) {
  const full = h("input", { type: "checkbox" });
  openDialog({
    title: `Promote ${shortHash(canary)}`,
    content: [h("p", "The canary passes its present step."), checkbox("Pass all remaining steps", full)],
    verb: "Promote",
    async submit() {
      await post(path`workflows/${name}/promote`, { full: full.checked });
      return "Promotion requested";
    },
  });
}

function askToAbort({ name, canary }) {
  openDialog({
    title: `Roll back ${shortHash(canary)}`,
    content: h("p", "The canary gets no more runs and drains. It is not tried again until the spec changes."),
    verb: "Roll back",
    danger: true,
    async submit() {
      await post(path`workflows/${name}/abort`);
      return "Rollback requested";
    },
  });
}

export function canaryButtons(workflow) {
  if (!workflow.canary || !may("admin")) return [];
  return [
    button("Promote", () => askToPromote(workflow)),
    button("Roll back", () => askToAbort(workflow), "danger"),
  ];
}
