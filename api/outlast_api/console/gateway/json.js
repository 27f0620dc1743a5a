// JSON without loss. JSON.parse rounds large integers and reorders keys that look like numbers,
// so users' payloads are never parsed: they stay the text that the gateway sent.

const KEPT_AS_TEXT = new Set(
  "input result value subject payload progress state metadata input_schema signals graph"
    .split(" ")
    .map((name) => `"${name}"`),
);
const TOKEN = /[{}[\],:"]|[^\s{}[\],:"]+/g;

function endOfString(text, start) {
  let at = start + 1;
  while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
  return at + 1;
}

/** The tokens of a JSON text, each as `[token, start]`. */
export function* tokens(text) {
  for (let at = 0; ;) {
    TOKEN.lastIndex = at;
    const found = TOKEN.exec(text);
    if (!found) return;
    at = found[0] === '"' ? endOfString(text, found.index) : TOKEN.lastIndex;
    yield [text.slice(found.index, at), found.index];
  }
}

export function nesting(token) {
  if (token === "{" || token === "[") return 1;
  return token === "}" || token === "]" ? -1 : 0;
}

/** Parses a gateway reply, leaving each user payload as a string of JSON. */
export function parseRecord(text) {
  const stream = tokens(text);
  let quoted = "";
  let copied = 0;
  let previous = "";
  for (const [token] of stream) {
    if (token === ":" && KEPT_AS_TEXT.has(previous)) {
      const [start, end] = nextValue(stream);
      quoted += text.slice(copied, start) + JSON.stringify(text.slice(start, end));
      copied = end;
    }
    previous = token;
  }
  return JSON.parse(quoted + text.slice(copied));
}

function nextValue(stream) {
  let start = null;
  for (let depth = 0; ;) {
    const [token, at] = stream.next().value;
    start ??= at;
    depth += nesting(token);
    if (depth === 0) return [start, at + token.length];
  }
}

/** The beginning of a payload, on one line. A null payload gives "". */
export function preview(text = "null", length = 120) {
  const parts = [];
  let used = 0;
  for (const [token] of tokens(text === "null" ? "" : text)) {
    if (used + token.length > length) return [...parts, token.slice(0, length - used), "…"].join("");
    parts.push(token === "," || token === ":" ? `${token} ` : token);
    used += token.length;
  }
  return parts.join("");
}

/** Checks that typed text is exactly one JSON value, and returns it as text. Blank text means null. */
export function typedJson(text, label) {
  const typed = text.trim() || "null";
  try {
    JSON.parse(typed);
  } catch (error) {
    const hint = /[“”‘’']/.test(typed) ? ' JSON takes only straight double quotes (").' : "";
    throw new Error(`${label} is not JSON: ${error.message}.${hint}`);
  }
  return typed;
}

/** A JSON object of `fields`, and of `payloads` that are JSON already. */
export function objectText(fields, payloads) {
  const entries = Object.entries(fields).map(([name, value]) => [name, JSON.stringify(value)]);
  const given = [...entries, ...Object.entries(payloads)].filter(([, text]) => text !== undefined);
  return `{${given.map(([name, text]) => `${JSON.stringify(name)}:${text}`).join(",")}}`;
}
