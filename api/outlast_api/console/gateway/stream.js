// Following a run through server-sent events. EventSource cannot send a token, so this uses fetch.

import { path, request, unanswered } from "./http.js";
import { parseRecord } from "./json.js";
import { pause, reportOutage } from "./live.js";

const RECONNECT_MS = 1000;
const AFTER_END_MS = 10_000;
// The gateway writes at least every 15 seconds.
const SILENCE_MS = 40_000;

/** Calls `onRun(run)` and `onEvent(event, generation, position)` until `signal` aborts. */
export async function followRun(id, signal, { onRun, onEvent, onFailure }) {
  let cursor = null;
  while (!signal.aborted) {
    // A browser opens only six connections to a host, so a hidden tab holds none.
    if (document.hidden) {
      await pause(signal, RECONNECT_MS);
      continue;
    }
    let ended = false;
    const connection = new AbortController();
    const close = () => connection.abort();
    signal.addEventListener("abort", close, { signal: connection.signal });
    document.addEventListener("visibilitychange", close, { signal: connection.signal });
    try {
      const headers = cursor ? { "Last-Event-ID": cursor } : {};
      const reply = await request(path`runs/${id}/stream`, { headers, signal: connection.signal });
      reportOutage(null);
      for await (const message of messages(reply.body, close)) {
        if (message.event === "journal") {
          const [generation, next] = message.id.split(".").map(Number);
          onEvent(parseRecord(message.data), generation, next - 1);
          cursor = message.id;
        } else if (message.event === "run") {
          onRun(parseRecord(message.data));
        }
        ended = message.event === "end";
      }
    } catch (error) {
      if (connection.signal.aborted) {
        // This page closed it.
      } else if (error.status === 404 && cursor) {
        cursor = null; // That generation has been pruned.
      } else {
        if (error.transient) reportOutage(error);
        onFailure(error);
        ended = !error.transient;
      }
    } finally {
      close();
    }
    // Reconnect even after the run has ended, because a retry reopens it.
    if (!signal.aborted) await pause(signal, ended ? AFTER_END_MS : RECONNECT_MS);
  }
}

async function* messages(body, onSilence) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const silence = setTimeout(onSilence, SILENCE_MS);
    const { value, done } = await reader
      .read()
      .catch(unanswered)
      .finally(() => clearTimeout(silence));
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    yield* blocks.map(parseMessage);
  }
}

function parseMessage(block) {
  const message = {};
  for (const line of block.split("\n")) {
    const colon = line.indexOf(":");
    const [field, value] = [line.slice(0, colon), line.slice(colon + 2)];
    message[field] = field in message ? `${message[field]}\n${value}` : value;
  }
  return message;
}
