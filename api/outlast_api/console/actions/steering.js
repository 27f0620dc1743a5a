// What can be done to a run, given its status and the caller's scope.

import { path, post, remove } from "../gateway/http.js";
import { may } from "../gateway/session.js";
import { button } from "../view/blocks.js";
import { attempt, field, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { canCancel, canRetry } from "../view/status.js";
import { askToMoveRun, moveTargets } from "./moves.js";
import { askToRetry } from "./retry.js";
import { askToRequest, askToSignal } from "./signal.js";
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

function askToErase(run) {
  openDialog({
    title: "Erase this run",
    content: [
      h("p.mono", run.id),
      h("p", "Its input, result, metadata and history are erased for good, with those of its children."),
    ],
    verb: "Erase the run",
    danger: true,
    async submit() {
      await remove(path`runs/${run.id}`);
      // The page follows a run's journal as it grows, and cannot take events back.
      location.reload();
      return "Run erased";
    },
  });
}

/** `workflow` and `definition` are null where the run's name is not that of a deployed workflow. */
export function steeringButtons(run, journal, { definition, workflow }) {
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
  const movable = workflow && moveTargets(workflow, run.version).length > 0;
  // Each is `[text, when it applies, scope needed, action, classes]`.
  const offers = [
    ["Retry", canRetry(run), "write", () => askToRetry(run, journal.steps), "primary"],
    ["Try now", run.status === "retrying", "write", send("retry", "Trying now"), "primary"],
    ["Step", paused, "write", send("resume", null, stepwise), "primary"],
    ["Resume", paused, "write", send("resume", "Resumed", { checkpoint: "none" })],
    ["Signal", open, "write", () => askToSignal(run, definition)],
    ["Request", open && definition?.channels?.length > 0, "write", () => askToRequest(run, definition)],
    ["Pause", open && !paused, "write", send("pause", "Pause requested")],
    ["Move", open && definition && movable, "admin", () => attempt(() => askToMoveRun(run))],
    ["Start again", !open && definition && !run.erased_at, "write", () => attempt(() => askToStart(run))],
    ["Cancel", canCancel(run), "write", () => askToStop(run, "cancel"), "danger"],
    ["Terminate", open, "admin", () => askToStop(run, "terminate"), "danger"],
    ["Erase", !open && !run.erased_at, "admin", () => askToErase(run), "danger"],
  ];
  return offers
    .filter(([, applies, scope]) => applies && may(scope))
    .map(([text, , , action, classes]) => button(text, action, classes));
}
