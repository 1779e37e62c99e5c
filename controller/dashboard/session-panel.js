// The chosen session: its route, members and counters, and what can be done to it.

import { request } from "./api.js";
import { h } from "./dom.js";
import { openEditor } from "./editor.js";
import { membersOf, stripeColour } from "./forest.js";
import {
  METRICS,
  bytes,
  clock,
  counted,
  linkName,
  ms,
  number,
  percent,
  rate,
  readable,
  sentence,
  sessionTitle,
} from "./format.js";
import { changeMember, dropSession, takeSession, write } from "./live.js";
import { goTo, isFlowing } from "./map.js";
import { changed, choose, state } from "./state.js";
import * as ui from "./widgets.js";

export function sessionPanel(session) {
  const members = membersOf(session);
  const path = ["sessions", session.id];
  const reroute = () =>
    write("session", async () => takeSession(await request("PATCH", path, { body: {} })));
  return ui.panel(
    "session",
    sessionTitle(session),
    [ui.statePill(session), ui.iconButton("close", "Hide this session", () => choose(null))],
    session.state === "pending" &&
      ui.hint("Its switches have not connected since the controller started."),
    ui.forestFigures(session.forest),
    summary(session),
    senders(
      session,
      members.filter(({ role }) => role !== "destination"),
    ),
    receivers(
      session,
      members.filter(({ role }) => role === "destination"),
    ),
    bounds(session),
    session.stripes.length > 1 && stripes(session),
    session.failover && protection(session.failover),
    session.redundancy && secondCopy(session),
    h(
      "div.footer",
      ui.problem(state.errors.get("session")),
      h(
        "div.actions",
        ui.button("Edit", () => openEditor(session)),
        ui.button("Reroute", reroute, {
          title: "Find the best forest for the network as it is now",
        }),
        ui.button("Delete", () => changed({ dialog: "delete" }), { class: "danger" }),
      ),
    ),
  );
}

function summary(session) {
  const { counters, last_change: change, feed } = session;
  const traffic = `${counted(counters.packets, "packet")}, ${bytes(counters.bytes)}`;
  return ui.facts([
    [
      "Group",
      [session.group, session.igmp && ui.pill("IGMP"), session.automatic && ui.pill("automatic")],
    ],
    ["VLAN", session.vlan],
    ["Id", session.id],
    ["Algorithm", session.algorithm],
    ["Reserved", session.bandwidth_mbps && rate(session.bandwidth_mbps)],
    ["Feed", feed && `${counted(feed.links.length, "link")}, cost ${number(feed.cost)}`],
    ["Traffic", [traffic, isFlowing(session) && ui.pill("flowing", "good")]],
    [
      "Last change",
      change && [
        sentence(change.cause),
        h("small", `${clock(change.at)}, in ${ms(change.took_ms)}`),
      ],
    ],
  ]);
}

const leave = (session, role, name) => () => changeMember("session", "DELETE", session, role, name);

function senders(session, members) {
  const served = session.stripes.flatMap(({ forest }) => Object.entries(forest.source_of));
  const fed = (name) => new Set(served.filter(([, by]) => by === name).map(([host]) => host)).size;
  const note = ({ role, name, active }) => {
    if (role === "origin") return "origin";
    if (session.silent_sources.includes(name)) return "silent";
    return active ? `feeds ${fed(name)}` : "standing by";
  };
  const removal = ({ role, name }) =>
    role === "source" && session.sources.length > 1 && leave(session, "sources", name);
  return ui.section("Sources", ui.memberList(members, note, removal));
}

