// Keeps the state in step with the controller, and sends it the user's changes.

import { ApiError, followEvents, hasToken, listSessions, request } from "./api.js";
import { ms, sentence } from "./format.js";
import { branchesOf } from "./forest.js";
import { MOST_EVENTS, changed, choose, state } from "./state.js";

const PAUSE_MS = 600;
const HIDDEN_PAUSE_MS = 5000;
const GROUPS_PAUSE_MS = 2000;
const RESTS_PER_READ = 4; // a read that took long is not soon repeated, so the controller has peace
const FEW_SESSIONS = 10; // are read one by one
const MOVE_SHOWN_MS = 8000;

let writes = 0; // an answer that was asked for before the last write may be stale
let wake = () => {};
let woken = false;
const stale = { topology: false, list: false, sessions: new Set() }; // by the events' word
const notBefore = new Map(); // for each kind of read

export function refresh() {
  woken = true;
  wake();
}

export function reloadSessions() {
  stale.list = true;
  refresh();
}

export function reloadTopology() {
  stale.topology = true;
  refresh();
}

async function rest(milliseconds) {
  await new Promise((resolve) => {
    wake = resolve;
    if (woken) resolve();
    else if (milliseconds) setTimeout(resolve, milliseconds);
  });
  woken = false;
}

export async function follow() {
  document.addEventListener("visibilitychange", refresh);
  for (;;) {
    await connect().catch(lose);
    await rest(state.connection === "locked" ? null : PAUSE_MS);
  }
}

/** Read everything once. From then on, events say what to read again. */
async function connect() {
  const { events } = await request("GET", ["events"], { query: { limit: MOST_EVENTS } });
  changed(await request("GET", ["algorithms"]));
  await readTopology();
  await readSessions();
  changed({ events, connection: "live", heardAt: Date.now() });

  const stop = new AbortController();
  let broken = null;
  followEvents(events[0]?.id ?? 0, takeEvents, stop.signal).catch((error) => {
    broken = error;
    refresh();
  });
  try {
    while (!broken) {
      await catchUp();
      changed({ heardAt: Date.now() });
      await rest(document.hidden ? HIDDEN_PAUSE_MS : PAUSE_MS);
    }
    throw broken;
  } finally {
    stop.abort();
  }
}

function takeEvents(events) {
  for (const { kind, session } of events) {
    if (session) stale.sessions.add(session);
    else stale.topology = true;
    if (kind === "controller-started") stale.list = true;
  }
  changed({ events: [...events.reverse(), ...state.events].slice(0, MOST_EVENTS) });
  refresh();
}

/** Counters and loads change without an event, so those that are shown are asked for. */
async function catchUp() {
  if (stale.topology) await seldom(readTopology);
  if (stale.list || stale.sessions.size > FEW_SESSIONS) await seldom(readSessions);
  const few = stale.sessions.size > FEW_SESSIONS ? [] : stale.sessions;
  for (const id of new Set([...few, state.chosen].filter(Boolean))) await readSession(id);
  await seldom(readLoads);
  await seldom(readGroups, GROUPS_PAUSE_MS);
}

async function seldom(read, pause = 0) {
  const began = performance.now();
  if (began < notBefore.get(read)) return;
  await read();
  notBefore.set(read, began + Math.max(pause, RESTS_PER_READ * (performance.now() - began)));
}

async function readTopology() {
  stale.topology = false;
  const topology = await request("GET", ["topology"], { query: { down: true } });
  changed({ network: state.network.updated(topology) });
}

async function readLoads() {
  const { load_mbps } = await request("GET", ["loads"]);
  const selected = state.network.items.get(state.selected);
  const path = ["links", state.selected];
  const links = selected?.kind === "link" ? await listOf(request("GET", path)) : [];
  changed({ network: state.network.measured(load_mbps, links) });
}

async function readGroups() {
  changed(await request("GET", ["groups"], { query: { lacking: true } }));
}

async function readSessions() {
  const writesBefore = writes;
  stale.list = false;
  stale.sessions.clear();
  const { sessions, more } = await listSessions(state.sessionsWanted);
  const { chosen } = state;
  if (more && chosen && !sessions.some(({ id }) => id === chosen)) {
    sessions.push(...(await listOf(request("GET", ["sessions", chosen]))));
  }
  if (writes === writesBefore) takeSessions(sessions, more);
  else stale.list = true;
}

async function readSession(id) {
  const writesBefore = writes;
  stale.sessions.delete(id);
  const isListed = state.sessions.has(id) || id === state.chosen;
  if (!isListed && state.sessions.size >= state.sessionsWanted) {
    changed({ moreSessions: true });
    return;
  }
  const [session] = await listOf(request("GET", ["sessions", id]));
  if (writes !== writesBefore) stale.sessions.add(id);
  else if (!session) dropSession(id);
  else {
    if (!state.sessions.size && !state.chosen && !state.editor) choose(id);
    takeSession(session);
  }
  changed();
}

const listOf = (answer) => answer.then((one) => [one], noneIfMissing);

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
  changed({ connection: "gone", trouble: sentence(error.message) });
}

function takeSessions(sessions, more) {
  const hadNone = !state.sessions.size;
  const ids = new Set(sessions.map(({ id }) => id));
  for (const { id } of state.sessions.values()) if (!ids.has(id)) dropSession(id);
  sessions.forEach(takeSession);
  if (state.chosen && !ids.has(state.chosen) && !more) unchoose();
  if (hadNone && sessions.length && !state.chosen && !state.editor) choose(sessions[0].id);
  changed({ moreSessions: more });
}

export function dropSession(id) {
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

export function takeSession(session) {
  const old = state.sessions.get(session.id);
  state.sessions.set(session.id, session);
  if (session.counters.packets > old?.counters.packets) state.flowedAt.set(session.id, Date.now());

  const change = session.last_change;
  if (old && change && change.at !== old.last_change?.at && session.id === state.chosen) {
    const move = moveBetween(old, session);
    const verb = move.added.size && move.removed.length ? "rerouted" : "done";
    const text = `${sentence(change.cause)}: ${verb} in ${ms(change.took_ms)}`;
    showMove({ ...move, text, at: change.at });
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
