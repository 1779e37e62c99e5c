// The selected switch, link or host, and the overview for when there is nothing else to show.

import { request } from "./api.js";
import { h } from "./dom.js";
import { addMember, openEditor, toggleMember } from "./editor.js";
import { describeMember, locatedMembers } from "./forest.js";
import {
  counted,
  fromField,
  linkName,
  number,
  rate,
  sentence,
  sessionTitle,
  switchName,
  toField,
} from "./format.js";
import { changeMember, reloadTopology, write } from "./live.js";
import { goTo, shownPlan } from "./map.js";
import { isBarePort, loadOf, titleOf } from "./network.js";
import { chosenSession, focusOn, select, state } from "./state.js";
import { traceSection } from "./trace.js";
import * as ui from "./widgets.js";

const MOST_IN_OVERVIEW = 10;
const LINK_VALUES = {
  cost: ["Cost", 1],
  capacity_mbps: ["Capacity, Mbit/s", 1],
  delay_ms: ["Delay, ms", 1],
  jitter_ms: ["Jitter, ms", 1],
  loss: ["Loss, %", 100],
};

export function closeInspector() {
  select(null);
  focusOn("#map");
}

export function inspector(item) {
  const details = { switch: switchDetails, link: linkDetails, host: hostDetails }[item.kind];
  return ui.panel(
    "inspector",
    titleOf(item),
    [statePill(item), ui.iconButton("close", "Close the inspector", closeInspector)],
    h(
      "div.stack",
      { key: item.key },
      item.up || item.kind === "host" ? details(item) : lostDetails(item),
    ),
    ui.problem(state.errors.get("inspector")),
  );
}

function statePill(item) {
  if (!item.up) return ui.pill("down", "bad");
  return item.drained ? ui.pill("drained", "warn") : ui.pill("up", "good");
}

const jump = (key, label) => ui.button(label, () => goTo(key), { class: "link" });

function lostDetails(item) {
  const forget = () =>
    write("inspector", () => request("DELETE", ["topology", "down"]).then(reloadTopology));
  return [
    ui.hint(`The controller no longer sees this ${item.kind}. It stays on the map until it returns.`),
    h("div.actions", ui.button("Forget all that is down", forget)),
  ];
}

function switchDetails({ dpid, ports, groups, failover_groups, meters }) {
  const attached = state.network.attached.get(dpid);
  const isAt = (number) => (item) =>
    item.kind === "host"
      ? item.port === number
      : (item.src === dpid && item.src_port === number) ||
        (item.dst === dpid && item.dst_port === number);
  const row = ({ number, name, up }) =>
    h(
      "li",
      { key: number },
      h("span.port", String(number)),
      h(
        "span.name",
        attached.filter(isAt(number)).map((item) => jump(item.key, titleOf(item))),
      ),
      h("span.note", name),
      !up && ui.pill("down", "bad"),
    );
  const abilities = [groups && "groups", failover_groups && "fast failover", meters && "meters"];
  return [
    ui.facts([
      ["Dpid", dpid],
      ["Supports", abilities.filter(Boolean).join(", ") || "plain outputs only"],
    ]),
    ui.section("Ports", h("ul.rows", ports.map(row))),
  ];
}

function linkDetails(link) {
  const change = (body) => write("inspector", () => request("PATCH", ["links", link.id], { body }));
  const direction = (way, from, to) => {
    const [mbps, reserved] = [link.load_mbps[way], link.reserved_mbps[way]];
    const { share, level } = loadOf({ ...link, load_mbps: { forward: mbps, backward: 0 } });
    const text = rate(mbps) + (reserved ? `, ${rate(reserved)} reserved` : "");
    return [
      `${switchName(from)} → ${switchName(to)}`,
      [text, share !== null && ui.meter(share, level)],
    ];
  };
  const detour = shownPlan()?.failover?.detours.find((each) => each.link.id === link.id);
  const end = (dpid, port) => jump(dpid, `${switchName(dpid)}:${port}`);
  return [
    ui.facts([
      ["Ends", [end(link.src, link.src_port), end(link.dst, link.dst_port)]],
      direction("forward", link.src, link.dst),
      direction("backward", link.dst, link.src),
      ["Used by", counted(link.sessions, "session")],
      ["Detour", detour?.path.map(({ id, src, dst }) => jump(id, linkName(src, dst)))],
    ]),
    ui.form(
      { class: "stack" },
      (form) => change(typedValues(form)),
      h(
        "div.grid.three",
        Object.keys(LINK_VALUES).map((name) => valueField(link, name)),
      ),
      ui.hint("An empty field uses the measured or default value that it shows."),
      h(
        "div.actions",
        ui.button(link.drained ? "Undrain" : "Drain", () => change({ drained: !link.drained }), {
          title: "A drained link carries no sessions. They move off it without losing a packet.",
        }),
        h("button", "Set values"),
      ),
    ),
  ];
}

