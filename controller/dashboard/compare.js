// Every algorithm's route for the edited session, side by side. Nothing is installed.

import { h } from "./dom.js";
import { bodyOf, edit, requestPlan } from "./editor.js";
import { branchesOf, locatedMembers, members, trees } from "./forest.js";
import { METRICS, ms, number, percent, sentence } from "./format.js";
import { boundsOf, pair } from "./geometry.js";
import { layoutOf } from "./layout.js";
import { changed, state } from "./state.js";
import { growthAt } from "./viewport.js";
import * as ui from "./widgets.js";

const PICTURE = { width: 270, height: 190, margin: 30 };

/** Plan with one algorithm after another, so that each has the machine to itself. */
export async function compare() {
  const { editor, network } = state;
  const results = state.algorithms.map((algorithm) => ({ ...algorithm }));
  const comparison = { results, network, layout: layoutOf(network) };
  changed({ comparison });
  const slowLast = results.toSorted((a, b) => (a.name === "exact") - (b.name === "exact"));
  for (const result of slowLast) {
    if (state.comparison !== comparison) return;
    try {
      result.plan = await requestPlan(editor, bodyOf(editor, result.name));
    } catch (error) {
      result.error = error;
    }
    comparison.view = null;
    changed();
  }
}

/** Return what the session minimises: its cost, or its largest share of a forest bound. */
function valueOf({ objective, forest, tree_bounds }) {
  if (objective !== "theta") return forest.cost;
  const shares = Object.entries(tree_bounds).map(
    ([metric, bound]) => forest.totals[metric] / bound || 0,
  );
  return Math.max(...shares);
}

const isUnsuited = ({ error }) => error?.message.startsWith("algorithm:");

export function comparisonDialog() {
  const { comparison } = state;
  comparison.view ??= contents(comparison);
  return ui.dialog(
    "comparison",
    "Compare algorithms",
    () => changed({ comparison: null }),
    comparison.view,
  );
}

function contents(comparison) {
  const { results } = comparison;
  const routed = results
    .filter(({ plan }) => plan)
    .sort((a, b) => valueOf(a.plan) - valueOf(b.plan));
  const failed = results.filter((result) => result.error && !isUnsuited(result));
  const unsuited = results.filter(isUnsuited);
  const done = routed.length + failed.length + unsuited.length;
  const frame = frameOf(comparison, routed);
  const progress =
    done < results.length
      ? `Planning: ${done} of ${results.length} done…`
      : `${routed.length} of ${results.length} found a forest, best first. Nothing has been installed.`;
  return h(
    "div",
    h("p.hint", { role: "status" }, progress),
    h(
      "ul.cards",
      routed.map((result) =>
        card(result, valueOf(routed[0].plan), picture(comparison, frame, result)),
      ),
    ),
    refusals("Found no forest", failed),
    refusals("Not made for such a session", unsuited),
  );
}

function card({ name, summary, plan }, best, drawing) {
  const excess = valueOf(plan) / best - 1;
  const verdict =
    excess > 1e-9 ? ui.pill(best ? `+${percent(excess)}` : "worse") : ui.pill("best", "good");
  const bounded = Object.keys(plan.path_bounds).filter((metric) => metric !== "delay_ms");
  const pick = (event) => {
    edit({ algorithm: name });
    ui.closeDialog(event);
  };
  return h(
    "li.card",
    { key: name },
    h(
      "div.heading",
      h("h3", { title: summary }, name),
      verdict,
      ui.button("Choose", pick, { "aria-label": `Choose ${name}` }),
    ),
    drawing,
    ui.forestFigures(
      plan.forest,
      ["Time", ms(plan.took_ms)],
      plan.objective === "theta" && ["Share", number(valueOf(plan))],
      ...bounded.map((metric) => {
        const { label, show } = METRICS[metric];
        return [`Worst ${label.toLowerCase()}`, show(plan.forest.worst_path[metric])];
      }),
    ),
  );
}

/** Return the part of the map that holds every route, and the network under them. */
function frameOf({ network, layout }, routed) {
  const keys = routed.flatMap(({ plan }) => [
    ...branchesOf(plan).flatMap(({ src, dst }) => [src, dst]),
    ...locatedMembers(plan, network).flatMap(({ host }) => [host.key, host.dpid]),
  ]);
  const points = keys.map((key) => layout.points.get(key)).filter(Boolean);
  const { left, top, width, height } = points.length ? boundsOf(points) : layout.bounds;
  const scale = Math.min(PICTURE.width / width, PICTURE.height / height, 1);
  const margin = PICTURE.margin / 2 / scale;
  const usable = network.links.filter((link) => link.up && !link.drained);
  return {
    viewBox: [left - margin, top - margin, width + 2 * margin, height + 2 * margin].join(" "),
    grow: growthAt(scale * 1.2),
    cables: usable.map(({ key }) => layout.curve(key).path).join(""),
    switches: network.switches.map(({ key }) => `M${pair(layout.points.get(key))}h0`).join(""),
  };
}

function picture({ network, layout }, { viewBox, grow, cables, switches }, { name, plan }) {
  return h(
    "svg.drawing.miniature",
    { viewBox, "--grow": grow, role: "img", "aria-label": `The forest of ${name}` },
    h("path.cable", { d: cables }),
    h("path.switches", { d: switches }),
    trees(plan, network, layout),
    members(plan, network, layout),
  );
}

function refusals(title, results) {
  const reason = ({ name, error }) => {
    const [, ownPart] = error.message.match(/^algorithm: \S+ ([^;]*)/) ?? [];
    return [name, sentence(ownPart ?? error.message)];
  };
  return results.length > 0 && ui.section(title, ui.facts(results.map(reason), "reasons"));
}
