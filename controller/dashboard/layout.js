// Where everything is on the map. Switches stay where they are through failures, small additions
// and reloads, so that only the forest moves.

import { boundsOf, distance, distanceToLine, middleOf, pair, towards } from "./geometry.js";
import { forGood } from "./storage.js";
import { drawGraph } from "./stress.js";

const LINK_LENGTH = 140;
const HOST_DISTANCE = 44;
const HOST_SPACING = 24;
const FEW_HOSTS = 4; // more on one switch stand in rings
const FEW_LINKS = 200; // among more, a host keeps clear only of its own switch's
const DIRECTIONS = Array.from({ length: 24 }, (_, i) => Math.PI / 2 + (i * Math.PI) / 12);
const PARALLEL_SPACING = 22;
const MOST_GROWTH = 0.1; // the share of new links and switches that fits into a drawing
const LEAST_RECALLED = 0.75; // the share of a stored drawing's switches that must still be there
const SETTLING_MS = 5000; // a network that grows again so soon is still being discovered

let places = new Map(); // of switches, by dpid
let drawn = new Set(); // the switches and links that the drawing was made for
let drawnAt = -Infinity;
let current = null;

const structureOf = (network) => [...network.switches, ...network.links].map((item) => item.key);

/** Return the layout of a network: the same object for as long as nothing in it has moved. */
export function layoutOf(network) {
  if (current?.network === network) return current.layout;
  const shape = [...network.items.values()].map((item) => item.at + item.key).join();
  if (current?.shape !== shape) {
    if (!places.size) recall(network);
    accommodate(network);
  }
  current = {
    network,
    shape,
    layout: current?.shape === shape ? current.layout : new Layout(network),
  };
  return current.layout;
}

export function rearrange(network) {
  const index = new Map(network.switches.map((item, i) => [item.key, i]));
  const neighbours = network.switches.map(({ key }) =>
    [...new Set(neighboursOf(network, key))].map((dpid) => index.get(dpid)),
  );
  const scaled = ({ x, y }) => ({ x: Math.round(x * LINK_LENGTH), y: Math.round(y * LINK_LENGTH) });
  places = new Map(
    drawGraph(neighbours).map((point, i) => [network.switches[i].key, scaled(point)]),
  );
  [drawn, drawnAt, current] = [new Set(structureOf(network)), performance.now(), null];
  remember();
}

export function moveSwitch(dpid, point) {
  places.set(dpid, point);
  current = null;
}

export function remember() {
  forGood.set("layout", { places: [...places], drawn: [...drawn] });
}

function recall(network) {
  const kept = forGood.get("layout");
  const known = new Map(kept?.places);
  const same = network.switches.filter((item) => known.has(item.key)).length;
  if (same && same >= known.size * LEAST_RECALLED) [places, drawn] = [known, new Set(kept.drawn)];
}

function neighboursOf(network, dpid) {
  const links = network.attached.get(dpid).filter((item) => item.kind === "link");
  return links
    .map((link) => (link.src === dpid ? link.dst : link.src))
    .filter((end) => end !== dpid);
}

function accommodate(network) {
  const added = structureOf(network).filter((key) => !drawn.has(key)).length;
  if (!added) return;
  if (added > drawn.size * MOST_GROWTH || performance.now() - drawnAt < SETTLING_MS) {
    rearrange(network);
    return;
  }
  for (const { key } of network.switches) {
    if (drawn.has(key)) continue;
    const neighbours = neighboursOf(network, key).filter((dpid) => places.has(dpid));
    places.delete(key);
    places.set(key, freePlaceNear(neighbours.map((dpid) => places.get(dpid))));
    if (neighbours.length) drawn.add(key); // else it is placed anew once its links are found
  }
  remember();
}

/** Search a spiral from the middle of these points, or of the map. */
function freePlaceNear(points) {
  const taken = [...places.values()];
  const middle = middleOf(boundsOf(points.length ? points : taken));
  for (let turn = 0; ; turn++) {
    const point = towards(middle, turn, turn * 5);
    if (taken.every((other) => distance(point, other) > LINK_LENGTH * 0.8)) return point;
  }
}

