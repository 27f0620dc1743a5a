// The signals that a run was sent and has not read.

import { get, path } from "../gateway/http.js";
import { button, card } from "../view/blocks.js";
import { openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { count, sentence, when } from "../view/format.js";
import { payload } from "../view/payload.js";
import { toast } from "../view/toast.js";

const PAYLOADS_SHOWN = 20;

async function showPayloads(id) {
  const { items, next } = await get(path`runs/${id}/signals`, { limit: PAYLOADS_SHOWN });
  openDialog({
    title: "Unread signals",
    content: [
      items.map((signal) => [
        h("p", h("strong", signal.name), " · ", when(signal.received_at), " · ", sentence(signal.message)),
        payload(signal.payload),
      ]),
      next && h("p.muted", "These are the oldest. ", h("code", "outlast runs show --signals"), " lists all."),
    ],
  });
}

export function unreadSignalsCard({ id, unread_signals: groups }) {
  const line = (group) =>
    h(
      "li",
      h("span", h("strong", group.name), ` ${sentence(group.message)}`),
      h("small", `${count(group.count, "signal")} · `, when(group.last_received_at)),
    );
  const show = () => showPayloads(id).catch((error) => toast(sentence(error.message)));
  return (
    groups.length > 0 &&
    card("Unread signals", h("ul.done", groups.map(line)), button("Payloads", show, "quiet"))
  );
}
