// Who is at the screen, and what they may do.

import { Problem, get, send, token } from "./api.js";

const BY_PASSWORD_KEY = "hartgate.by-password";

/** @type {Role[]} */
export const ROLES = ["none", "viewer", "operator", "engineer", "admin"];

/** Dispatches "change" when the user or the role changes, and "expired" when a token has stopped working. */
export const session = Object.assign(new EventTarget(), {
  name: /** @type {string | null} */ (null),
  /** Null until the gateway has answered. */
  role: /** @type {Role | null} */ (null),
  /** Whether "expired" has been dispatched, for listeners that are added later. */
  expired: false,
});

/** @param {Role} role */
export const hasRole = (role) => ROLES.indexOf(session.role ?? "none") >= ROLES.indexOf(role);

/** Whether the gateway keeps the user's password, which it does not for a token or a directory's user. */
export const hasPassword = () => sessionStorage.getItem(BY_PASSWORD_KEY) != null;

/** Asks the gateway who we are, and drops a token that it does not know. @returns {Promise<void>} */
export async function refreshSession() {
  try {
    const { name, role } = await get("session", AbortSignal.timeout(10_000));
    // The gateway takes no anonymous write from a page that was opened under a host name.
    const trusted = name != null || role === "none" || /^(localhost|[\d.]+|\[.*\])$/.test(location.hostname);
    const found = { name, role: trusted ? role : "viewer" };
    if (found.name === session.name && found.role === session.role) return;
    Object.assign(session, found);
    session.dispatchEvent(new Event("change"));
  } catch (error) {
    if (!(error instanceof Problem && error.status === 401 && token.get())) throw error;
    token.set(null);
    session.expired = true;
    session.dispatchEvent(new Event("expired"));
    return refreshSession();
  }
}

/** @param {string} name @param {string} password */
export async function signIn(name, password) {
  const issued = await send("POST", "session", { name, password });
  token.set(issued.token);
  if (issued.directory) sessionStorage.removeItem(BY_PASSWORD_KEY);
  else sessionStorage.setItem(BY_PASSWORD_KEY, "");
  await refreshSession();
}

/** @param {string} secret */
export async function signInWithToken(secret) {
  if (!/^[!-~]+$/.test(secret)) throw new Problem("This is not a token.", { field: "token" });
  token.set(secret);
  await get("session").catch((error) => {
    token.set(null);
    throw new Problem(error.message, { field: "token" });
  });
  sessionStorage.removeItem(BY_PASSWORD_KEY);
  await refreshSession();
}

export async function signOut() {
  // The token leaves this screen even if the gateway cannot be told.
  await send("DELETE", "session").finally(() => token.set(null));
  await refreshSession();
}