class Layout {
  constructor(network) {
    this.points = new Map(network.switches.map(({ key }) => [key, places.get(key)]));
    this.cables = new Map();
    const lineOf = ({ src, dst }) => [places.get(src), places.get(dst)];
    const shared = network.links.length <= FEW_LINKS && network.links.map(lineOf);
    for (const { key } of network.switches) {
      const ofKind = (kind) => network.attached.get(key).filter((item) => item.kind === kind);
      const hosts = ofKind("host").sort((a, b) => a.port - b.port);
      if (hosts.length > FEW_HOSTS) this.placeInRings(places.get(key), hosts);
      else this.placeInTheClear(places.get(key), hosts, shared || ofKind("link").map(lineOf));
    }
    this.placeLinks(network.links);
    this.bounds = boundsOf(this.points.values());
    this.drawnAt = drawnAt;
  }

  /** Put each host where it and its label are farthest from the lines, which it then joins. */
  placeInTheClear(centre, hosts, lines) {
    const isNear = (line) => distanceToLine(centre, line) < LINK_LENGTH;
    const obstacles = lines.filter(isNear);
    for (const host of hosts) {
      const spots = DIRECTIONS.map((angle) => {
        const label = towards(centre, angle, HOST_DISTANCE + 22 + 28 * Math.abs(Math.cos(angle)));
        const line = [towards(centre, angle, HOST_DISTANCE), label];
        const room = obstacles.flatMap((other) => line.map((end) => distanceToLine(end, other)));
        return { line, crowding: room.reduce((sum, gap) => sum + 1 / (gap + 4) ** 2, 0) };
      });
      const { line } = spots.reduce((best, spot) =>
        spot.crowding < best.crowding - 1e-9 ? spot : best,
      );
      this.points.set(host.key, line[0]);
      obstacles.push(line);
      lines.push(line);
    }
  }

  placeInRings(centre, hosts) {
    for (let radius = HOST_DISTANCE; hosts.length; radius += HOST_SPACING) {
      const ring = hosts.splice(0, Math.floor((2 * Math.PI * radius) / HOST_SPACING));
      ring.forEach((host, i) => {
        const angle = (2 * Math.PI * (i + 0.5)) / ring.length;
        this.points.set(host.key, { ...towards(centre, angle, radius), crowded: true });
      });
    }
  }

  placeLinks(links) {
    const bundles = new Map();
    for (const link of links) {
      const ends = link.src + link.dst;
      bundles.set(ends, [...(bundles.get(ends) ?? []), link]);
    }
    for (const bundle of bundles.values()) {
      bundle.forEach(({ key, src, dst }, i) => {
        const bow = (i - (bundle.length - 1) / 2) * PARALLEL_SPACING;
        this.cables.set(key, { src, dst, bow });
        this.points.set(key, this.curve(key).middle);
      });
    }
  }

  /** Return a link's path from one of its ends, shifted sideways, with its middle and heading. */
  curve(key, from = null, shift = 0) {
    const { src, dst, bow } = this.cables.get(key);
    const [a, b] = [this.points.get(src), this.points.get(dst)];
    const across = Math.atan2(b.y - a.y, b.x - a.x) + Math.PI / 2;
    const centre = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
    const [start, end] = (from === dst ? [b, a] : [a, b]).map((p) => towards(p, across, shift));
    const control = towards(centre, across, shift + 2 * bow);
    return {
      path: `M${pair(start)}Q${pair(control)} ${pair(end)}`,
      middle: towards(centre, across, shift + bow),
      heading: Math.atan2(end.y - start.y, end.x - start.x),
    };
  }

  /** Return the path between a host and its switch. */
  stub(host) {
    const ends = [host.dpid, host.key].map((key) => pair(this.points.get(key)));
    return `M${ends.join("L")}`;
  }
}
