// One line of detail on a run's status: its error, its result, or what it waits for.

import { preview } from "../gateway/json.js";
import { when } from "../view/format.js";

export function waitText({ kind, name, until, run }) {
  if (kind === "timer") return ["Sleeping", until && [", wakes ", when(until)]];
  const what = { inbox: "a message on", request: `run “${run}” to answer` }[kind];
  return [
    `Waiting for ${what ?? kind.replace("_", " ")}`,
    (what || name !== kind) && ` “${name}”`,
    until && [", times out ", when(until)],
  ];
}

export const pauseText = ({ cursor }) => (cursor ? `Paused ${cursor.replace(":", " ")}` : "Paused");

export function statusDetail(run) {
  const { error, blocked, retry, waiting_on: waits } = run;
  if (run.erased_at) return "Erased";
  if (error) return `${error.type}: ${error.message}`;
  if (run.status === "completed") return preview(run.result);
  if (blocked)
    return blocked.reason === "drift" ? "Drift: the code no longer fits its journal" : blocked.message;
  if (run.status === "paused") return run.cursor && pauseText(run);
  if (retry)
    return `${retry.activity}, attempt ${retry.attempts}${retry.error ? `: ${retry.error.message}` : ""}`;
  if (run.status === "waiting" && waits.length) return waitText(waits[0]);
  if (run.no_worker) return "No worker has its version";
  return (
    run.status === "pending" &&
    run.wake_at &&
    Date.parse(run.wake_at) > Date.now() && ["Starts ", when(run.wake_at)]
  );
}
