// Numbers, durations and times as people read them.

import { h } from "./dom.js";

const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
];
const numbers = new Intl.NumberFormat("en");

export const number = (value) => numbers.format(value);
export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;
export const shortHash = (hash) => hash.slice(0, 10);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Capitalizes a gateway message. One that opens with a name or a field's path keeps its case. */
export const sentence = (text) =>
  /^(an?|no|the|there|this|run|review|version|workflow) /.test(text) ? capital(text) : text;

export function duration(milliseconds, units = 2) {
  const whole = Math.max(0, Math.round(milliseconds));
  if (units > 1 && whole < 1000) return `${whole}ms`;
  if (units > 1 && whole < 10_000) return `${Math.floor(whole / 100) / 10}s`;
  const first = UNITS.findIndex(([, size]) => whole >= size);
  if (first < 0) return "0s";
  let rest = whole;
  const parts = UNITS.slice(first, first + units).map(([unit, size]) => {
    const amount = Math.floor(rest / size);
    rest -= amount * size;
    return amount ? `${amount}${unit}` : "";
  });
  return parts.join(" ").trim();
}

/** How long a run took, or has taken so far. */
export function age(run) {
  return duration((run.ended_at ? Date.parse(run.ended_at) : Date.now()) - Date.parse(run.created_at));
}

/** "5m ago" or "in 3d", with the exact time as its tooltip. */
export function when(moment) {
  const date = new Date(moment);
  const ahead = date - Date.now();
  const distance = duration(Math.abs(ahead), ahead > 60_000 ? 2 : 1);
  const text = Math.abs(ahead) < 1000 ? "now" : ahead > 0 ? `in ${distance}` : `${distance} ago`;
  return h("time", { datetime: date.toISOString(), title: date.toISOString() }, text);
}

/** In the browser's time zone, as "Mar 1, 09:30". */
export function localTime(moment, { withDate = true, withTime = true } = {}) {
  return new Date(moment).toLocaleString("en", {
    ...(withDate && { month: "short", day: "numeric" }),
    ...(withTime && { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }),
  });
}

export function timestamp(moment) {
  return `${new Date(moment).toISOString().replace("T", " ").slice(0, -1)} UTC`;
}
