// Draws a session or a plan over the network: its trees, feed, detours and members.

import { h } from "./dom.js";
import { readable } from "./format.js";
import { pair } from "./geometry.js";

const COLOURS = 8;
const LANE = 7; // between branches on one link

export const place = (point) => `translate(${pair(point)})`;

/** Return the class that gives a source's colour. */
export function colourOf(plan, source) {
  if (source === plan.origin) return "of-origin";
  const index = plan.sources.indexOf(source);
  return index < 0 ? "of-nobody" : `of-source-${index % COLOURS}`;
}

/** Return the links that carry the stream, each with its colour and a key. */
export function branchesOf(plan) {
  const stripes = plan.stripes ?? [];
  const branches = (forest, part, colour) =>
    (forest?.links ?? []).map((link) => ({
      ...link,
      part,
      key: `${link.id} ${link.src} ${link.source} ${part}`,
      colour: colour ?? colourOf(plan, link.source),
    }));
  return [
    ...branches(plan.feed, "feed"),
    ...stripes.flatMap(({ forest }, i) =>
      branches(forest, i, stripes.length > 1 ? stripeColour(i) : null),
    ),
    ...branches(plan.backup, "backup", "of-backup"),
  ];
}

export const stripeColour = (index) => `of-source-${index % COLOURS}`;

/** Return every host of a plan, with its role and colour. A request that has no route will do. */
export function membersOf(plan) {
  const served = plan.forest?.source_of ?? {};
  const sourcesOf = ({ forest }) => Object.values(forest.source_of);
  const used = new Set(plan.stripes?.flatMap(sourcesOf));
  const sender = (role) => (name) => {
    const active = role === "origin" ? used.size > 0 : used.has(name);
    return { name, role, active, colour: colourOf(plan, name) };
  };
  const receiver = (name) => ({
    name,
    role: "destination",
    active: name in served,
    source: served[name],
    fault: plan.unreachable?.[name],
    colour: colourOf(plan, served[name]),
  });
  return [
    ...(plan.origin ? [plan.origin] : []).map(sender("origin")),
    ...plan.sources.map(sender("source")),
    ...[...plan.destinations, ...(plan.members ?? [])].map(receiver),
  ];
}

/** Return the members that are on the map, each with its host. */
export function locatedMembers(plan, network) {
  return membersOf(plan)
    .map((member) => ({ ...member, host: network.host(member.name, plan.vlan) }))
    .filter((member) => member.host);
}

export function trees(plan, network, layout, { move, flowing } = {}) {
  const branches = branchesOf(plan).filter(({ id }) => layout.cables.has(id));
  const lanes = new Map();
  for (const branch of branches) lanes.set(branch.id, [...(lanes.get(branch.id) ?? []), branch]);

  const depths = new Map(); // of new branches, below the old forest, so that they grow in order
  const drawBranch = (branch) => {
    const { id, key, src, dst, source, part, colour } = branch;
    const lane = lanes.get(id);
    const shift = (lane.indexOf(branch) - (lane.length - 1) / 2) * LANE;
    const { path, middle, heading } = layout.curve(id, src, shift);
    const isNew = move?.added.has(key);
    const depth = depths.get(src + source + part) ?? 0;
    if (isNew) depths.set(dst + source + part, depth + 1);
    return h(
      "g.branch",
      { key, class: [colour, isNew && "new"], "data-link": id, "--depth": Math.min(depth, 8) },
      isNew && h("path.glow", { d: path }),
      h("path.line", { d: path, pathLength: 1 }),
      flowing && h("path.flow", { d: path }),
      h(
        "g",
        { transform: `${place(middle)} rotate(${((heading * 180) / Math.PI).toFixed()})` },
        h("path.arrow", { d: "M-5-6.5 7 0-5 6.5z" }),
      ),
    );
  };
  const drawStub = ({ host, role, name, colour }) =>
    h("path.twig", { key: role + name, class: colour, d: layout.stub(host) });
  const drawGhost = ({ id, key, colour }) =>
    h("path.ghost", { key: key + move.at, class: colour, d: layout.curve(id).path });

  return h(
    "g.trees",
    move?.removed.filter(({ id }) => layout.cables.has(id)).map(drawGhost),
    locatedMembers(plan, network)
      .filter((member) => member.active)
      .map(drawStub),
    branches.map(drawBranch),
  );
}

/** Draw the links that stand by, and in full the detours round the selected link. */
export function detours(plan, layout, selected) {
  if (!plan.failover) return null;
  const standby = new Map();
  for (const { link, path } of plan.failover.detours) {
    for (const { id } of path) standby.set(id, standby.get(id) || link.id === selected);
  }
  const carrying = new Set(branchesOf(plan).map(({ id }) => id));
  const draw = ([id, lit]) =>
    h("path.detour", {
      key: id,
      class: lit && "lit",
      d: layout.curve(id, null, carrying.has(id) ? -1.3 * LANE : 0).path,
    });
  return h(
    "g.detours",
    [...standby]
      .filter(([id, lit]) => layout.cables.has(id) && (lit || !carrying.has(id)))
      .map(draw),
  );
}

const SHAPES = {
  origin: () => h("path.shape", { d: "M0-15 15 0 0 15-15 0z" }),
  source: () => h("rect.shape", { x: -12, y: -12, width: 24, height: 24, rx: 6 }),
  destination: () => h("circle.shape", { r: 10 }),
};

export function mark({ role, colour, fault }) {
  const letter = fault ? "!" : { origin: "O", source: "S" }[role];
  return h("g.mark", { class: fault ? "unreachable" : colour }, SHAPES[role](), h("text", letter));
}

export function members(plan, network, layout) {
  const draw = (member) =>
    h(
      "g.member",
      {
        key: member.role + member.name,
        class: member.role,
        "data-key": member.host.key,
        transform: place(layout.points.get(member.host.key)),
      },
      h("title", describeMember(member)),
      mark(member),
    );
  return h("g.members", locatedMembers(plan, network).reverse().map(draw));
}

export function describeMember({ name, role, source, fault }) {
  return readable(fault ?? `${role} ${name}${source ? `, fed by ${source}` : ""}`);
}
