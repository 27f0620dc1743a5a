// The banners at the top of a run's page: what is wrong or awaited, and what to do about it.

import { decisionButtons } from "../actions/decisions.js";
import { notice } from "../view/blocks.js";
import { h } from "../view/dom.js";
import { capital, count, sentence, shortHash, when } from "../view/format.js";
import { workflowLink } from "../view/links.js";
import { failureText, payload } from "../view/payload.js";
import { pauseText, waitText } from "./status-detail.js";

// An effect's description ends with the digest of its arguments.
const DIGEST = / \[[0-9a-f]+\]$/;

/** `text`, with the words marked in which it differs from `other`. */
function contrasted(text, other) {
  const digest = DIGEST.exec(text)?.[0] ?? "";
  const [mine, theirs] = [text, other].map(
    (one) => one.replace(DIGEST, "").match(/[\p{L}\p{N}_]+|./gsu) ?? [],
  );
  let [same, sameAtEnd] = [0, 0];
  const shorter = Math.min(mine.length, theirs.length);
  while (same < shorter && mine[same] === theirs[same]) same++;
  while (same + sameAtEnd < shorter && mine.at(-1 - sameAtEnd) === theirs.at(-1 - sameAtEnd)) sameAtEnd++;
  const end = mine.length - sameAtEnd;
  const marked = end > same && h("mark", mine.slice(same, end).join(""));
  return h("pre", mine.slice(0, same).join(""), marked, mine.slice(end).join(""), h("span.muted", digest));
}

function drift({ expected = "", asked = "", file, line, effect }) {
  const side = (title, text, other) => h("figure", h("figcaption", title), contrasted(text, other));
  return notice(
    "bad",
    "Drift: the code no longer fits this run's journal",
    h(
      "div.columns",
      side("The journal expected", expected, asked),
      side("The code asked for", asked, expected),
    ),
    file && h("p", effect === undefined ? "At " : `Effect ${effect}, at `, h("code", `${file}:${line}`)),
    h("p.muted", "Nothing is lost. Deploy code that fits and retry, or move the run to a version that fits."),
  );
}

function blockage(blocked) {
  return blocked.reason === "drift"
    ? drift(blocked)
    : notice("bad", "Blocked", h("p", sentence(blocked.message)));
}

function retrying({ activity, attempts, retry_at, error }, paused) {
  const next =
    !paused && Date.parse(retry_at) > Date.now() && h("p.muted", "The next attempt is ", when(retry_at), ".");
  return notice(
    "warn",
    `${activity} has failed ${count(attempts, "time")}`,
    error && failureText(error),
    next,
  );
}

function noWorker(run) {
  const where = ["Version ", h("code", shortHash(run.version)), " of ", workflowLink(run.workflow)];
  return notice("warn", "No worker", h("p", where, " has no live worker, and this run needs one."));
}

function warnings(all) {
  return notice(
    "warn",
    "Warnings",
    all.map(({ message }) => h("p", sentence(message))),
  );
}

function review(one) {
  const section = notice(
    "held",
    `“${one.name}” needs a decision`,
    payload(one.subject),
    decisionButtons(one),
  );
  section.key = `review ${one.id}`;
  return section;
}

export function notices(run, reviews) {
  const paused = run.status === "paused";
  const due = run.wake_at && Date.parse(run.wake_at) <= Date.now();
  const waits = run.status === "waiting" ? run.waiting_on.filter(({ kind }) => kind !== "review") : [];
  return [
    run.erased_at &&
      notice("plain", "Erased", h("p", "This run's data was erased ", when(run.erased_at), ".")),
    run.erased_child &&
      run.status === "failed" &&
      !run.erased_at &&
      notice("plain", "No retry", h("p", `Its child ${run.erased_child} was erased from its journal.`)),
    run.error &&
      !run.erased_at &&
      notice(run.status === "failed" ? "bad" : "plain", capital(run.status), failureText(run.error)),
    run.blocked && blockage(run.blocked),
    run.no_worker && due && !run.blocked && noWorker(run),
    run.retry && !run.ended_at && retrying(run.retry, paused),
    run.warnings.length > 0 && warnings(run.warnings),
    run.cancel_requested &&
      notice("plain", "Cancel requested", h("p", "The run ends once its workflow gives way.")),
    paused && notice("held", pauseText(run)),
    reviews.map(review),
    waits.length > 0 &&
      h(
        "section.notice",
        { key: "waits", "data-tone": "calm" },
        waits.map((wait) => h("p", waitText(wait))),
      ),
  ];
}
