// Sending a signal or a request to a run.

import { freshKey, path, post } from "../gateway/http.js";
import { objectText, typedJson } from "../gateway/json.js";
import { field, jsonArea, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { payload } from "../view/payload.js";
import { suggester } from "./example.js";

const WAIT_SECONDS = 10;

/** The names that the run's open waits of these kinds take. */
function awaitedBy(run, ...kinds) {
  return run.waiting_on
    .filter(({ kind }) => kinds.includes(kind))
    .flatMap(({ kind, name }) => (kind === "inbox" ? name.split(", ") : name));
}

/** The fields for a name and a payload. It offers `names`, or else all the version's signals. */
function messageForm(label, definition, awaited, names) {
  const schemas = new Map(Object.entries(JSON.parse(definition?.signals ?? "{}")));
  const known = [...new Set([...awaited, ...(names ?? schemas.keys())])];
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
  const content = [
    field(label, name, awaited.length > 0 && `The run is waiting for ${awaited.join(", ")}.`),
    h(
      "datalist",
      { id: "signal-names" },
      known.map((value) => h("option", { value })),
    ),
    field("Payload", body, "JSON. It is sent exactly as you type it."),
  ];
  return { content, name: () => name.value, payload: () => typedJson(body.value, "The payload") };
}

export function askToSignal(run, definition) {
  const form = messageForm("Name", definition, awaitedBy(run, "signal", "inbox"));
  const once = { "Idempotency-Key": freshKey() };
  openDialog({
    title: "Send a signal",
    content: form.content,
    verb: "Send",
    async submit() {
      const { warning } = await post(path`runs/${run.id}/signals/${form.name()}`, form.payload(), once);
      return warning ? `Signal sent, but ${warning}` : "Signal sent";
    },
  });
}

export function askToRequest(run, definition) {
  const channels = definition.channels.filter((name) => name !== "*");
  const form = messageForm("Channel", definition, awaitedBy(run, "inbox"), channels);
  // Sending the same again waits for the first answer, and a corrected payload is a new request.
  const keys = new Map();
  openDialog({
    title: "Send a request",
    content: form.content,
    verb: "Send",
    async submit() {
      const body = objectText({}, { payload: form.payload() });
      if (!keys.has(body)) keys.set(body, freshKey());
      const address = `${path`runs/${run.id}/requests/${form.name()}`}?wait=${WAIT_SECONDS}`;
      const { result } = await post(address, body, { "Idempotency-Key": keys.get(body) });
      if (result === undefined)
        throw new Error("The run has the request, and has not answered yet. Send it again to wait on.");
      openDialog({ title: "Reply", content: payload(result) });
      return "The run replied";
    },
  });
}
