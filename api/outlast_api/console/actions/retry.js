// Retrying one run. A dry run shows what would happen after every choice.

import { path, post } from "../gateway/http.js";
import { facts } from "../view/blocks.js";
import { field, openDialog } from "../view/dialog.js";
import { h, patch } from "../view/dom.js";
import { count, sentence } from "../view/format.js";
import { hashText, runLink } from "../view/links.js";
import { acceptBox, stepsText, versionField } from "./retry-plan.js";

const STEPS_OFFERED = 500;
const RELATIVES_SHOWN = 5;

function planText(run, plan) {
  const others = Object.keys(plan.runs).filter((id) => id !== run.id);
  return facts([
    [
      "Code",
      [hashText(plan.version), plan.version === run.version ? ", its own version" : ", another version"],
    ],
    ["Steps kept", stepsText(plan.kept, plan.kept_count)],
    ["Run again", stepsText(plan.again, plan.again_count)],
    [
      "Also retried",
      others.length > 0 && [
        others.slice(0, RELATIVES_SHOWN).map((id) => h("div", runLink(id))),
        others.length > RELATIVES_SHOWN && `and ${count(others.length - RELATIVES_SHOWN, "other run")}`,
      ],
    ],
  ]);
}

function stepPicker(steps, onchange) {
  const option = ({ key, kind, name }) => h("option", { value: key }, `Step ${key}: ${kind} ${name}`);
  const first = h("option", { value: "" }, "Where it stopped");
  return h("select", { onchange }, first, steps.slice(-STEPS_OFFERED).map(option));
}

/** `steps` are those of the run's latest journal. */
export function askToRetry(run, steps) {
  const address = path`runs/${run.id}/retry`;
  const [report, boxes] = [h("div.report", { role: "status" }), h("div.field")];
  const [accepted, acceptable] = [new Set(), new Map()];
  const [code, from] = [versionField(check), stepPicker(steps, check)];
  const request = () => ({
    version: code.version(),
    before: from.value ? Number(from.value) : undefined,
    accept: [...accepted],
  });
  let checks = 0;

  async function check() {
    const mine = ++checks;
    confirm.disabled = true;
    const { plan, refusal } = await post(address, { ...request(), dry_run: true }).catch((refusal) => ({
      refusal,
    }));
    if (mine !== checks) return;
    confirm.disabled = !plan && !refusal.transient;
    const inTheWay = refusal?.steps ?? [];
    for (const step of inTheWay) if (step.accept) acceptable.set(step.accept, step);
    const obstacle = ({ id, name, message }) => h("li", h("strong", `Step ${id}, ${name}`), ` ${message}`);
    if (plan) patch(report, planText(run, plan));
    else if (inTheWay.length)
      patch(report, h("p.problem", "Steps stand in the way"), h("ul", inTheWay.map(obstacle)));
    else patch(report, h("p.problem", sentence(refusal.message)));
    const box = ([key, { id, name }]) => acceptBox(accepted, key, `Accept step ${id}, ${name}`, check);
    patch(boxes, [...acceptable].map(box));
  }

  const dialog = openDialog({
    title: "Retry this run",
    content: [
      code.element,
      field("Go on from", from, "A chosen step and those after it are done again, even if they completed."),
      report,
      boxes,
    ],
    verb: "Retry the run",
    async submit() {
      await post(address, request());
      return "Retrying";
    },
  });
  const confirm = dialog.querySelector("footer .primary");
  check();
}
