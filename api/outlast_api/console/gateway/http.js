// Requests to the gateway.

import { parseRecord } from "./json.js";
import { session } from "./session.js";

const ROOT = new URL("../../", import.meta.url);
const TIMEOUT_MS = 45_000;

/** An error reply from the gateway. `status` is 0 if no reply came. */
export class Refusal extends Error {
  constructor(message, status, { code, steps = [] } = {}) {
    super(message);
    Object.assign(this, { status, code, steps });
  }

  get transient() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** A template tag that makes each value one segment of a path. */
export function path(fixed, ...values) {
  const dots = values.find((value) => value === "." || value === "..");
  if (dots) throw new Refusal(`A browser cannot put "${dots}" in an address. Use the command line.`, 400);
  return String.raw(fixed, ...values.map(encodeURIComponent));
}

/** A list is given once for each of its values. */
export function queryText(query = {}) {
  const given = Object.entries(query)
    .filter(([, value]) => (value ?? "") !== "")
    .flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export async function request(address, { query, token = session.token, headers, ...options } = {}) {
  const reply = await fetch(new URL(address + queryText(query), ROOT), {
    headers: { ...headers, ...(token && { Authorization: `Bearer ${asHeader(token)}` }) },
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
    ...options,
  }).catch(unanswered);
  if (reply.ok) return reply;
  // The sign-in page follows the reload, and says that the token is no longer accepted.
  if (reply.status === 401 && session.caller) location.reload();
  const problem = await reply.json().catch(() => ({}));
  throw new Refusal(
    problem.detail ?? `The gateway answered with HTTP ${reply.status}.`,
    reply.status,
    problem,
  );
}

export function unanswered() {
  throw new Refusal("The gateway does not answer.", 0);
}

async function record(address, options) {
  const reply = await request(address, options);
  return parseRecord(await reply.text().catch(unanswered));
}

export function get(address, query, options) {
  return record(address, { query, ...options });
}

/** `body` is a record, or JSON text. */
export function post(address, body = {}, headers = {}) {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return record(address, {
    method: "POST",
    body: text,
    headers: { "Content-Type": "application/json", ...headers },
  });
}

export function remove(address) {
  return record(address, { method: "DELETE" });
}

/** Like `get`, but gives null for what does not exist or is outside the token's workflows. */
export async function find(address, query) {
  try {
    return await get(address, query);
  } catch (error) {
    if (error.status === 404 || error.status === 403) return null;
    throw error;
  }
}

/** A header holds bytes, and the gateway reads a token as UTF-8. */
function asHeader(text) {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}

/** A random key that makes a request safe to repeat. `crypto.randomUUID` is missing on plain HTTP. */
export function freshKey() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
