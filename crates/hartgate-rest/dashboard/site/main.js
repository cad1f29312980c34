// Builds the page, and shows the view that the address names.

import { setChildren, h } from "./base/dom.js";
import { onPlantUpdate, plant } from "./base/plant.js";
import { currentRoute, href, lastPlantView } from "./base/route.js";
import { session } from "./base/session.js";
import { appShell } from "./components/shell.js";
import { emptyState, heading, progress } from "./components/layout.js";
import { plantView } from "./views/plant/index.js";

/** @typedef {(route: import("./base/route.js").Route) => import("./base/dom.js").Child} View */

/** A view whose modules load when they are first wanted. @param {() => Promise<View>} read */
function lazy(read) {
  const entry = {
    build: /** @type {View | undefined} */ (undefined),
    async load() {
      entry.build ??= await read().catch(() => loadFailedView(plant.connectionCount));
    },
  };
  return entry;
}

/** A browser does not ask again for a module that has failed, so only a reload helps.
 * @param {number} connections The connection count when the load failed. @returns {View} */
const loadFailedView =
  (connections) =>
  ({ signal }) => {
    const reload = () => location.reload();
    onPlantUpdate(signal, () => {
      if (plant.link === "live" && plant.connectionCount > Math.max(1, connections)) reload();
    });
    const message = h("span", { class: "error", role: "alert" }, "This view could not be loaded from the gateway.");
    return h("div", "panel", emptyState(message, " ", h("button", { onclick: reload }, "Reload")));
  };

/** @param {View} build @returns {ReturnType<typeof lazy>} */
const eager = (build) => ({ build, load: async () => undefined });

const VIEWS = new Map([
  ["", eager(plantView)],
  ["instruments", lazy(async () => (await import("./views/instrument/index.js")).instrumentView)],
  ["points", lazy(async () => (await import("./views/point/index.js")).pointView)],
  ["retired", lazy(async () => (await import("./views/point/list.js")).retiredList)],
  ["work", lazy(async () => (await import("./views/work/index.js")).workView)],
  ["alarms", lazy(async () => (await import("./views/alarms.js")).alarmsView)],
  ["channels", lazy(async () => (await import("./views/channel/index.js")).channelsView)],
  ["setup", lazy(async () => (await import("./views/setup.js")).setupView)],
  ["audit", lazy(async () => (await import("./views/audit.js")).auditView)],
  ["admin", lazy(async () => (await import("./views/admin/index.js")).adminView)],
]);
const SIGN_IN_VIEW = lazy(async () => (await import("./components/sign-in.js")).signInView);
const NOT_FOUND_VIEW = eager(() => [heading("No such page"), h("a", { href: href() }, "Go to the plant")]);

const main = h("main", { tabindex: -1 });
const markSection = appShell(main);
let viewController = new AbortController();
let shownStage = "";

const stage = () => (session.role === "none" ? "closed" : plant.time ? "open" : "waiting");

function show() {
  viewController.abort();
  viewController = new AbortController();
  shownStage = stage();
  const { path, query } = currentRoute();
  const { signal } = viewController;
  const named = path.shift() ?? "";
  // The list of instruments is the plant view.
  const section = named === "instruments" && !path[0] ? "" : named;
  const needsSignIn = shownStage === "closed" && section !== "setup";
  const { build, load } = needsSignIn ? SIGN_IN_VIEW : (VIEWS.get(section) ?? NOT_FOUND_VIEW);
  if (!build)
    load().then(() => {
      if (!signal.aborted) show();
    });
  if (shownStage === "waiting") setChildren(main, emptyState(progress("Connecting to the gateway…")));
  else setChildren(main, build ? build({ path, query, signal }) : emptyState(progress("Loading…")));
  markSection(section === "instruments" ? "" : section === "retired" ? "points" : section);
}

/** Loads the other views once the first is on the screen, so that they open when the gateway is gone. */
function prefetch() {
  const loadAll = () => [SIGN_IN_VIEW, ...VIEWS.values()].forEach(({ load }) => load());
  // Safari has no idle callback.
  setTimeout(
    () => ("requestIdleCallback" in window ? requestIdleCallback(loadAll, { timeout: 1000 }) : loadAll()),
    500,
  );
}

let plantScroll = 0;
let isPlantShown = !currentRoute().path.length;
// The browser would scroll before the view is built.
history.scrollRestoration = "manual";
addEventListener("hashchange", ({ oldURL }) => {
  if (isPlantShown) {
    lastPlantView.address = new URL(oldURL).hash || href();
    plantScroll = scrollY;
  }
  isPlantShown = !currentRoute().path.length;
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  show();
  scrollTo(0, (location.hash || href()) === lastPlantView.address ? plantScroll : 0);
  main.focus({ preventScroll: true });
});
// Other views stay as they are, so that signing in keeps what has been typed.
session.addEventListener("change", () => {
  if (currentRoute().path[0] === "admin") show();
});
onPlantUpdate(undefined, () => {
  if (stage() === shownStage) return;
  show();
  if (shownStage === "open") prefetch();
});
