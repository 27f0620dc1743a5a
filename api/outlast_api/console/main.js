// Signs in, and then shows the page that the address names.

import { listenForKeys } from "./frame/keys.js";
import { showPages } from "./frame/router.js";
import { shell } from "./frame/shell.js";
import { applyTheme } from "./frame/theme.js";
import { get } from "./gateway/http.js";
import { session } from "./gateway/session.js";
import { signIn } from "./pages/login.js";
import { h } from "./view/dom.js";
import { failure } from "./view/placeholders.js";

async function identify() {
  try {
    return await get("whoami");
  } catch (error) {
    if (error.status !== 401) throw error;
    return signIn(document.body);
  }
}

applyTheme();
try {
  session.caller = await identify();
  const main = h("main", { tabindex: -1 });
  document.body.replaceChildren(...shell(main));
  listenForKeys();
  showPages(main);
} catch (error) {
  const again = h("button", { onclick: () => location.reload() }, "Try again");
  document.body.replaceChildren(h("main", failure(error, again)));
}
