// Draws the network, layer by layer.

import { h, memo, memoEach } from "./dom.js";
import { detours, members, place, trees } from "./forest.js";
import { number, percent, rate } from "./format.js";
import { isBarePort, loadOf, titleOf } from "./network.js";

const MOST_LINKS_IN_MOTION = 300; // each frame of an animation paints the whole map

export function describe(item) {
  const facts = [titleOf(item), !item.up && "down", item.drained && "drained"];
  if (item.kind === "link" && item.up) {
    const { mbps, share } = loadOf(item);
    facts.push(mbps ? rate(mbps) : "idle", mbps && share && `${percent(share)} of its capacity`);
  }
  if (isBarePort(item)) facts.push("no host seen yet");
  return facts.filter(Boolean).join(", ");
}

function item(entry, props, ...shapes) {
  const classes = [entry.kind, !entry.up && "down", entry.drained && "drained", props.class];
  const all = { ...props, key: entry.key, "data-key": entry.key, class: classes };
  return h("g", all, h("title", describe(entry)), shapes);
}

const drawLink = memoEach((link, layout, width) => {
  const { path } = layout.curve(link.key);
  return item(
    link,
    {},
    width && h("path.load", { d: path, class: loadOf(link).level, "--share": width }),
    h("path.cable", { d: path }),
    h("path.target", { d: path }),
  );
});

const links = memo((network, layout) => {
  const busiest = network.links.reduce((most, link) => Math.max(most, loadOf(link).mbps), 0);
  const draw = (link) => {
    const { mbps, share } = loadOf(link);
    const width = Math.sqrt(Math.min(1, share ?? mbps / busiest / 2)).toFixed(1);
    return drawLink(link, layout, mbps > 0 && width);
  };
  const stubs = network.hosts.map((host) => layout.stub(host)).join("");
  return h("g", h("path.stubs", { d: stubs }), network.links.map(draw));
});

const SIGNS = { down: "M-3.5-3.5l7 7m0-7l-7 7", drained: "M-2.5-4v8m5-8v8" };

/** What must be read over a forest: a link's load, or the sign that it is down or drained. */
const linkSigns = memo((network, layout) => {
  const draw = (link) => {
    const { mbps, level } = loadOf(link);
    const sign = link.up ? link.drained && "drained" : "down";
    const at = layout.points.get(link.key);
    if (sign) {
      const props = { key: link.key, class: sign, "data-key": link.key, transform: place(at) };
      return h("g.sign", props, h("g.mark", h("circle", { r: 9 }), h("path", { d: SIGNS[sign] })));
    }
    const above = Math.sin(at.angle) > 0 ? at.angle + Math.PI : at.angle;
    const props = { key: link.key, class: level, ...beside(at, above, 12) };
    return mbps > 0 && h("text.figure", props, number(Number(mbps.toPrecision(2))));
  };
  return h("g", network.links.map(draw));
});

/** Return the attributes of a label that stands clear of a point, in this direction. */
function beside({ x, y }, angle, gap) {
  const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
  return {
    x: (x + dx * gap).toFixed(1),
    y: (y + dy * (gap + 5)).toFixed(1),
    "text-anchor": dx > 0.5 ? "start" : dx < -0.5 ? "end" : "middle",
  };
}

const drawSwitch = memoEach((entry, layout) =>
  item(
    entry,
    { transform: place(layout.points.get(entry.key)) },
    h("circle", { r: 16 }),
    h("text", { class: entry.label.length > 3 && "long" }, entry.label.replace(/….*(.{4})/, "$1")),
  ),
);

const drawHost = memoEach((host, layout) => {
  const at = layout.points.get(host.key);
  return item(
    host,
    {
      transform: place(at),
      class: [isBarePort(host) && "bare", at.crowded && "crowded"].filter(Boolean).join(" "),
    },
    h("circle.target", { r: 13 }),
    h("circle.dot", { r: 6.5 }),
    h("text", beside({ x: 0, y: 0 }, at.angle, 16), host.label),
  );
});

const nodes = memo((network, layout) =>
  h(
    "g",
    network.hosts.map((host) => drawHost(host, layout)),
    network.switches.map((entry) => drawSwitch(entry, layout)),
  ),
);

function ring(kind, network, layout, key) {
  const entry = network.items.get(key);
  if (!entry) return null;
  const props = { class: kind, transform: place(layout.points.get(key)) };
  return h("g.ring", props, h("circle.mark", { r: entry.kind === "switch" ? 22 : 17 }));
}

/** The view may hold a plan, its move, whether it flows, and the selected and cursor keys. */
export function scene(network, layout, view) {
  const { plan, move, selected, cursor } = view;
  const flowing = view.flowing && network.links.length <= MOST_LINKS_IN_MOTION;
  return [
    links(network, layout),
    plan && view.showDetours && detours(plan, layout, selected),
    plan && trees(plan, network, layout, { move, flowing }),
    nodes(network, layout),
    linkSigns(network, layout),
    plan && members(plan, network, layout),
    ring("selected", network, layout, selected),
    ring("cursor", network, layout, cursor),
  ];
}
