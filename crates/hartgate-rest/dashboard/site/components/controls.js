// Buttons that know which role they need, and say so.

import { setChildren, h, updateChildren } from "../base/dom.js";
import { plant } from "../base/plant.js";
import { hasRole, session } from "../base/session.js";
import { messageOf } from "./layout.js";

/** @typedef {{role?: Role, channel?: string}} Requirement What an action requires: a role and, for a write to an
 * instrument, a channel that is not read-only. */

export const notices = h("div", { class: "notices", role: "status" });

/** A short message at the foot of the screen. @param {string} text */
export function notify(text) {
  const notice = h("p", "", text);
  setChildren(notices, notice);
  setTimeout(() => notice.remove(), 8000);
}

/** Why the action is not allowed, or "" if it is allowed. @param {Requirement} requirement */
export function blockedReason({ role, channel }) {
  if (channel && plant.channels.get(channel)?.read_only)
    return `Channel ${channel} is read-only in the gateway’s configuration.`;
  if (!role || hasRole(role)) return "";
  return `This needs the ${role} role. ${session.name ? `${session.name} has the ${session.role} role.` : "Sign in first."}`;
}

/** @type {WeakMap<Element, () => void>} */
const checks = new WeakMap();

// Controls are updated in place, so that signing in keeps what has been typed.
session.addEventListener("change", () =>
  document.querySelectorAll("[data-guarded]").forEach((element) => checks.get(element)?.()),
);

/** @template {HTMLElement} E @param {E} element @param {() => void} check */
function guard(element, check) {
  element.dataset.guarded = "";
  checks.set(element, check);
  check();
  return element;
}

/** A line that says why the controls near it cannot be used, and is empty if they can. @param {Requirement} requirement */
export function blockedNote(requirement) {
  const note = h("span", "obstacle");
  return guard(note, () => updateChildren(note, blockedReason(requirement) || null));
}

/** A button. If its action is not allowed, it stays focusable and a click shows the reason.
 * Without `action` it submits its form.
 * @param {string} label @param {Requirement & {kind?: string, name?: string}} options @param {() => unknown} [action] */
export function button(label, options, action) {
  const element = h(
    "button",
    { type: action ? "button" : "submit", class: options.kind, "aria-label": options.name },
    label,
  );
  element.addEventListener("click", async (event) => {
    const reason = blockedReason(options);
    if (reason || element.ariaBusy) {
      event.preventDefault();
      if (reason) notify(reason);
      return;
    }
    if (!action) return;
    element.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      // Leaving a view aborts its requests, which is no failure.
      const wasLeft = error instanceof DOMException && error.name === "AbortError";
      if (!wasLeft) notify(messageOf(error));
    }
    element.ariaBusy = null;
  });
  return guard(element, () => {
    element.title = blockedReason(options);
    element.ariaDisabled = element.title ? "true" : null;
  });
}
