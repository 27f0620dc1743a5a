// Approving and denying reviews.

import { path, post } from "../gateway/http.js";
import { may } from "../gateway/session.js";
import { button } from "../view/blocks.js";
import { field, openDialog } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { capital } from "../view/format.js";
import { payload } from "../view/payload.js";

// The form repeats the subject, because a live list can shift under the pointer.
function askToDecide(review, verb, done) {
  const reason = h("input", { autocomplete: "off", autofocus: true });
  openDialog({
    title: `${capital(verb)} ${review.name}`,
    content: [
      h("p.mono", review.run_id),
      payload(review.subject),
      field("Reason", reason, "Optional. The workflow receives it."),
    ],
    verb: capital(verb),
    danger: verb === "deny",
    async submit() {
      await post(path`runs/${review.run_id}/reviews/${review.id}/${verb}`, { reason: reason.value });
      return done;
    },
  });
}

export function decisionButtons(review) {
  if (review.status !== "pending" || !may("review")) return null;
  return h(
    "div.actions",
    button("Approve", () => askToDecide(review, "approve", "Approved"), "primary"),
    button("Deny", () => askToDecide(review, "deny", "Denied"), "danger"),
  );
}
