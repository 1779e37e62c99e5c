// Keeps the state in step with the controller, and sends it the user's changes.

import { ApiError, hasToken, listSessions, request } from "./api.js";
import { ms, sentence, sessionTitle } from "./format.js";
import { branchesOf } from "./forest.js";
import { Network, eventsBetween } from "./network.js";
import { changed, choose, report, state } from "./state.js";

const PAUSE_MS = 600;
const HIDDEN_PAUSE_MS = 5000;
const PAUSE_PER_LINK_MS = 0.4; // in the answers, so that a large network's controller has peace
const MOVE_SHOWN_MS = 8000;

let writes = 0; // an answer that was asked for before the last write may be stale
let wake = () => {};

export const refresh = () => wake();

export async function follow() {
  document.addEventListener("visibilitychange", refresh);
  for (;;) {
    const writesBefore = writes;
    await poll().catch(lose);
    if (writes !== writesBefore) continue;
    await new Promise((resolve) => {
      wake = resolve;
      if (state.connection !== "locked") setTimeout(resolve, pause());
    });
  }
}

function pause() {
  let links = state.network.links.length;
  for (const { forest } of state.sessions.values()) links += forest.links.length;
  return Math.max(document.hidden ? HIDDEN_PAUSE_MS : PAUSE_MS, links * PAUSE_PER_LINK_MS);
}

async function poll() {
  const writesBefore = writes;
  const topology = await request("GET", ["topology"]);
  const { sessions, more } = await listSessions(state.sessionsWanted);
  const { chosen } = state;
  if (more && chosen && !sessions.some(({ id }) => id === chosen)) {
    sessions.push(
      ...(await request("GET", ["sessions", chosen]).then((one) => [one], noneIfMissing)),
    );
  }
  if (state.connection !== "live") changed(await request("GET", ["algorithms"]));
  if (writes !== writesBefore) return;

  takeTopology(topology);
  takeSessions(sessions, more);
  changed({ connection: "live", heardAt: Date.now() });
}

function noneIfMissing(error) {
  if (error.status === 404) return [];
  throw error;
}

function lose(error) {
  if (!(error instanceof ApiError)) reportError(error);
  if (error.status === 401) {
    changed({
      connection: "locked",
      trouble: hasToken() ? "The controller refused that token." : "",
    });
    return;
  }
  if (state.connection === "live") report({ tone: "bad", text: "Lost the controller" });
  changed({ connection: "gone", trouble: sentence(error.message) });
}

function takeTopology(topology) {
  const continues = state.connection === "live"; // after a break, it may be another network
  const network = (continues ? state.network : new Network()).updated(topology);
  if (continues) eventsBetween(state.network, network).forEach(report);
  else report({ tone: "good", text: "Connected to the controller" });
  changed({ network });
}

function takeSessions(sessions, more) {
  const hadNone = !state.sessions.size;
  const ids = new Set(sessions.map(({ id }) => id));
  const lastListed = more ? (sessions[state.sessionsWanted - 1] ?? sessions.at(-1)).id : null;
  for (const { id } of state.sessions.values()) {
    if (!ids.has(id)) dropSession(id, more && id > lastListed);
  }
  const isNews = state.connection === "live" && !state.moreSessions;
  for (const session of sessions) takeSession(session, isNews);
  if (state.chosen && !ids.has(state.chosen) && !more) unchoose();
  if (hadNone && sessions.length && !state.chosen && !state.editor) choose(sessions[0].id);
  changed({ moreSessions: more });
}

export function dropSession(id, quietly = false) {
  const session = state.sessions.get(id);
  if (session && !quietly)
    report({ tone: "plain", subject: sessionTitle(session), text: "Deleted" });
  state.sessions.delete(id);
  state.flowedAt.delete(id);
  if (state.chosen === id) unchoose();
}

/** The chosen session is gone. The editor of a new one is no worse for that. */
function unchoose() {
  const { editor, comparison, selected } = state;
  choose(null);
  changed(editor?.session ? { selected } : { editor, comparison, selected });
}

export function takeSession(session, isNews = true) {
  const old = state.sessions.get(session.id);
  state.sessions.set(session.id, session);
  if (session.counters.packets > old?.counters.packets) state.flowedAt.set(session.id, Date.now());
  if (!old && !isNews) return;

  const about = { subject: sessionTitle(session), session: session.id };
  const change = session.last_change;
  if (change && change.at !== old?.last_change?.at) {
    const move = old && moveBetween(old, session);
    const repaired = move?.added.size && move.removed.length;
    const text = repaired
      ? `${sentence(change.cause)}: rerouted in ${ms(change.took_ms)}`
      : `${sentence(change.cause)} (${ms(change.took_ms)})`;
    report({ ...about, text, tone: repaired ? "good" : "plain" });
    if (move && session.id === state.chosen) showMove({ ...move, text, at: change.at });
  }
  if (old && old.state !== session.state) {
    const tone = session.state === "active" ? "good" : "warn";
    report({ ...about, tone, text: `Now ${session.state}` });
  }
}

function moveBetween(old, session) {
  const [before, after] = [old, session].map(
    (each) => new Map(branchesOf(each).map((b) => [b.key, b])),
  );
  return {
    added: new Set([...after.keys()].filter((key) => !before.has(key))),
    removed: [...before.values()].filter(({ key }) => !after.has(key)),
  };
}

function showMove(move) {
  changed({ move });
  setTimeout(() => state.move === move && changed({ move: null }), MOVE_SHOWN_MS);
}

/** Send a change on behalf of one part of the page, which shows the refusal if one comes. */
export async function write(part, send) {
  if (state.busy.has(part)) return false;
  state.busy.add(part);
  state.errors.delete(part);
  changed();
  try {
    await send();
    return true;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    state.errors.set(part, error);
    return false;
  } finally {
    state.busy.delete(part);
    writes++;
    changed();
    refresh();
  }
}

/** Add a host to the session's "sources" or "destinations" with PUT, or remove it with DELETE. */
export function changeMember(part, method, session, role, host) {
  const path = ["sessions", session.id, role, host];
  return write(part, async () => takeSession(await request(method, path)));
}
