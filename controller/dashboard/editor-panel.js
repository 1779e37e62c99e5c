// The form for a new session, or for changes to one.

import { compare } from "./compare.js";
import { h } from "./dom.js";
import {
  BOUND_KINDS,
  EXACT_TIME_LIMIT_S,
  addMember,
  editedPlan,
  edit,
  install,
  removeMember,
} from "./editor.js";
import { membersOf } from "./forest.js";
import { METRICS, sessionTitle } from "./format.js";
import { changed, state } from "./state.js";
import * as ui from "./widgets.js";

const ROLES = {
  sources: ["Source", "Click hosts on the map to make them sources."],
  destinations: ["Destination", "Click hosts on the map to add them, and again to remove them."],
  origin: ["Origin", "Optional: the host that feeds the sources, which process its stream."],
};

const PROTECTIONS = {
  none: "repair only",
  link: "detours round links",
  node: "detours round switches",
  dual: "two disjoint copies",
};

export function editorPanel() {
  const { session } = state.editor;
  return ui.panel(
    "editor",
    session ? `Edit ${sessionTitle(session)}` : "New session",
    ui.iconButton("close", "Discard", () => changed({ editor: null })),
    ui.section("Hosts", rolePicker(), memberRows(), ui.hostForm(addMember, h("button", "Add"))),
    ui.form({ id: "settings" }, install, settings(), bounds(), rarities()),
    footer(),
  );
}

function rolePicker() {
  const { editor } = state;
  const option = ([role, [label]]) => {
    const onchange = () => changed({ editor: Object.assign(editor, { role }) });
    const props = { type: "radio", name: "role", checked: role === editor.role, onchange };
    return h("label", h("input", props), label);
  };
  const group = { role: "radiogroup", "aria-label": "Role of the next host" };
  return [
    h("div.segments", group, Object.entries(ROLES).map(option)),
    ui.hint(ROLES[editor.role][1]),
  ];
}

function memberRows() {
  const removal = (member) => () => removeMember(member.name);
  return ui.memberList(membersOf(editedPlan()), (member) => member.role, removal);
}

const refusal = () => state.errors.get("editor") ?? state.editor.refusal;

function control(tag, name, props, ...children) {
  const error = refusal();
  const own = {
    value: state.editor.fields[name],
    oninput: (event) => edit({ [name]: event.target.value }),
    "aria-invalid": Boolean(
      error && (name in error.fields || error.message.startsWith(`${name}:`)),
    ),
    autocomplete: "off",
  };
  return h(tag, { ...own, ...props }, children);
}

const input = (name, props) => control("input", name, props);

function settings() {
  const { fields } = state.editor;
  const options = state.algorithms.map(({ name }) => h("option", { value: name }, name));
  const protections = Object.entries(PROTECTIONS).map(([value, text]) =>
    h("option", { value }, text),
  );
  return ui.section(
    "Settings",
    h(
      "div.grid",
      ui.field("Name", input("name", { maxlength: 200, placeholder: "optional" })),
      ui.field("Group", input("group", { placeholder: "allocated" })),
      ui.field("VLAN", input("vlan", { ...ui.NUMBER, step: 1, placeholder: "untagged" })),
      ui.field("Algorithm", control("select", "algorithm", {}, options)),
      ui.field("Reserve, Mbit/s", input("bandwidth_mbps", { ...ui.NUMBER, placeholder: "none" })),
      ui.field("Stripes", input("stripes", { ...ui.NUMBER, step: 1, placeholder: 1 })),
      ui.field("Protection", control("select", "protection", {}, protections)),
      fields.protection === "dual" &&
        ui.field("Second address", input("backup_group", { placeholder: "the same" })),
      (fields.sources.length > 1 || fields.source_timeout_s !== "") &&
        ui.field("Source timeout, s", input("source_timeout_s", { ...ui.NUMBER, placeholder: "none" })),
    ),
    ui.hint(state.algorithms.find(({ name }) => name === fields.algorithm)?.summary),
    ui.checkbox("Also serve hosts that join by IGMP or MLD", fields.igmp, (igmp) => edit({ igmp })),
  );
}

function bounds() {
  const scopes = { path_bounds: "each path", tree_bounds: "whole forest" };
  const row = ([metric, { label, unit }]) => {
    const name = unit ? `${label}, ${unit}` : label;
    const cell = (kind) => {
      const props = { ...ui.NUMBER, placeholder: "any", "aria-label": `${name}, ${scopes[kind]}` };
      return h("td", input(`${kind}.${metric}`, props));
    };
    return h("tr", h("th", { scope: "row" }, name), BOUND_KINDS.map(cell));
  };
  const head = h(
    "tr",
    h("th", "At most"),
    BOUND_KINDS.map((kind) => h("th", scopes[kind])),
  );
  const body = Object.entries(METRICS).map(row);
  return ui.section("Bounds", h("table.bounds", h("thead", head), h("tbody", body)));
}

function rarities() {
  const placeholder = state.editor.fields.algorithm === "exact" ? EXACT_TIME_LIMIT_S : "none";
  const objectives = [
    h("option", { value: "cost" }, "cost"),
    h("option", { value: "congestion" }, "congestion"),
    h("option", { value: "theta" }, "share of a forest bound"),
  ];
  return h(
    "details.section",
    h("summary", "Search"),
    h(
      "div.grid",
      ui.field("Minimise", control("select", "objective", {}, objectives)),
      ui.field("Time limit, s", input("time_limit", { ...ui.NUMBER, placeholder })),
    ),
  );
}

function footer() {
  const { fields, preview, planning, session } = state.editor;
  const verb = session ? "Apply" : "Create";
  const ready = fields.sources.length > 0;
  return h(
    "div.footer",
    ui.problem(refusal()),
    h(
      "div.preview",
      { role: "status", "aria-label": "Planned route", "aria-busy": Boolean(planning) },
      preview && ui.forestFigures(preview.forest),
      !ready && ui.hint("A session needs a source."),
    ),
    h(
      "div.actions",
      ui.button("Compare algorithms", compare, { disabled: !ready || !fields.destinations.length }),
      h(
        "button.primary",
        { form: "settings", disabled: !ready },
        state.busy.has("editor") ? "Installing…" : verb,
      ),
    ),
  );
}
