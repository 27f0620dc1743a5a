// The list of reviews.

import { decisionButtons } from "../actions/decisions.js";
import { get } from "../gateway/http.js";
import { poll } from "../gateway/live.js";
import { may } from "../gateway/session.js";
import { choices, pageHead } from "../view/blocks.js";
import { h, patch } from "../view/dom.js";
import { capital, when } from "../view/format.js";
import { addresses, pager, runLink } from "../view/links.js";
import { payload } from "../view/payload.js";
import { empty, failure, loading } from "../view/placeholders.js";
import { badge } from "../view/status.js";

const PAGE_REVIEWS = 25;
const STATUSES = ["pending", "approved", "denied", "expired", "withdrawn"];

function outcome({ status, by, decided_at, reason }) {
  if (status === "pending") return null;
  return h(
    "p",
    badge(status),
    by && ` by ${by}`,
    decided_at && [" ", when(decided_at)],
    reason && h("q", reason),
  );
}

function entry(review) {
  const expiry = review.status === "pending" && review.expires_at && [" · expires ", when(review.expires_at)];
  const run = may("read") ? runLink(review.run_id) : h("span.mono", review.run_id);
  return h(
    "article.review",
    { key: `${review.id} ${review.run_id}`, "data-row": true, "aria-label": review.run_id },
    h(
      "div.stack",
      h("div", h("h2", review.name), h("p", run, h("span.muted", ` · ${review.workflow}`))),
      h("small", "Asked ", when(review.requested_at), expiry),
      outcome(review),
      decisionButtons(review),
    ),
    payload(review.subject),
  );
}

export function reviewsPage({ query, signal }) {
  const { status = "pending", workflow, cursor } = query;
  const body = h("div.card", loading());
  const nothing = () =>
    status === "pending"
      ? empty(
          "Nothing to review",
          "A run that calls ",
          h("code", "outlast.review()"),
          " waits here for a decision.",
        )
      : empty(`No ${status} reviews`);
  const show = ({ items, next }) =>
    patch(
      body,
      items.length ? items.map(entry) : nothing(),
      pager(addresses.reviews, query, next, ["Oldest", "Newer"]),
    );
  const load = () => get("reviews", { status, workflow, cursor, limit: PAGE_REVIEWS });
  poll(signal, load, show, (error) => patch(body, failure(error)));
  const tabs = STATUSES.map((one) => [
    capital(one),
    addresses.reviews({ workflow, status: one }),
    one === status,
  ]);
  return h("div.stack", pageHead("Reviews"), h("div.filters", choices("Status", tabs)), body);
}