function receivers(session, members) {
  const byIgmp = new Set(session.members);
  const unreachable = members.filter(({ fault }) => fault);
  const note = ({ name, source }) =>
    [byIgmp.has(name) && "IGMP", source ? `from ${readable(source)}` : "unreachable"]
      .filter(Boolean)
      .join(", ");
  const removal = ({ name }) => !byIgmp.has(name) && leave(session, "destinations", name);
  const join = (name, role) => changeMember("session", "PUT", session, role, name);
  return ui.section(
    [
      "Destinations",
      h("span.note", `${members.length - unreachable.length} of ${members.length} served`),
    ],
    ui.memberList([...unreachable, ...members.filter(({ fault }) => !fault)], note, removal),
    ui.hostForm(
      join,
      h("button", { value: "destinations" }, "Join"),
      h("button", { value: "sources" }, "Add source"),
    ),
  );
}

function bounds(session) {
  const rows = (limits, values, scope) =>
    Object.entries(limits).map(([metric, bound]) => {
      const { label, show } = METRICS[metric];
      const share = values[metric] / bound || 0;
      const text = `${show(values[metric])} of ${show(bound)}`;
      return [`${scope} ${label.toLowerCase()}`, [text, ui.meter(share, share > 1 && "full")]];
    });
  const all = [
    ...rows(session.path_bounds, session.forest.worst_path, "Path"),
    ...rows(session.tree_bounds, session.forest.totals, "Forest"),
  ];
  return all.length > 0 && ui.section("Bounds", ui.facts(all));
}

function stripes(session) {
  const row = ({ group, share, rate_mbps, forest }, i) =>
    h(
      "li",
      { key: group },
      ui.swatch({ role: "destination", colour: stripeColour(i) }),
      h("span.name", { title: counted(forest.links.length, "link") }, group),
      h("span.note", percent(share) + (rate_mbps ? `, ${rate(rate_mbps)}` : "")),
    );
  return ui.section("Stripes", h("ul.rows", session.stripes.map(row)));
}

function secondCopy({ backup, backup_group, redundancy }) {
  const shared = Object.entries(redundancy.destinations).map(([name, it]) => {
    const parts = readable([...it.shared_switches, ...it.shared_links].join(", "));
    return [readable(name), it.copies < 2 ? "gets one copy" : parts && `both cross ${parts}`];
  });
  return ui.section(
    ["Second copy", redundancy.disjoint ? ui.pill("disjoint", "good") : ui.pill("shared", "warn")],
    ui.facts([
      ["Address", backup_group],
      ["Forest", `${counted(backup.links.length, "link")}, cost ${number(backup.cost)}`],
      ["Largest skew", ms(redundancy.skew_ms)],
      ...shared,
    ]),
  );
}

function protection({ detours, unprotected }) {
  const names = (links) =>
    links.length > 0 &&
    links.map(({ id, src, dst }) =>
      ui.button(linkName(src, dst), () => goTo(id), { class: "link" }),
    );
  const lacking = (quality) => detours.filter((it) => !it[quality]).map(({ link }) => link);
  const share = `${detours.length} of ${counted(detours.length + unprotected.length, "link")}`;
  return ui.section(
    ["Protection", h("span.note", share)],
    ui.facts([
      ["No detour", names(unprotected)],
      ["Detour breaks a bound", names(lacking("keeps_bounds"))],
      ["Detour lacks bandwidth", names(lacking("fits"))],
    ]),
    ui.checkbox("Show detours", state.showDetours, (showDetours) => changed({ showDetours })),
  );
}

export function deleteDialog(session) {
  const remove = (event) => {
    ui.closeDialog(event);
    write("session", async () => {
      await request("DELETE", ["sessions", session.id]);
      dropSession(session.id);
    });
  };
  const served = Object.keys(session.forest.source_of).length;
  return ui.dialog(
    "delete",
    "Delete this session?",
    () => changed({ dialog: null }),
    h(
      "p",
      h("bdi", sessionTitle(session)),
      ` will stop reaching ${counted(served, "destination")}.`,
    ),
    h(
      "div.actions",
      ui.button("Keep it", ui.closeDialog, { autofocus: true }),
      ui.button("Delete", remove, { class: "primary danger" }),
    ),
  );
}
