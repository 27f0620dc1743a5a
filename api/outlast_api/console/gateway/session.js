// Who is signed in. The token travels only in a header that this page adds, never in a cookie,
// so no other site can make the browser send it.

const KEY = "outlast.token";
// What each scope includes.
const SCOPES = {
  review: ["review"],
  read: ["read"],
  write: ["review", "read", "write"],
  admin: ["review", "read", "write", "admin"],
};

export const session = {
  token: sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY),
  caller: null,
};

export function may(scope) {
  return SCOPES[session.caller.scope].includes(scope);
}

/** The sections that the caller can read. The first is its home page. */
export function sections() {
  return may("read") ? ["workflows", "runs", "reviews"] : ["reviews"];
}

export function keepToken(token, { beyondThisTab }) {
  forgetToken();
  session.token = token;
  (beyondThisTab ? localStorage : sessionStorage).setItem(KEY, token);
}

export function forgetToken() {
  session.token = null;
  sessionStorage.removeItem(KEY);
  localStorage.removeItem(KEY);
}

export function signOut() {
  forgetToken();
  location.reload();
}

// Signing out of one tab signs out the others that share its token.
addEventListener("storage", (change) => {
  if (change.key === KEY && change.oldValue === session.token) location.reload();
});
