// The page behind the one-time link in the gateway's log, which makes the first admin.

import { Problem, get, send } from "../base/api.js";
import { h } from "../base/dom.js";
import { href } from "../base/route.js";
import { signIn } from "../base/session.js";
import { field, form } from "../components/form.js";
import { asyncContent } from "../components/layout.js";
import { insecureWarning } from "../components/sign-in.js";
import { newPassword } from "./admin/accounts.js";

/** @param {string} code */
function firstAdminForm(code) {
  const fields = [
    field("name", "Name", { required: true, attributes: { autocomplete: "username", autocapitalize: "none" } }),
    newPassword("password", "Password"),
    field("again", "The same again", {
      type: "password",
      required: true,
      attributes: { autocomplete: "new-password" },
    }),
  ];
  const content = form({ fields, label: "Create the admin" }, async ({ name, password, again }) => {
    if (again !== password) throw new Problem("The two passwords differ.", { field: "again" });
    await send("POST", "setup", { code, name, password });
    await signIn(name, password);
    location.replace(href());
  });
  const about = h("p", "", "This gateway has no user yet. Choose the name and the password of its admin.");
  return h("div", "prose sign-in", about, content, insecureWarning());
}

/** @param {import("../base/route.js").Route} route */
export function setupView({ query }) {
  const content = asyncContent(async () => {
    const { needs_first_admin } = await get("setup");
    if (needs_first_admin) return firstAdminForm(query.get("code") ?? "");
    const signInLink = h("a", { href: href("admin") }, "Sign in");
    return h("p", "prose", "This gateway has its users already, so the link no longer works. ", signInLink);
  });
  return h("div", "panel gate", h("h1", "", "The first admin"), content);
}
