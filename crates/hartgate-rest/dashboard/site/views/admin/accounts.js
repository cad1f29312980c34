// Users, who sign in with a password, and tokens for programs.

import { get, send } from "../../base/api.js";
import { h } from "../../base/dom.js";
import { formatDateTime, capitalize } from "../../base/format.js";
import { plant } from "../../base/plant.js";
import { button } from "../../components/controls.js";
import { confirmDialog, messageDialog } from "../../components/dialog.js";
import { exportRow } from "../../components/export.js";
import { field } from "../../components/form.js";
import { emptyState, asyncContent, panel, table } from "../../components/layout.js";

export const ROLE_DESCRIPTIONS = {
  viewer: "Reads everything",
  operator: "Also acknowledges and shelves alarms",
  engineer: "Also changes instruments and their records",
  admin: "Also manages users, tokens and channels",
};

/** @param {string} name @param {string} label */
export function newPassword(name, label, required = true) {
  const length = h("span");
  // Without the hint, the gateway still names the length when it refuses a password.
  get("setup").then(
    ({ min_password_length }) => (length.textContent = `At least ${min_password_length} characters. `),
    () => {},
  );
  return field(name, label, {
    type: "password",
    required,
    hint: [length, !required && "Left empty, it stays."],
    attributes: { autocomplete: "new-password" },
  });
}

const nameField = () => field("name", "Name", { required: true });
const roleField = (value = "viewer") =>
  field("role", "Role", { value, options: Object.keys(ROLE_DESCRIPTIONS).map((role) => [role, capitalize(role)]) });

/** @param {"user" | "token"} kind @param {string} heading The heading of the time column.
 * @param {{add: () => Promise<boolean>, change?: (account: Account, path: string) => Promise<boolean>, time: (account: Account) => string | HTMLElement}} how */
function accounts(kind, heading, { add, change, time }) {
  const withReload = (/** @type {() => Promise<boolean>} */ act) => async () => {
    if (await act()) await list.reload();
  };
  /** @param {Account} account */
  function cells(account) {
    const { name, role } = account;
    const path = `${kind}s/${encodeURIComponent(name)}`;
    const remove = () =>
      confirmDialog(
        {
          title: `Remove the ${kind} ${name}?`,
          label: "Remove",
          body: "Its access ends at once. The audit trail keeps what it did.",
        },
        () => send("DELETE", path),
      );
    const edit =
      change &&
      button(
        "Change",
        { name: `Change ${name}` },
        withReload(() => change(account, path)),
      );
    return [
      h("b", "", name),
      capitalize(role),
      time(account),
      h("div", "buttons", edit, button("Remove", { name: `Remove ${name}` }, withReload(remove))),
    ];
  }
  /** @type {ReturnType<typeof asyncContent>} */
  const list = asyncContent(async () => {
    const { items } = await get(`${kind}s`);
    return items.length
      ? [table(["Name", "Role", heading, ""], items.map(cells)), exportRow(`${kind}s`)]
      : emptyState(`There is no ${kind} yet.`);
  });
  return panel([`${capitalize(kind)}s`, button(`Add a ${kind}`, { kind: "primary" }, withReload(add))], list);
}

export const users = () =>
  accounts("user", "Added", {
    time: (user) => formatDateTime(user.created),
    add: () =>
      confirmDialog(
        { title: "Add a user", label: "Add", fields: [nameField(), roleField(), newPassword("password", "Password")] },
        (user) => send("POST", "users", user),
      ),
    change({ name, role }, path) {
      const question = {
        title: `Change ${name}`,
        label: "Save",
        body: "This ends the user’s sessions.",
        fields: [roleField(role), newPassword("password", "New password", false)],
      };
      return confirmDialog(question, ({ role, password }) => send("PATCH", path, { role, password: password || null }));
    },
  });

/** @param {Account} token */
function expiry({ expires }) {
  if (!expires) return "Never";
  const time = formatDateTime(expires);
  return Date.parse(expires) <= plant.time ? h("b", "error", `Expired ${time}`) : time;
}

/** @param {string} secret */
function copyable(secret) {
  const text = h("code", "secret", secret);
  const result = h("span", { role: "status" });
  async function copy() {
    getSelection()?.selectAllChildren(text);
    // A page that is not encrypted has no clipboard API.
    const copied = await (navigator.clipboard?.writeText(secret) ?? Promise.reject()).then(
      () => true,
      () => document.execCommand("copy"),
    );
    result.textContent = copied ? "Copied." : "Press Ctrl+C to copy it.";
  }
  return [text, h("div", "buttons", button("Copy", {}, copy), result)];
}

export const tokens = () =>
  accounts("token", "Expires", {
    time: expiry,
    async add() {
      const fields = [
        nameField(),
        roleField(),
        field("days", "Days that it lasts", {
          type: "integer",
          min: 1,
          max: 65535,
          hint: "Left empty, it never expires",
        }),
      ];
      let secret = "";
      const created = await confirmDialog({ title: "Add a token", label: "Add", fields }, async (token) => {
        secret = (await send("POST", "tokens", token)).token;
      });
      if (created) messageDialog("The new token", h("p", "", "Copy it now. It is not shown again."), copyable(secret));
      return created;
    },
  });
