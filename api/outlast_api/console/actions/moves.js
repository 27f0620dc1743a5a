// Moving runs to another version. A worker of that version replays each first.

import { get, path, post } from "../gateway/http.js";
import { poll, refresh } from "../gateway/live.js";
import { button } from "../view/blocks.js";
import { field, openDialog } from "../view/dialog.js";
import { h, patch } from "../view/dom.js";
import { count, number, sentence, shortHash } from "../view/format.js";
import { runLink } from "../view/links.js";

const REPORT_POLL_MS = 700;

export const moveTargets = (workflow, from) =>
  workflow.versions.filter(({ hash, closed }) => hash !== from && !closed);

function targetPicker(workflow, from) {
  const targets = moveTargets(workflow, from);
  if (!targets.length) throw new Error(`${workflow.name} has no other open version. Deploy one first.`);
  const option = ({ hash, phase }) =>
    h("option", { value: hash, selected: hash === workflow.current }, `${shortHash(hash)} (${phase})`);
  return h("select", targets.map(option));
}

export async function askToMoveRun(run) {
  const target = targetPicker(await get(path`workflows/${run.workflow}`), run.version);
  openDialog({
    title: "Move this run",
    content: [
      h("p", "The run is replayed against the other version's code, and moves only if it fits."),
      field("To version", target),
    ],
    verb: "Move the run",
    async submit() {
      const { version } = await post(path`runs/${run.id}/move`, { version: target.value });
      return version === target.value ? "Run moved" : "Move requested. No worker has tried it yet.";
    },
  });
}

function reportText({ dry_run: dry, moved, waiting, stayed, obstacles }) {
  const totals = `${number(moved)} ${dry ? "would move" : "moved"}, ${number(stayed)} ${dry ? "would stay" : "stayed"}`;
  const obstacle = ({ runs, reason, example }) =>
    h("li", `${count(runs, "run")}, such as `, runLink(example), h("p.mono.muted", reason));
  return [
    h("strong", totals, waiting > 0 && `, ${number(waiting)} not yet tried`),
    obstacles.length > 0 && h("ul", obstacles.map(obstacle)),
  ];
}

export function askToMoveRuns(workflow, version) {
  const target = targetPicker(workflow, version.hash);
  const address = path`workflows/${workflow.name}/versions/${version.hash}/move`;
  const report = h("div.report", { role: "status" });
  const fail = (error) => patch(report, h("p.problem", sentence(error.message)));
  let watching = new AbortController();

  function ask(dryRun) {
    watching.abort();
    watching = new AbortController();
    const [move, { signal }] = [{ version: target.value, dry_run: dryRun }, watching];
    post(address, move).then(() => {
      refresh();
      poll(
        signal,
        () => get(address, move),
        (read) => patch(report, reportText(read)),
        fail,
        REPORT_POLL_MS,
      );
    }, fail);
  }

  const dialog = openDialog({
    title: `Move the runs of ${shortHash(version.hash)}`,
    content: [
      h(
        "p",
        "Each open run is replayed against the other version's code. Those that fit move; the rest stay.",
      ),
      field("To version", target),
      h(
        "div.actions",
        button("Dry run", () => ask(true)),
        button("Move the runs", () => ask(false), "primary"),
      ),
      report,
    ],
  });
  dialog.addEventListener("close", () => watching.abort());
}
