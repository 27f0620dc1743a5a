// One request for each of many runs, a few at a time.

import { h } from "../view/dom.js";
import { number } from "../view/format.js";

const REQUESTS_AT_ONCE = 4;

/** Stops when `signal` aborts or `act` throws. */
export async function forEachRun(ids, signal, act) {
  let next = 0;
  async function work() {
    try {
      while (next < ids.length && !signal.aborted) await act(ids[next++]);
    } catch (error) {
      next = ids.length;
      throw error;
    }
  }
  await Promise.all(Array.from({ length: REQUESTS_AT_ONCE }, work));
}

/** Whether a refusal is about that run alone. After any other, the rest would be refused too. */
export const isAboutTheRun = (error) => [404, 409].includes(error.status);

export function progress(verb, done, total) {
  const text = `${verb} ${number(done)} of ${number(total)}`;
  return h("label.progress", { key: "progress" }, text, h("progress", { value: done, max: total }));
}
