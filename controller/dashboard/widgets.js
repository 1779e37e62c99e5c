// The small parts that the panels share.

import { h, memo } from "./dom.js";
import { mark } from "./forest.js";
import { counted, hostName, ms, number, readable, sentence } from "./format.js";
import { state } from "./state.js";

const MOST_LISTED = 200;
const ICONS = {
  close: "M4 4l8 8m0-8l-8 8",
  plus: "M8 3v10M3 8h10",
  minus: "M3 8h10",
  fit: "M2.5 6V2.5H6M10 2.5h3.5V6M13.5 10v3.5H10M6 13.5H2.5V10",
  arrange: "M13.5 8a5.5 5.5 0 1 1-1.9-4.2M12.5 1.5v3h-3",
  theme: "M8 2a6 6 0 1 0 6 6.5A4.5 4.5 0 0 1 8 2z",
  keys: "M1.5 4h13v8h-13zM5 9.5h6M4.5 6.7h.01M8 6.7h.01M11.5 6.7h.01",
};

export const icon = (name) =>
  h("svg.icon", { viewBox: "0 0 16 16", "aria-hidden": true }, h("path", { d: ICONS[name] }));

export const button = (label, onclick, props = {}) =>
  h("button", { type: "button", onclick, ...props }, label);

export const iconButton = (name, label, onclick) =>
  button(icon(name), onclick, { class: "plain square", "aria-label": label, title: label });

export const pill = (text, tone) => h("span.pill", { class: tone }, text);

export const statePill = (session) =>
  pill(session.state, session.state === "active" ? "good" : "warn");

export const hint = (...text) => h("p.hint", text);

export const problem = (error) =>
  error && h("p.problem", { role: "alert" }, sentence(error.message));

export function form(props, submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(event.target, event.submitter);
  };
  return h("form", { ...props, onsubmit }, children);
}

/** A part of the details column. Its id also names it in state.busy and state.errors. */
export function panel(id, title, extras, ...children) {
  const props = {
    id,
    mounted: (element) => element.parentElement.scrollTo(0, 0),
    tabindex: -1,
    "aria-labelledby": `${id}-title`,
    "aria-busy": state.busy.has(id),
  };
  const heading = h("div.heading", h("h2", { id: `${id}-title` }, h("bdi", title)), extras);
  return h("section.panel", props, heading, children);
}

export const section = (title, ...children) => h("div.section", h("h3", title), children);

/** A list of [name, value] pairs. Those that are false or have no value are left out. */
export function facts(pairs, style = "facts") {
  const draw = ([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value));
  return h("dl", { class: style }, pairs.filter((pair) => pair && pair[1]).map(draw));
}

export function forestFigures({ cost, links, worst_path }, ...more) {
  const pairs = [
    ["Cost", number(cost)],
    ["Links", number(links.length)],
    ["Worst delay", ms(worst_path.delay_ms)],
  ];
  return facts([...pairs, ...more], "figures");
}

export function meter(share, level) {
  return h("span.meter", { class: level, "--share": Math.min(1, share ?? 0).toFixed(3) });
}

export const swatch = (member) =>
  h("svg.swatch.drawing", { viewBox: "-16 -16 32 32", "aria-hidden": true }, mark(member));

/** List members, each with a note, and with a button if removal(member) gives an action. */
export function memberList(members, note, removal) {
  const draw = (member) => {
    const [name, remove] = [readable(member.name), removal(member)];
    return h(
      "li",
      { key: member.role + member.name },
      swatch(member),
      h("span.name", name),
      h("span.note", note(member)),
      remove && iconButton("close", `Remove ${member.role} ${name}`, remove),
      member.fault && h("p.fault", sentence(member.fault)),
    );
  };
  const unlisted = members.length - MOST_LISTED;
  return [
    members.length > 0 && h("ul.rows", members.slice(0, MOST_LISTED).map(draw)),
    unlisted > 0 &&
      hint(`And ${counted(unlisted, "other")}: treecast session show lists them all.`),
  ];
}

const hostOptions = memo((network) =>
  h(
    "datalist",
    { id: "hosts" },
    network.hosts.map(({ key, name, label }) =>
      h("option", { key, value: label.startsWith("…") ? name : label }),
    ),
  ),
);

/** A field for a host's address. It is emptied unless add(name, button's value) gives false. */
export function hostForm(add, ...buttons) {
  const submit = async ({ elements: { host } }, submitter) => {
    const typed = host.value;
    const added = (await add(hostName(typed), submitter?.value)) !== false;
    if (added && host.value === typed) host.value = "";
  };
  const input = h("input", {
    name: "host",
    list: "hosts",
    required: true,
    pattern: "\\s*[0-9a-fA-FsS:][0-9a-fA-F.:]*\\s*",
    title: "An IP address, a MAC address, or a switch and port such as s3:1",
    autocomplete: "off",
    spellcheck: "false",
    placeholder: "IP, MAC or s3:1",
    "aria-label": "Host",
  });
  return form({ class: "inline" }, submit, input, hostOptions(state.network), buttons);
}

export const NUMBER = { type: "number", min: 0, step: "any", inputmode: "decimal" };

export const field = (label, control) => h("label.field", h("span", label), control);

export function checkbox(label, checked, change) {
  const onchange = (event) => change(event.target.checked);
  return h("label.check", h("input", { type: "checkbox", checked, onchange }), label);
}

/** A modal dialog, for as long as it is drawn. Without a way to close it, Escape does nothing. */
export function dialog(id, title, close, ...children) {
  const props = {
    id,
    key: id,
    "aria-labelledby": `${id}-title`,
    mounted: (element) => element.showModal(),
    onclose: (event) => (close ? close() : event.target.isConnected && event.target.showModal()),
  };
  const heading = h("h2", { id: `${id}-title` }, title);
  return h(
    "dialog",
    props,
    h("div.heading", heading, close && iconButton("close", "Close", closeDialog)),
    children,
  );
}

/** Close the dialog that holds the event's button. The browser then puts the focus back. */
export const closeDialog = (event) => event.target.closest("dialog").close();
