// Why the selected host does or does not get a group's stream.

import { request } from "./api.js";
import { h } from "./dom.js";
import { number, readable, sentence, switchName } from "./format.js";
import { goTo } from "./map.js";
import { changed, chosenSession, state } from "./state.js";
import * as ui from "./widgets.js";

async function ask(host, group) {
  const trace = { host: host.key };
  changed({ trace });
  try {
    trace.answer = await request("GET", ["trace"], { query: { group, host: host.name } });
  } catch (error) {
    trace.error = error;
  }
  changed();
}

/** It starts by itself for the session on the map, unless the host sends in that. */
export function traceSection(host, member) {
  const group = chosenSession()?.group;
  const receives = group && (member?.role ?? "destination") === "destination";
  const mounted = () => (receives ? ask(host, group) : changed({ trace: null }));
  const input = h("input", {
    name: "group",
    value: group ?? "",
    required: true,
    autocomplete: "off",
    placeholder: "239.1.1.1",
    "aria-label": "Address to trace",
  });
  const submit = ({ elements }) => ask(host, elements.group.value.trim());
  return ui.section(
    "Does it receive?",
    ui.form({ class: "inline", key: group ?? "", mounted }, submit, input, h("button", "Trace")),
    h("div.stack", { role: "status" }, state.trace?.host === host.key && outcome(state.trace)),
  );
}

function outcome({ answer, error }) {
  if (!answer) return error ? ui.problem(error) : ui.hint("Reading the switches…");
  const { delivered, reason, source, hops } = answer;
  return [
    delivered
      ? h("p", ui.pill("delivered", "good"), ` from ${readable(source)}`)
      : h("p.problem", sentence(reason)),
    hops.length > 0 && h("ul.rows", hops.map(hopRow)),
  ];
}

function hopRow({ dpid, in_port, out_port, packets_per_s }) {
  return h(
    "li",
    h(
      "span.name",
      ui.button(switchName(dpid), () => goTo(dpid), { class: "link" }),
      ` in ${in_port}, ${out_port === null ? "not out" : `out ${out_port}`}`,
    ),
    packets_per_s !== null && h("span.note", `${number(packets_per_s)} packets/s`),
  );
}
