// All that the page shows. Whoever changes it calls changed(), and every view is drawn again.

import { Network } from "./network.js";

export const MOST_EVENTS = 200;
export const SESSIONS_AT_A_TIME = 200;

export const state = {
  connection: "connecting", // then live, gone, or locked while a token is wanted
  trouble: "", // why it is gone or locked
  heardAt: null,
  network: new Network(),
  algorithms: [],
  sessions: new Map(),
  sessionsWanted: SESSIONS_AT_A_TIME,
  moreSessions: false,
  flowedAt: new Map(), // when each session's counters last rose
  events: [], // newest first
  groups: [], // that lack a session
  trace: null, // the last one asked for, with its answer once that has come

  chosen: null, // the id of the session on the map
  move: null, // how its forest has just changed
  selected: null, // the key of the switch, link or host in the inspector
  cursor: null, // the key of the one that the keyboard is on
  editor: null,
  comparison: null,
  dialog: null, // "keys" or "delete"
  filter: "",
  showDetours: true,

  busy: new Set(), // the parts of the page that wait for the controller
  errors: new Map(), // and what it last refused each of them
};

export const chosenSession = () => state.sessions.get(state.chosen);

let draw = null;
let due = false;

export function drawWith(action) {
  draw = action;
  changed();
}

export function changed(changes = {}) {
  Object.assign(state, changes);
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    draw();
  });
}

/** Do something once the changes so far are on the page. */
export const afterDrawing = (action) => queueMicrotask(action);

export const focusOn = (selector) => afterDrawing(() => document.querySelector(selector)?.focus());

export function choose(id) {
  state.errors.clear();
  history.replaceState(null, "", id ? `#${id}` : location.pathname);
  changed({ chosen: id, move: null, editor: null, selected: null, comparison: null, dialog: null });
}

export function select(key) {
  state.errors.delete("inspector");
  changed({ selected: key, cursor: key ?? state.cursor });
}
