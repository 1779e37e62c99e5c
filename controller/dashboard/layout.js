// Where everything is on the map. Switches stay where they are through failures, small additions
// and reloads, so that only the forest moves.

import { forGood } from "./storage.js";
import { boundsOf, distance, drawGraph } from "./stress.js";

const LINK_LENGTH = 130;
const HOST_DISTANCE = 44;
const HOST_SPACING = 24;
const PARALLEL_SPACING = 22;
const MOST_GROWTH = 0.1; // the share of new links and switches that fits into a drawing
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
  if (same && same >= known.size * (1 - MOST_GROWTH))
    [places, drawn] = [known, new Set(kept.drawn)];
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
  const box = boundsOf(points.length ? points : taken);
  const middle = { x: box.left + box.width / 2, y: box.top + box.height / 2 };
  for (let turn = 0; ; turn++) {
    const point = towards(middle, turn, turn * 5);
    if (taken.every((other) => distance(point, other) > LINK_LENGTH * 0.8)) return point;
  }
}

function towards({ x, y }, angle, length) {
  return { x: x + Math.cos(angle) * length, y: y + Math.sin(angle) * length, angle };
}

class Layout {
  constructor(network) {
    this.points = new Map(network.switches.map(({ key }) => [key, places.get(key)]));
    this.cables = new Map();
    for (const { key } of network.switches) this.placeHosts(network, key);
    this.placeLinks(network.links);
    this.bounds = boundsOf(this.points.values());
    this.drawnAt = drawnAt;
  }

  /** Fan a switch's hosts out in the widest gap between its links, ring after ring. */
  placeHosts(network, dpid) {
    const centre = places.get(dpid);
    const angles = neighboursOf(network, dpid)
      .map((other) => places.get(other))
      .map(({ x, y }) => Math.atan2(y - centre.y, x - centre.x))
      .sort((a, b) => a - b);
    let [middle, gap] = [Math.PI / 2, angles.length ? 0 : 2 * Math.PI];
    angles.forEach((angle, i) => {
      const width = (angles[i + 1] ?? angles[0] + 2 * Math.PI) - angle;
      if (width > gap + 0.05) [middle, gap] = [angle + width / 2, width];
    });

    const hosts = network.attached.get(dpid).filter((item) => item.kind === "host");
    const crowded = hosts.length > 3;
    hosts.sort((a, b) => a.port - b.port);
    for (let radius = HOST_DISTANCE; hosts.length; radius += HOST_SPACING) {
      const least = HOST_SPACING / radius;
      const ring = hosts.splice(0, Math.floor(Math.max(gap, Math.PI) / least));
      const step = Math.max(least, Math.min(1.1, gap / (ring.length + 1)));
      ring.forEach((host, i) => {
        const angle = middle + (i - (ring.length - 1) / 2) * step;
        this.points.set(host.key, { ...towards(centre, angle, radius), crowded });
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

export const pair = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;
