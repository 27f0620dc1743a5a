// Sending a signal to a run.

import { freshKey, path, post } from "../gateway/http.js";
import { typedJson } from "../gateway/json.js";
import { field, jsonArea, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { suggester } from "./example.js";

export function askToSignal(run, definition) {
  const schemas = new Map(Object.entries(JSON.parse(definition?.signals ?? "{}")));
  const awaited = run.waiting_on.filter(({ kind }) => kind === "signal").map(({ name }) => name);
  const known = [...new Set([...awaited, ...schemas.keys()])];
  const body = jsonArea(6);
  const suggest = suggester(body);
  const name = h("input.mono", {
    list: "signal-names",
    required: true,
    autocomplete: "off",
    value: known[0],
    oninput: () => suggest(schemas.get(name.value)),
  });
  body.placeholder = "null";
  suggest(schemas.get(name.value));
  const once = { "Idempotency-Key": freshKey() };
  openDialog({
    title: "Send a signal",
    content: [
      field("Name", name, awaited.length > 0 && `The run is waiting for ${awaited.join(", ")}.`),
      h(
        "datalist",
        { id: "signal-names" },
        known.map((value) => h("option", { value })),
      ),
      field("Payload", body, "JSON. It is sent exactly as you type it."),
    ],
    verb: "Send",
    async submit() {
      const address = path`runs/${run.id}/signals/${name.value}`;
      const { warning } = await post(address, typedJson(body.value, "The payload"), once);
      return warning ? `Signal sent, but ${warning}` : "Signal sent";
    },
  });
}
