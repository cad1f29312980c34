// Signing in, with a password or a token.

import { get } from "../base/api.js";
import { h } from "../base/dom.js";
import { signIn, signInWithToken } from "../base/session.js";
import { openDialog } from "./dialog.js";
import { field, form } from "./form.js";
import { asyncContent, smallText } from "./layout.js";

export const insecureWarning = () =>
  !isSecureContext && smallText("This connection is not encrypted. Set tls = true under [http] in the configuration.");

async function howToGetAnAccount() {
  const { needs_first_admin, directory } = await get("setup");
  if (directory)
    return h("p", "", "Use your usual name and password. Your account must be in a group that has a role here.");
  if (!needs_first_admin) return h("p", "", "Ask an admin of this gateway to add you, under Administration.");
  return h(
    "p",
    "",
    "This gateway has no user yet, and no default password. When it starts, its log gives a link that makes the first " +
      "admin. The link works for 15 minutes. Restart or reload the gateway to get a new one.",
  );
}

function noAccountHelp() {
  const details = h("details", "", h("summary", "", "No account yet?"));
  details.addEventListener("toggle", () => details.append(asyncContent(howToGetAnAccount)), { once: true });
  return details;
}

/** @param {() => void} [done] @param {import("../base/dom.js").Child} [beside] */
export function signInForm(done, beside) {
  const fields = [
    field("name", "Name", { required: true, attributes: { autocomplete: "username", autocapitalize: "none" } }),
    field("password", "Password", {
      type: "password",
      required: true,
      attributes: { autocomplete: "current-password" },
    }),
  ];
  const byToken = [field("token", "Token", { type: "password", required: true })];
  return h(
    "div",
    "sign-in",
    form({ fields, label: "Sign in", working: "Signing in…", beside }, ({ name, password }) =>
      signIn(name, password).then(done),
    ),
    insecureWarning(),
    h(
      "details",
      "",
      h("summary", "", "Use a token instead"),
      form({ fields: byToken, label: "Use token" }, ({ token }) => signInWithToken(token.trim()).then(done)),
    ),
    noAccountHelp(),
  );
}

export function signInDialog() {
  const close = () => dialog.close();
  const { dialog } = openDialog(
    "Sign in",
    signInForm(close, h("button", { type: "button", onclick: close }, "Cancel")),
  );
}

/** The only view before sign-in on a gateway that allows no anonymous reading. */
export const signInView = () => h("div", "panel gate", h("h1", "", "Sign in"), signInForm());
