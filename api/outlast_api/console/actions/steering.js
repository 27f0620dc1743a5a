// What can be done to a run, given its status and the caller's scope.

import { path, post } from "../gateway/http.js";
import { may } from "../gateway/session.js";
import { button } from "../view/blocks.js";
import { attempt, field, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { askToMoveRun } from "./moves.js";
import { askToSignal } from "./signal.js";
import { askToStart } from "./start.js";

const STOPS = {
  cancel: {
    title: "Cancel this run",
    text: "The workflow is asked to stop. It can clean up first, and its compensations run.",
    verb: "Cancel the run",
    done: "Cancel requested",
  },
  terminate: {
    title: "Terminate this run",
    text: "The run and its attached children end at once. None of their code runs, not even compensations.",
    verb: "Terminate the run",
    done: "Run terminated",
  },
};

function askToStop(run, how) {
  const { title, text, verb, done } = STOPS[how];
  const reason = h("input", { autocomplete: "off" });
  openDialog({
    title,
    content: [
      h("p.mono", run.id),
      h("p", text),
      field("Reason", reason, "Optional. It is kept with the run."),
    ],
    verb,
    danger: true,
    async submit() {
      await post(path`runs/${run.id}/${how}`, { reason: reason.value });
      return done;
    },
  });
}

export function steeringButtons(run, definition) {
  const send = (verb, done, body) => () =>
    attempt(async () => {
      await post(path`runs/${run.id}/${verb}`, body);
      return done;
    });
  const open = !run.ended_at;
  // A run that is being stepped counts as paused between checkpoints too, so that its buttons do not move or
  // lose focus.
  const paused =
    run.status === "paused" || (run.checkpoint !== "none" && ["pending", "running"].includes(run.status));
  const stepwise = { checkpoint: run.checkpoint === "none" ? "before_each_effect" : run.checkpoint };
  // Each is `[text, when it applies, scope needed, action, classes]`.
  const offers = [
    ["Retry", ["failed", "blocked"].includes(run.status), "write", send("retry", "Retrying"), "primary"],
    ["Step", paused, "write", send("resume", null, stepwise), "primary"],
    ["Resume", paused, "write", send("resume", "Resumed", { checkpoint: "none" })],
    ["Signal", open, "write", () => askToSignal(run, definition)],
    ["Pause", open && !paused, "write", send("pause", "Pause requested")],
    ["Move", open && definition, "admin", () => attempt(() => askToMoveRun(run))],
    ["Start again", !open && definition, "write", () => attempt(() => askToStart(run))],
    ["Cancel", open && !run.cancel_requested, "write", () => askToStop(run, "cancel"), "danger"],
    ["Terminate", open, "admin", () => askToStop(run, "terminate"), "danger"],
  ];
  return offers
    .filter(([, applies, scope]) => applies && may(scope))
    .map(([text, , , action, classes]) => button(text, action, classes));
}
