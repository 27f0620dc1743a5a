// A payload, laid out and coloured, with every number and key exactly as it is stored.

import { nesting, tokens } from "../gateway/json.js";
import { h } from "./dom.js";
import { number } from "./format.js";
import { toast } from "./toast.js";

const TOKENS_SHOWN = 600;
const CHARACTERS_SHOWN = 8000;
// These are invisible, or reorder the text around them. As escapes they mean the same and can be seen.
const DECEPTIVE = /[\u061c\u200b\u200e\u200f\u2028-\u202e\u2060\u2066-\u2069\ufeff]/g;

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Each token as `[the space before it, token]`. */
function* laidOut(text) {
  let depth = 0;
  let previous = "";
  for (const [token] of tokens(text)) {
    const [opened, closes] = [nesting(previous) > 0, nesting(token) < 0];
    if (closes) depth -= 1;
    const breaks = opened !== closes || previous === ",";
    yield [
      breaks ? `\n${"  ".repeat(depth)}` : previous === ":" ? " " : "",
      token.replace(DECEPTIVE, escaped),
    ];
    if (nesting(token) > 0) depth += 1;
    previous = token;
  }
}

function beginning(text) {
  const parts = [];
  let [shown, room] = [0, CHARACTERS_SHOWN];
  for (const [space, token] of laidOut(text)) {
    if (token === ":") parts.at(-1).className = "name";
    const piece = token.slice(0, room);
    const kind = token[0] === '"' ? "string" : /^[-\w]/.test(token) && "literal";
    parts.push(space, kind ? h("span", { class: kind }, piece) : piece);
    room -= token.length;
    if (room < 0 || ++shown > TOKENS_SHOWN) return { parts: [...parts, " …"], cut: true };
  }
  return { parts, cut: false };
}

async function copy(text, shown) {
  try {
    await navigator.clipboard.writeText(text);
    toast("Copied");
  } catch {
    // A page on plain HTTP has no clipboard.
    shown.whole();
    getSelection().selectAllChildren(shown.element);
    toast("Selected. Copy it with the keyboard.");
  }
}

export function payload(text) {
  const { parts, cut } = beginning(text);
  const element = h("pre", parts);
  const more =
    cut &&
    h("button.quiet.more", { type: "button", onclick: whole }, `Show all ${number(text.length)} characters`);
  function whole() {
    if (!more) return;
    element.textContent = Array.from(laidOut(text), (pair) => pair.join("")).join("");
    more.remove();
  }
  const copier = h(
    "button.quiet.copy",
    { type: "button", onclick: () => copy(text, { element, whole }) },
    "Copy",
  );
  return h("div.payload", { memo: text }, element, copier, more);
}

/** A failure with its notes, its traceback and its causes. The innermost traceback is open. */
export function failureText(failure) {
  const [parts, chain] = [[], []];
  for (let one = failure; one; one = one.cause) chain.push(one);
  const first = chain.findLast(({ traceback }) => traceback);
  for (const one of chain) {
    parts.push(
      h(
        "p.mono",
        one !== failure && h("span.muted", "caused by "),
        h("strong", one.type),
        `: ${one.message}`,
      ),
      (one.notes ?? []).map((note) => h("p.mono.muted", note)),
      one.traceback &&
        h("details", { open: one === first }, h("summary", "Traceback"), h("pre", one.traceback)),
    );
  }
  return h("div.failure", { memo: JSON.stringify(failure) }, parts);
}
