// Administration: one's own account, users, tokens, the instrument list and device descriptions.

import { Problem, send, token } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { capitalize } from "../../base/format.js";
import { hasPassword, hasRole, session, signIn } from "../../base/session.js";
import { notify, blockedReason } from "../../components/controls.js";
import { field, form } from "../../components/form.js";
import { emptyState, heading, panel, table, tabs } from "../../components/layout.js";
import { listImport } from "../../components/list-import.js";
import { listReport } from "../../components/list-report.js";
import { signInForm } from "../../components/sign-in.js";
import { ROLE_DESCRIPTIONS, newPassword, tokens, users } from "./accounts.js";
import { descriptions } from "./descriptions.js";
import { notifications } from "./notifications.js";
import { support } from "./support.js";

/** @param {string} name */
function changePassword(name) {
  const fields = [
    field("password", "Present password", {
      type: "password",
      required: true,
      attributes: { autocomplete: "current-password" },
    }),
    newPassword("new_password", "New password"),
  ];
  return form({ fields, label: "Change password" }, async (values) => {
    await send("POST", "password", { name, ...values }).catch(({ message, status }) => {
      if (status === 401) throw new Problem("This password is wrong.", { field: "password" });
      throw new Problem(message, { field: status === 400 || status === 422 ? "new_password" : undefined });
    });
    // The change has ended every session of this user.
    token.set(null);
    await signIn(name, values.new_password);
    fields.forEach(({ input }) => (input.value = ""));
    notify("The password is changed.");
  });
}

/** @param {AbortSignal} signal */
function instrumentList(signal) {
  const report = listReport("The plant against its list", signal);
  return [panel("Import", listImport(report.refresh)), report];
}

function account() {
  const roles = Object.entries(ROLE_DESCRIPTIONS).map(([role, powers]) => [capitalize(role), powers]);
  const who = h(
    "p",
    "prose",
    session.name ? ["You are signed in as ", h("b", "", session.name)] : "You are not signed in",
    `, and have the ${session.role} role.`,
  );
  return h(
    "div",
    "columns",
    session.name
      ? hasPassword() && panel("Your password", changePassword(session.name))
      : panel("Sign in", signInForm()),
    panel("Roles", who, table(["Role", "What it may do"], roles, "")),
  );
}

/** @param {import("../../base/route.js").Route} route */
export function adminView({ path: [tab = ""], signal }) {
  const forAdmins = (/** @type {typeof users} */ build) =>
    hasRole("admin") ? build() : h("div", "panel", emptyState(blockedReason({ role: "admin" })));
  /** @type {[string, string, () => HTMLElement | HTMLElement[]][]} */
  const pages = [
    ["", "Account", account],
    ["users", "Users", () => forAdmins(users)],
    ["tokens", "Tokens", () => forAdmins(tokens)],
    ["notifications", "Notifications", () => forAdmins(() => notifications(signal))],
    ["list", "Instrument list", () => instrumentList(signal)],
    ["descriptions", "Descriptions", descriptions],
    ["support", "Support", () => forAdmins(support)],
  ];
  const [shown, , build] = pages.find(([name]) => name === tab) ?? pages[0];
  return [
    heading("Administration"),
    tabs(
      "Administration",
      ["admin"],
      pages.map(([name, title]) => [name, title]),
      shown,
    ),
    build(),
  ];
}
