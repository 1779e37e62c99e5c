// What surrounds the map: the header, the notices and controls over it, and two small dialogs.

import { useToken } from "./api.js";
import { h } from "./dom.js";
import { branchesOf, describeMember, locatedMembers } from "./forest.js";
import { clock, counted, hostName, readable } from "./format.js";
import { refresh } from "./live.js";
import { fit, goTo, redraw, shownPlan, zoomIn, zoomOut } from "./map.js";
import { isBarePort } from "./network.js";
import { describe } from "./scene.js";
import { changed, state } from "./state.js";
import { forGood } from "./storage.js";
import * as ui from "./widgets.js";

const CONNECTIONS = {
  connecting: ["Connecting", "plain"],
  live: ["Live", "good"],
  gone: ["Offline", "bad"],
  locked: ["Locked", "warn"],
};

export function header() {
  const { switches, links, hosts } = state.network;
  const tally = (items, thing) => {
    const down = items.filter((item) => !item.up).length;
    return h("li", counted(items.length - down, thing), down > 0 && ui.pill(`${down} down`, "bad"));
  };
  const seen = hosts.filter((host) => !isBarePort(host));
  return [
    h("h1", h("img", { src: "dashboard/icon.svg", alt: "", width: 26, height: 26 }), "Treecast"),
    h("span", { id: "connection", role: "status" }, ui.pill(...CONNECTIONS[state.connection])),
    h("ul.tallies", tally(switches, "switch"), tally(links, "link"), tally(seen, "host")),
    finder(),
    ui.iconButton("keys", "Keys", () => changed({ dialog: "keys" })),
    ui.iconButton("theme", "Switch between light and dark", switchTheme),
  ];
}

function finder() {
  const find = ({ elements: { wanted } }) => {
    const item = state.network.host(hostName(wanted.value)) ?? state.network.find(wanted.value);
    wanted.setCustomValidity(item ? "" : "No switch, link or host has that name.");
    if (!wanted.reportValidity()) return;
    wanted.value = "";
    goTo(item.key);
  };
  const input = h("input", {
    id: "find",
    name: "wanted",
    type: "search",
    autocomplete: "off",
    placeholder: "Find s3, s3-s4 or 10.0.0.7",
    "aria-label": "Find a switch, link or host",
    oninput: (event) => event.target.setCustomValidity(""),
  });
  return ui.form({ role: "search" }, find, input);
}

export function applyTheme(theme = forGood.get("theme")) {
  document.documentElement.style.colorScheme = theme ?? "";
}

/** Going back to the system's own theme also goes back to following it. */
function switchTheme() {
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  const theme = document.documentElement.style.colorScheme === other ? null : other;
  forGood.set("theme", theme);
  applyTheme(theme);
}

export function mapControls() {
  const hasMap = state.network.switches.length > 0;
  return [
    notice(),
    !hasMap && emptyMap(),
    h("p.readout", { role: "status" }, readout()),
    hasMap && legend(shownPlan()),
    hasMap &&
      h(
        "div.tools",
        ui.iconButton("plus", "Zoom in", zoomIn),
        ui.iconButton("minus", "Zoom out", zoomOut),
        ui.iconButton("fit", "Fit the network", fit),
        ui.iconButton("arrange", "Lay the network out anew", redraw),
      ),
  ];
}

function notice() {
  const { connection, trouble, heardAt, editor, move } = state;
  if (connection === "gone") {
    const age = heardAt ? ` This is the network as of ${clock(heardAt)}.` : "";
    return h("p.notice.bad", { key: "gone", role: "alert" }, `${trouble}.${age} Trying again…`);
  }
  if (editor) return h("p.notice", { key: "editor" }, "Preview: this route is not installed");
  return move && h("p.notice.moved", { key: move.at }, move.text);
}

function emptyMap() {
  if (state.connection !== "live") return null;
  return h(
    "div.empty",
    h("h2", "No switch has connected"),
    h("p", "Point OpenFlow 1.3 switches at this controller. With Open vSwitch and the usual port:"),
    h("code", `ovs-vsctl set-controller BRIDGE tcp:${location.hostname}:6653`),
    h("p", "Or try an emulated network, which brings its own controller:"),
    h("code", "treecast lab --stream"),
  );
}

/** Say what the keyboard is on, and its part in the forest. */
function readout() {
  const item = state.network.items.get(state.cursor);
  const plan = shownPlan();
  if (!item) return "";
  const member = plan && locatedMembers(plan, state.network).find(({ host }) => host === item);
  const branch = plan && branchesOf(plan).find(({ id }) => id === item.key);
  if (member) return describeMember(member);
  return describe(item) + (branch ? `, carries the stream of ${readable(branch.source)}` : "");
}

function legend(plan) {
  const member = (label, mark) => h("li", ui.swatch({ colour: "of-source-0", ...mark }), label);
  const line = (label, kind) => h("li", h("span.sample", { class: kind }), label);
  const { links } = state.network;
  return h(
    "ul.legend",
    { "aria-label": "Legend" },
    plan?.origin && member("origin", { role: "origin", colour: "of-origin" }),
    plan && [member("source", { role: "source" }), member("destination", { role: "destination" })],
    plan?.failover && state.showDetours && line("detour", "detour"),
    plan?.backup && member("second copy", { role: "destination", colour: "of-backup" }),
    line("load, Mbit/s", "load"),
    links.some((link) => link.drained) && line("drained", "drained"),
    links.some((link) => !link.up) && line("down", "down"),
  );
}

export function tokenDialog() {
  const unlock = ({ elements: { token } }) => {
    useToken(token.value.trim());
    changed({ trouble: "" });
    refresh();
  };
  const input = h("input", {
    name: "token",
    type: "password",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
    title: "Printable ASCII characters, without spaces",
    autocomplete: "current-password",
  });
  return ui.dialog(
    "unlock",
    "This controller needs its token",
    null,
    ui.form(
      { class: "stack" },
      unlock,
      ui.hint("It is TREECAST_TOKEN, or the read token. Only this tab keeps it, until it closes."),
      ui.field("Token", input),
      ui.problem(state.trouble && { message: state.trouble }),
      h("div.actions", h("button.primary", "Unlock")),
    ),
  );
}

const KEYS = [
  ["/", "Find a switch, link or host"],
  ["M", "Go to the map"],
  ["C", "Create a session"],
  ["Esc", "Close the inspector"],
  ["?", "Show these keys"],
];
const MAP_KEYS = [
  ["Arrows", "Move between switches"],
  ["N, Shift N", "Step through the switch's hosts and links"],
  ["Enter", "Inspect; in a draft, add or remove the host"],
  ["Shift arrows", "Pan"],
  ["+  −  0", "Zoom in, zoom out, fit"],
];

export function keysDialog() {
  return ui.dialog(
    "keys",
    "Keys",
    () => changed({ dialog: null }),
    ui.section("Outside a field", ui.facts(KEYS)),
    ui.section("On the map", ui.facts(MAP_KEYS)),
  );
}
