// Asks for a token.

import { get } from "../gateway/http.js";
import { forgetToken, keepToken, session } from "../gateway/session.js";
import { checkbox, field } from "../view/dialog.js";
import { h } from "../view/dom.js";
import { sentence } from "../view/format.js";

/** Fills `container` with the form, and gives the caller once a token is accepted. */
export function signIn(container) {
  const token = h("input.mono", { type: "password", required: true, autocomplete: "current-password" });
  const stay = h("input", { type: "checkbox" });
  const problem = h("p.problem", { role: "alert" }, session.token && "Your token is no longer accepted.");
  forgetToken();
  return new Promise((resolve) => {
    async function onsubmit(event) {
      event.preventDefault();
      try {
        const caller = await get("whoami", {}, { token: token.value.trim() });
        keepToken(token.value.trim(), { beyondThisTab: stay.checked });
        resolve(caller);
      } catch (error) {
        problem.textContent =
          error.status === 401 ? "This gateway does not accept that token." : sentence(error.message);
        token.select();
      }
    }
    const form = h(
      "form.card",
      { onsubmit },
      h("h1.brand", h("img", { src: "ui/icon.svg", alt: "" }), "Outlast"),
      field("Token", token, "A review, read, write or admin token of this gateway."),
      checkbox("Stay signed in on this browser", stay),
      problem,
      h("button.primary", "Sign in"),
    );
    container.replaceChildren(h("main.login", form));
    token.focus();
  });
}
