// What surrounds every view: navigation, the alarm count, the state of the connection, and the user.

import { h, updateChildren } from "../base/dom.js";
import { formatTime, pluralize, formatDateTime } from "../base/format.js";
import { needsAcknowledgement, onPlantUpdate, plant } from "../base/plant.js";
import { href } from "../base/route.js";
import { session, signOut } from "../base/session.js";
import { button, notices, notify } from "./controls.js";
import { WORST_FIRST, alarmSeverity } from "./symbol.js";

const THEME_KEY = "hartgate.theme";
const SECTIONS = {
  "": "Plant",
  points: "Points",
  alarms: "Alarms",
  work: "Work",
  channels: "Channels",
  audit: "Audit trail",
  admin: "Administration",
};

function themeSwitch() {
  const { dataset } = document.documentElement;
  dataset.theme = localStorage.getItem(THEME_KEY) ?? "";
  function onclick() {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const next = (dataset.theme || system) === "dark" ? "light" : "dark";
    // Back at the system's choice, the page follows the system again.
    dataset.theme = next === system ? "" : next;
    localStorage.setItem(THEME_KEY, dataset.theme);
  }
  return h("button", {
    class: "theme",
    "aria-label": "Switch between light and dark",
    title: "Light or dark",
    onclick,
  });
}

function userControls() {
  const name = h("a", { class: "who", href: href("admin") });
  const toggle = button("Sign in", {}, () => {
    if (session.name) return signOut();
    return import("./sign-in.js").then(
      ({ signInDialog }) => signInDialog(),
      () => notify("The form could not be loaded from the gateway. Reload the page."),
    );
  });
  const update = () => {
    updateChildren(name, session.name && [h("b", "", session.name), " "], session.role !== "none" && session.role);
    name.hidden = !name.textContent;
    toggle.textContent = session.name ? "Sign out" : "Sign in";
  };
  update();
  session.addEventListener("change", update);
  const expired = () => notify("Your session has ended. Sign in again.");
  session.addEventListener("expired", expired);
  if (session.expired) expired();
  return [name, toggle];
}

/** Builds the page around `main`, and returns a function that highlights the current section and sets the title.
 * @param {HTMLElement} main */
export function appShell(main) {
  const count = h("span");
  const link = h("span", "link");
  const banner = h("div", { class: "banner", role: "alert" });
  const links = Object.entries(SECTIONS).map(([name, title]) =>
    h("a", { href: href(name) }, title, name === "alarms" && count),
  );
  const brand = h("span", "brand", h("img", { src: "icon.svg", alt: "", width: 24, height: 24 }), "hartgate");
  const bar = h(
    "div",
    "bar",
    brand,
    h("nav", { "aria-label": "Sections" }, links),
    h("div", "tools", link, userControls(), themeSwitch()),
  );
  const skip = h("button", { class: "skip", onclick: () => main.focus() }, "Skip to the content");
  document.body.append(h("header", "top", skip, bar, banner), main, notices);

  function update() {
    const waiting = [...plant.alarms.values()].filter(needsAcknowledgement);
    const worst = WORST_FIRST.find((health) => waiting.some((alarm) => alarmSeverity(alarm) === health));
    updateChildren(
      count,
      worst &&
        h(
          "span",
          { class: `count ${worst}`, title: `${pluralize(waiting.length, "alarm")} to acknowledge` },
          waiting.length,
        ),
    );
    document.body.dataset.link = plant.link;
    updateChildren(
      link,
      plant.link === "live"
        ? ["Live ", h("time", "", formatTime(plant.time))]
        : session.role === "none"
          ? null
          : "Not live",
    );
    const since =
      plant.time > 0 && `Nothing on this page is live: it shows the plant as it was at ${formatDateTime(plant.time)}. `;
    updateChildren(
      banner,
      plant.link === "lost" && [h("b", "", "No connection to the gateway. "), since, "Trying again…"],
    );
    document.title = [main.querySelector("h1")?.textContent, "hartgate"].filter(Boolean).join(" · ");
  }
  onPlantUpdate(undefined, update);
  return (/** @type {string} */ section) => {
    for (const link of links) link.ariaCurrent = link.hash === href(section) ? "page" : null;
    update();
  };
}
