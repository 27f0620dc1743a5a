// Starting a run.

import { find, freshKey, get, path, post } from "../gateway/http.js";
import { objectText, typedJson } from "../gateway/json.js";
import { may } from "../gateway/session.js";
import { button } from "../view/blocks.js";
import { attempt, checkbox, field, jsonArea, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { addresses } from "../view/links.js";
import { suggester } from "./example.js";

export function startButton(workflow) {
  return may("write") && button("Start a run", () => attempt(() => askToStart({ workflow })), "primary");
}

export async function askToStart({ workflow: chosen, input: given } = {}) {
  const workflows = (await get("workflows")).items.filter(({ current }) => current);
  if (chosen && !workflows.some(({ name }) => name === chosen)) {
    throw new Error(`No version of ${chosen} takes new runs.`);
  }
  if (!workflows.length) throw new Error("No workflow takes new runs.");
  const options = workflows.map(({ name }) => h("option", { value: name, selected: name === chosen }, name));
  const workflow = h("select", { onchange: () => attempt(describeInput) }, options);
  const input = jsonArea(8);
  const id = h("input.mono", { placeholder: freshKey(), autocomplete: "off" });
  const metadata = jsonArea(1);
  const stepping = h("input", { type: "checkbox" });
  const suggest = suggester(input);
  if (given && given !== "null") input.value = given;

  async function describeInput() {
    const { name, current } = workflows[workflow.selectedIndex];
    const definition = await find(path`workflows/${name}/versions/${current}`);
    if (name !== workflow.value) return;
    input.placeholder = definition?.input_schema === "null" ? "This workflow takes no input" : "null";
    suggest(definition?.input_required ? JSON.parse(definition.input_schema) : null);
  }

  async function submit() {
    const fields = {
      workflow: workflow.value,
      // The same id on every try, so that a lost reply cannot start two runs.
      id: id.value.trim() || id.placeholder,
      checkpoint: stepping.checked ? "before_each_effect" : undefined,
    };
    const payloads = {
      input: typedJson(input.value, "The input"),
      metadata: typedJson(metadata.value.trim() || "{}", "The metadata"),
    };
    const run = await post("runs", objectText(fields, payloads));
    location.assign(addresses.run(run.id));
    return "Run started";
  }

  await describeInput();
  const content = [
    field("Workflow", workflow),
    field("Input", input, "JSON. It is sent exactly as you type it."),
    field("Run id", id),
    field("Metadata", metadata, "Optional: a JSON object to search by."),
    checkbox("Pause before each step", stepping),
  ];
  openDialog({ title: "Start a run", content, verb: "Start", submit });
}
