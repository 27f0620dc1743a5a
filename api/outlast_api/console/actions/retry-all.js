// Retrying many runs: a dry run that counts what would happen, and then the retry itself, with progress.

import { get, path, post } from "../gateway/http.js";
import { refresh } from "../gateway/live.js";
import { button, facts } from "../view/blocks.js";
import { openDialog } from "../view/dialog.js";
import { h, nextFrame, patch } from "../view/dom.js";
import { count, number, sentence } from "../view/format.js";
import { hashText, runLink } from "../view/links.js";
import { forEachRun, isAboutTheRun, progress } from "./bulk.js";
import { acceptBox, stepsText, versionField } from "./retry-plan.js";

const PAGE_RUNS = 1000;
const REASONS_SHOWN = 8;
const STOPPED = ["failed", "blocked"];

export async function idsOf(filter, signal) {
  const ids = [];
  let cursor = null;
  do {
    const page = await get("runs", { ...filter, limit: PAGE_RUNS, cursor });
    ids.push(...page.items.map(({ id }) => id));
    cursor = page.next;
  } while (cursor && !signal.aborted);
  return ids;
}

/** One pass over the runs, dry or not. A retry reopens a run's failed relatives too, so each plan counts once. */
class Pass {
  going = 0;
  /** Each is `{ id, error }`. */
  refused = [];
  plans = [];
  /** The version of every run that a plan has named, by its id. */
  versions = new Map();

  constructor(request) {
    this.request = request;
  }

  get done() {
    return this.going + this.refused.length;
  }

  async add(id) {
    try {
      if (!this.versions.has(id)) this.#keep(id, (await post(path`runs/${id}/retry`, this.request)).plan);
    } catch (error) {
      if (!isAboutTheRun(error)) throw error;
      // A plain conflict may only mean that a relative's retry got there first.
      const overtaken = error.code === "conflict" && !STOPPED.includes((await get(path`runs/${id}`)).status);
      if (!overtaken) return this.refused.push({ id, error });
    }
    this.going++;
  }

  #keep(id, plan) {
    if (this.versions.has(id)) return;
    this.plans.push(plan);
    for (const [run, hash] of Object.entries(plan.runs)) this.versions.set(run, hash);
  }
}

function outcomeText({ going, refused, plans, versions, request }) {
  const steps = (field) =>
    stepsText(
      plans.flatMap((plan) => plan[field]),
      plans.reduce((sum, plan) => sum + plan[`${field}_count`], 0),
    );
  const version = ([hash, { length }]) => h("div", hashText(hash), ` for ${count(length, "run")}`);
  const reason = ({ error }) => error.steps[0]?.name ?? error.code;
  const refusal = ({ 0: { id, error }, length }) =>
    h("li", `${count(length, "run")}, such as `, runLink(id), h("p.muted", sentence(error.message)));
  const [retried, turnedDown] = request.dry_run
    ? ["would be retried", "would be refused"]
    : ["retried", "refused"];
  return [
    h(
      "strong",
      `${count(going, "run")} ${retried}`,
      refused.length > 0 && `, ${number(refused.length)} ${turnedDown}`,
    ),
    plans.length > 0 &&
      facts([
        ["Code", [...Map.groupBy(versions.values(), (hash) => hash)].map(version)],
        ["Steps kept", steps("kept")],
        ["Run again", steps("again")],
      ]),
    refused.length > 0 &&
      h("ul", [...Map.groupBy(refused, reason).values()].slice(0, REASONS_SHOWN).map(refusal)),
  ];
}

/** `findIds(signal)` gives the runs. Closing the dialog stops the work. */
export function askToRetryAll(title, findIds) {
  const [report, boxes] = [h("div.report", { role: "status" }), h("div.field")];
  const [accepted, acceptable] = [new Set(), new Set()];
  const check = () => start(true);
  const code = versionField(check);
  const choices = h("fieldset", code.element, boxes);
  const confirm = button("Retry the runs", () => start(false), "primary");
  let [ids, working] = [null, new AbortController()];

  async function start(dryRun) {
    working.abort();
    working = new AbortController();
    const { signal } = working;
    const pass = new Pass({ version: code.version(), accept: [...accepted], dry_run: dryRun });
    let [busy, problem] = [true, null];
    const redraw = nextFrame(() => {
      if (signal.aborted) return;
      patch(
        report,
        busy && (ids ? progress(dryRun ? "Checked" : "Done", pass.done, ids.length) : "Finding the runs"),
        busy && !dryRun && h("small", "Closing this stops the retry."),
        !busy && outcomeText(pass),
        problem && h("p.problem", sentence(problem.message)),
      );
    });
    choices.disabled = confirm.disabled = !dryRun;
    redraw();
    try {
      const found = ids ?? (await findIds(signal));
      if (signal.aborted) return;
      ids = found;
      await forEachRun(ids, signal, (id) => pass.add(id).then(redraw));
    } catch (error) {
      problem = error;
    }
    if (!dryRun) refresh();
    if (signal.aborted) return;
    busy = false;
    if (!dryRun && !problem) ids = pass.refused.map(({ id }) => id);
    choices.disabled = !ids?.length;
    confirm.disabled = !problem && !(dryRun && pass.going);
    for (const step of pass.refused.flatMap(({ error }) => error.steps))
      if (step.accept) acceptable.add(step.name);
    const box = (name) => acceptBox(accepted, name, `Accept ${name}: it undid nothing`, check);
    patch(boxes, [...acceptable].map(box));
    redraw();
  }

  const dialog = openDialog({
    title,
    content: [h("p", "Each run goes on from its failure. No completed step is done again."), choices, report],
  });
  dialog.querySelector("footer").append(confirm);
  dialog.addEventListener("close", () => working.abort());
  check();
}
