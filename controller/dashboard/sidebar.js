// The list of sessions, and the activity feed.

import { request } from "./api.js";
import { h, memo } from "./dom.js";
import { edit, openEditor } from "./editor.js";
import { clock, counted, sentence, sessionTitle } from "./format.js";
import { reloadSessions, takeSession, write } from "./live.js";
import { goTo } from "./map.js";
import { SESSIONS_AT_A_TIME, changed, choose, state } from "./state.js";
import * as ui from "./widgets.js";

const MOST_GROUPS = 20;
const FEW = 6; // sessions, which need no filter

export function sessionList() {
  const all = [...state.sessions.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
  const shown = all.filter(matchesFilter);
  const create = () => openEditor();
  return [
    h(
      "div.heading",
      h("h2", "Sessions", h("span.note", `${all.length}${state.moreSessions ? "+" : ""}`)),
      ui.button([ui.icon("plus"), "New"], create, {
        class: "primary",
        "aria-label": "New session",
      }),
    ),
    (all.length > FEW || state.filter) && filterField(),
    h(
      "div.scroll",
      h("ul", { onkeydown: stepThrough }, shown.map(sessionRow)),
      state.heardAt &&
        !all.length &&
        ui.hint("No sessions yet. Press New, then click a source and its destinations."),
      all.length > 0 && !shown.length && ui.hint("No session that is loaded matches."),
      state.moreSessions && ui.button("Load more", loadMore),
      state.groups.length > 0 && groupList(),
    ),
  ];
}

function groupList() {
  const row = (it) => {
    const counts = `${counted(it.uncarried.length, "sender")}, ${counted(it.members.length, "member")}`;
    const props = { "aria-label": `Make a session of ${it.group}` };
    return h(
      "li",
      { key: `${it.group} ${it.vlan}` },
      h("span.name", it.group, it.vlan && ` in VLAN ${it.vlan}`, h("small", counts)),
      ui.button("Carry", () => carry(it), props),
    );
  };
  const unlisted = state.groups.length - MOST_GROUPS;
  return h(
    "div.groups",
    ui.section(
      "Without a session",
      h("ul.rows", state.groups.slice(0, MOST_GROUPS).map(row)),
      unlisted > 0 && ui.hint(`And ${unlisted} more: treecast groups lists them all.`),
      ui.problem(state.errors.get("groups")),
    ),
  );
}

/** Each sender has a stream of its own. With none, the user has to name one. */
function carry({ group, vlan, uncarried }) {
  if (!uncarried.length) {
    openEditor();
    edit({ group, vlan: vlan ?? "", igmp: true });
    return;
  }
  write("groups", async () => {
    for (const source of uncarried) {
      const body = { group, vlan, sources: [source], igmp: true };
      const session = await request("POST", ["sessions"], { body });
      takeSession(session);
      choose(session.id);
    }
    changed({ groups: state.groups.filter((it) => it.group !== group || it.vlan !== vlan) });
  });
}

function matchesFilter({ id, name, group, state: status, sources, destinations }) {
  const wanted = state.filter.trim().toLowerCase();
  if (!wanted) return true;
  return [id, name, group, status, ...sources, ...destinations].some((word) =>
    word?.toLowerCase().includes(wanted),
  );
}

function filterField() {
  return h("input", {
    type: "search",
    "aria-label": "Filter sessions",
    placeholder: "Name, group, host or state",
    value: state.filter,
    oninput: (event) => changed({ filter: event.target.value }),
  });
}

function loadMore() {
  changed({ sessionsWanted: state.sessionsWanted + SESSIONS_AT_A_TIME });
  reloadSessions();
}

/** The list is one stop for Tab, and the arrow keys move within it. */
function sessionRow(session, index, shown) {
  const isChosen = session.id === state.chosen;
  const isStop = isChosen || (index === 0 && !shown.some(({ id }) => id === state.chosen));
  const receivers = counted(session.destinations.length + session.members.length, "destination");
  const contents = [
    h("bdi.name", sessionTitle(session)),
    ui.statePill(session),
    h("small", session.name ? `${session.group} · ${receivers}` : receivers),
  ];
  const props = { class: "session", "aria-current": isChosen, tabindex: isStop ? 0 : -1 };
  return h(
    "li",
    { key: session.id },
    ui.button(contents, () => choose(session.id), props),
  );
}

function stepThrough(event) {
  const row = event.target.closest("li");
  const next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.firstChild.focus();
}

export const activity = memo((events) => [
  h("div.heading", h("h2", "Activity")),
  h(
    "div.scroll",
    { role: "log", "aria-label": "Events, newest first", tabindex: 0 },
    h("ol", events.map(eventRow)),
  ),
]);

function toneOf(kind) {
  if (kind.endsWith("-down")) return "bad";
  if (kind.endsWith("-degraded")) return "warn";
  return /-(up|moved|restored)$/.test(kind) ? "good" : "plain";
}

function eventRow({ id, at, kind, detail, name, session, link, switch: dpid, by }) {
  const [item, tone] = [link ?? dpid, toneOf(kind)];
  const show = () => (session ? state.sessions.has(session) && choose(session) : goTo(item));
  const words = [name && h("bdi.name", name), sentence(detail), by && h("bdi", `, by ${by}`)];
  return h(
    "li.event",
    { key: id, class: tone },
    item || session ? ui.button(words, show, { class: "text", tabindex: -1 }) : h("span", words),
    h("time", clock(at)),
  );
}
