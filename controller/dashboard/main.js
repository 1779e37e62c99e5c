// Puts the page together.

import { comparisonDialog } from "./compare.js";
import { patch } from "./dom.js";
import { editorPanel } from "./editor-panel.js";
import { openEditor } from "./editor.js";
import { applyTheme, header, keysDialog, mapControls, tokenDialog } from "./frame.js";
import { closeInspector, inspector, overview } from "./inspector.js";
import { follow, refresh } from "./live.js";
import { drawMap } from "./map.js";
import { deleteDialog, sessionPanel } from "./session-panel.js";
import { activity, sessionList } from "./sidebar.js";
import { changed, choose, chosenSession, drawWith, focusOn, state } from "./state.js";

function details() {
  const item = state.network.items.get(state.selected);
  const session = !state.editor && chosenSession();
  return [
    item && inspector(item),
    state.editor && editorPanel(),
    session && sessionPanel(session),
    !item && !state.editor && !session && overview(),
  ];
}

function dialog() {
  if (state.connection === "locked") return tokenDialog();
  if (state.comparison && state.editor) return comparisonDialog();
  if (state.dialog === "delete") return deleteDialog(chosenSession());
  return state.dialog === "keys" && keysDialog();
}

const VIEWS = {
  header,
  sessions: sessionList,
  activity: () => activity(state.events),
  "map-controls": mapControls,
  details,
  dialogs: dialog,
};

function draw() {
  const focused = document.activeElement;
  const refuges = ["section[tabindex]", "nav, aside"].map((around) => focused.closest(around));
  document.body.dataset.connection = state.connection;
  drawMap();
  for (const [id, view] of Object.entries(VIEWS)) patch(document.getElementById(id), view());
  if (!focused.isConnected && document.activeElement === document.body) {
    refuges.find((element) => element?.isConnected)?.focus({ preventScroll: true });
  }
}

const SHORTCUTS = {
  "/": () => focusOn("#find"),
  "?": () => changed({ dialog: "keys" }),
  m: () => focusOn("#map"),
  c: () => (state.editor ? focusOn("#editor") : openEditor()),
  Escape: () => state.selected && closeInspector(),
};

document.addEventListener("keydown", (event) => {
  const typing =
    event.key !== "Escape" &&
    event.target.matches("select, input:not([type=radio], [type=checkbox])");
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  if (typing || modified || !SHORTCUTS[event.key] || document.querySelector("dialog")) return;
  event.preventDefault();
  SHORTCUTS[event.key]();
});

function chooseFromAddress() {
  choose(location.hash.match(/^#([0-9a-f]+)$/)?.[1] ?? null);
  refresh();
}

window.addEventListener("hashchange", chooseFromAddress);
applyTheme();
drawWith(draw);
chooseFromAddress();
follow();
