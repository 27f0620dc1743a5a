// Failed runs by cause. The gateway counts each workflow apart; here, the workflows of one cause share a row.

import { askToRetryAll, idsOf } from "../actions/retry-all.js";
import { may } from "../gateway/session.js";
import { button, card } from "../view/blocks.js";
import { h } from "../view/dom.js";
import { count, number, when } from "../view/format.js";
import { addresses, hashText, link } from "../view/links.js";

const CAUSES_SHOWN = 5;
const VERSIONS_SHOWN = 3;

const total = (groups) => groups.reduce((sum, group) => sum + group.count, 0);
const times = (groups, field) => groups.map((group) => Date.parse(group[field]));

function place({ file, line, function: name, code }) {
  if (!file) return null;
  const where = h("span", { title: file }, `${file.split(/[/\\]/).at(-1)}:${line} in ${name}`);
  return h("p.place.mono", where, code && h("code", code));
}

function row(groups, filter) {
  const [{ cause, type, message }] = groups;
  const wanted = { ...filter, cause, status: "failed" };
  const runs = (more) => addresses.runs({ ...wanted, ...more });
  const versions = [...new Set(groups.flatMap((group) => group.versions))];
  const retry = () =>
    askToRetryAll(`Retry the runs that failed with ${type}`, (signal) => idsOf(wanted, signal));
  return h(
    "li",
    { key: cause, "data-row": true },
    h("a.amount", { href: runs() }, count(total(groups), "run")),
    h(
      "div",
      h("p.clip", { title: message }, h("strong", type), message && `: ${message}`),
      place(groups[0]),
      h(
        "div.legend.muted",
        groups.map(({ workflow, count }) => link(runs({ workflow }), `${number(count)} ${workflow}`)),
        h("span", "first ", when(Math.min(...times(groups, "first_at")))),
        h("span", "last ", when(Math.max(...times(groups, "last_at")))),
        versions.slice(0, VERSIONS_SHOWN).map((version) => link(runs({ version }), hashText(version))),
        versions.length > VERSIONS_SHOWN && h("span", `and ${versions.length - VERSIONS_SHOWN} more`),
      ),
    ),
    may("write") && button("Retry all", retry),
  );
}

/** Shows only the commonest causes while there is an address `toAll` that shows the rest. */
export function failuresCard({ items, next }, filter, toAll) {
  if (!items.length) return null;
  const causes = [...Map.groupBy(items, ({ cause }) => cause).values()].sort((a, b) => total(b) - total(a));
  const shown = toAll ? causes.slice(0, CAUSES_SHOWN) : causes;
  return card(
    "Failures",
    h(
      "ul.causes",
      shown.map((groups) => row(groups, filter)),
    ),
    next && h("small", `Only the ${number(items.length)} largest groups are counted`),
    shown.length < causes.length && link(toAll, `All ${number(causes.length)} causes`),
  );
}
