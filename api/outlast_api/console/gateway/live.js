// Polling that keeps a page up to date, and reports outages.

const POLL_MS = 2000;

/** Sends `stale` when data should be read again, and `outage` with the cause or null in `detail`. */
export const live = new EventTarget();

export function refresh() {
  live.dispatchEvent(new Event("stale"));
}

export function reportOutage(error) {
  live.dispatchEvent(new CustomEvent("outage", { detail: error }));
}

document.addEventListener("visibilitychange", () => document.hidden || refresh());

/** Waits `milliseconds`, or until the next refresh. A hidden tab waits until it is shown. */
export function pause(signal, milliseconds) {
  return new Promise((resolve) => {
    const waiting = new AbortController();
    const timer = setTimeout(() => document.hidden || end(), milliseconds);
    function end() {
      clearTimeout(timer);
      waiting.abort();
      resolve();
    }
    live.addEventListener("stale", end, { signal: waiting.signal });
    signal.addEventListener("abort", end, { signal: waiting.signal });
  });
}

/** Calls `load` and `show` repeatedly. During an outage the last data stays on the page. */
export async function poll(signal, load, show, fail, milliseconds = POLL_MS) {
  let shown = false;
  while (!signal.aborted) {
    const due = pause(signal, milliseconds);
    try {
      const data = await load();
      if (signal.aborted) return;
      reportOutage(null);
      show(data);
      shown = true;
    } catch (error) {
      if (signal.aborted) return;
      if (error.transient) reportOutage(error);
      if (!(error.transient && shown)) fail(error);
    }
    await due;
  }
}
