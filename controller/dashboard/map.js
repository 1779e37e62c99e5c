// The map: what it shows, and what the mouse and the keyboard do on it.

import { patch } from "./dom.js";
import { editedPlan, toggleMember } from "./editor.js";
import { distance } from "./geometry.js";
import { layoutOf, moveSwitch, rearrange, remember } from "./layout.js";
import { scene } from "./scene.js";
import { changed, chosenSession, focusOn, select, state } from "./state.js";
import { Viewport } from "./viewport.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PAN_STEP = 80;
const ZOOM_STEP = 1.4;
const READABLE_SCALE = 0.65;

const svg = document.getElementById("map");
const world = document.getElementById("world");
const viewport = new Viewport(svg, world, {
  click: activate,
  drag(dpid, point) {
    moveSwitch(dpid, point);
    changed();
  },
  drop: remember,
});

const layout = () => layoutOf(state.network);
let fittedTo = null;
let home = null; // the switch whose hosts and links the keyboard steps through

export const shownPlan = () => (state.editor ? editedPlan() : chosenSession());

/** Tell whether packets enter a session. The more switches, the rarer the controller counts. */
export function isFlowing({ id }) {
  const timeout = Math.max(4000, state.network.switches.length * 30);
  return state.connection === "live" && state.heardAt - state.flowedAt.get(id) < timeout;
}

export function drawMap() {
  const { network, selected, cursor, showDetours } = state;
  const plan = shownPlan();
  const move = state.editor ? null : state.move;
  const view = { plan, move, selected, cursor, showDetours, flowing: plan && isFlowing(plan) };
  patch(world, scene(network, layout(), view));
  svg.classList.toggle("editing", Boolean(state.editor));
  const drawing = `${layout().drawnAt} ${network.switches.length > 0}`;
  if (drawing !== fittedTo) fit();
  fittedTo = drawing;
}

export const fit = () => viewport.fit(layout().bounds);
export const zoomIn = () => viewport.zoom(ZOOM_STEP);
export const zoomOut = () => viewport.zoom(1 / ZOOM_STEP);

export function redraw() {
  rearrange(state.network);
  changed();
}

/** Select a switch, link or host from elsewhere on the page, and bring it into sight. */
export function goTo(key) {
  if (!state.network.items.has(key)) return;
  viewport.reveal(layout().points.get(key), READABLE_SCALE);
  select(key);
  focusOn("#inspector");
}

function activate(key) {
  const item = state.network.items.get(key);
  if (state.editor && item?.kind === "host") toggleMember(item);
  else select(key ?? null);
}

function moveCursor(key) {
  viewport.reveal(layout().points.get(key));
  changed({ cursor: key });
}

function homeOfCursor() {
  const item = state.network.items.get(state.cursor);
  if (!item) return state.network.switches[0].key;
  return item.kind === "link" ? (item.dst === home ? item.dst : item.src) : item.dpid;
}

/** Go to the nearest switch in a direction, preferring those that lie straight ahead. */
function step([dx, dy]) {
  const from = layout().points.get(homeOfCursor());
  let best = { key: homeOfCursor(), effort: Infinity };
  for (const { key } of state.network.switches) {
    const to = layout().points.get(key);
    const ahead = ((to.x - from.x) * dx + (to.y - from.y) * dy) / distance(from, to);
    const effort = distance(from, to) / ahead ** 2;
    if (ahead > 0.3 && effort < best.effort) best = { key, effort };
  }
  moveCursor(best.key);
}

function stepRound(by) {
  home = homeOfCursor();
  const keys = [home, ...state.network.attached.get(home).map(({ key }) => key)];
  moveCursor(keys.at((keys.indexOf(state.cursor) + by) % keys.length));
}

function enter() {
  activate(state.cursor);
  if (state.selected === state.cursor) focusOn("#inspector");
}

const KEYS = {
  n: () => stepRound(1),
  N: () => stepRound(-1),
  Enter: enter,
  " ": enter,
  "+": zoomIn,
  "=": zoomIn,
  "-": zoomOut,
  0: fit,
};

svg.addEventListener("keydown", (event) => {
  const arrow = ARROWS[event.key];
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  if (modified || !state.network.switches.length || !(arrow || KEYS[event.key])) return;
  event.preventDefault();
  svg.classList.add("by-keyboard");
  if (!arrow) KEYS[event.key]();
  else if (event.shiftKey) viewport.pan(-arrow[0] * PAN_STEP, -arrow[1] * PAN_STEP);
  else step(arrow);
});

svg.addEventListener("pointerdown", () => svg.classList.remove("by-keyboard"));

svg.addEventListener("focus", () => {
  if (!svg.matches(":focus-visible") || !state.network.switches.length) return;
  svg.classList.add("by-keyboard");
  if (!state.network.items.has(state.cursor)) moveCursor(homeOfCursor());
});