function valueField(link, name) {
  const [label, scale] = LINK_VALUES[name];
  const isSet = link.set.includes(name);
  const value = isSet ? toField(link[name], scale) : "";
  const placeholder = isSet ? "" : link[name] === null ? "unknown" : number(link[name] * scale);
  return ui.field(
    label,
    h("input", { ...ui.NUMBER, name, value, placeholder, "data-saved": value }),
  );
}

function typedValues(form) {
  const edited = [...form.querySelectorAll("input")].filter(
    (input) => input.value !== input.dataset.saved,
  );
  return Object.fromEntries(
    edited.map(({ name, value }) => [name, fromField(value, LINK_VALUES[name][1])]),
  );
}

function hostDetails(host) {
  const plan = shownPlan();
  const member = plan && locatedMembers(plan, state.network).find((each) => each.host === host);
  return [
    isBarePort(host) &&
      ui.hint("No host has spoken on this port yet. A session can name the port itself."),
    ui.facts([
      ["MAC", host.mac],
      ["IPv6", host.ipv6?.join(", ")],
      ["VLAN", host.vlan],
      ["Port", jump(host.dpid, `${switchName(host.dpid)}:${host.port}`)],
      ["Role", member && sentence(describeMember(member))],
    ]),
    h("div.actions", state.editor ? editorActions(host, member) : sessionActions(host, member)),
    !state.editor && traceSection(host, member),
  ];
}

function editorActions(host, member) {
  return ui.button(member ? "Remove from the draft" : "Add to the draft", () => toggleMember(host));
}

function sessionActions(host, member) {
  const session = chosenSession();
  const action = (label, method, role, name) =>
    ui.button(label, () => changeMember("inspector", method, session, role, name), {
      title: sessionTitle(session),
    });
  const start = () => {
    openEditor();
    addMember(host.name);
  };
  const role = `${member?.role}s`;
  return [
    session?.[role]?.includes(member.name) && action("Leave", "DELETE", role, member.name),
    session && !member && action("Join", "PUT", "destinations", host.name),
    session && !member && action("Add source", "PUT", "sources", host.name),
    ui.button("New session", start, { title: "With this host as its source" }),
  ];
}

export function overview() {
  const { links, items } = state.network;
  const loaded = links.map((link) => ({ link, ...loadOf(link) })).filter(({ mbps }) => mbps);
  loaded.sort((a, b) => b.share - a.share || b.mbps - a.mbps);
  const loadRow = ({ link, mbps, share, level }) =>
    h(
      "li",
      { key: link.key },
      h("span.name", jump(link.key, link.label)),
      h("span.note", rate(mbps)),
      ui.meter(share, level),
    );
  const troubled = [...items.values()].filter((item) => !item.up || item.drained);
  const troubleRow = (item) =>
    h("li", { key: item.key }, h("span.name", jump(item.key, titleOf(item))), statePill(item));
  const list = (entries, row, none) => {
    const unlisted = entries.length - MOST_IN_OVERVIEW;
    if (!entries.length) return ui.hint(none);
    return [
      h("ul.rows", entries.slice(0, MOST_IN_OVERVIEW).map(row)),
      unlisted > 0 && ui.hint(`And ${unlisted} more.`),
    ];
  };
  return ui.panel(
    "overview",
    "Network",
    null,
    ui.hint("Choose a session to see its forest. Click a switch, a link or a host to inspect it."),
    ui.section("Busiest links", list(loaded, loadRow, "No link carries traffic.")),
    ui.section("Down or drained", list(troubled, troubleRow, "Nothing is.")),
  );
}
