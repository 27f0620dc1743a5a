// Places moments on the timeline. A three-day wait would squeeze every activity to nothing,
// so a stretch in which nothing happens is drawn no longer than the longest attempt.

const SHORTEST_CUT_MS = 250;

/** `spans` are `{ from, to, busy }`. */
export function timeScale(spans) {
  const moments = [...new Set(spans.flatMap(({ from, to }) => [from, to]))].sort((a, b) => a - b);
  const longest = Math.max(
    SHORTEST_CUT_MS,
    ...spans.filter(({ busy }) => busy).map(({ from, to }) => to - from),
  );
  const offsets = [0];
  const cuts = [];
  for (let next = 1; next < moments.length; next++) {
    const gap = moments[next] - moments[next - 1];
    const cut = gap > 2 * longest;
    offsets.push(offsets[next - 1] + (cut ? longest : gap));
    if (cut) cuts.push(next);
  }
  const whole = offsets.at(-1) || 1;
  const places = new Map(moments.map((moment, index) => [moment, offsets[index] / whole]));
  return {
    /** From 0 to 1, for the ends of the spans. */
    place: (moment) => places.get(moment),
    moments,
    cuts: cuts.map((next) => ({
      place: (offsets[next - 1] + offsets[next]) / 2 / whole,
      length: moments[next] - moments[next - 1],
    })),
  };
}
