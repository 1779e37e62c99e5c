// Draws a graph so that distances on the page follow distances in hops, by the method of Zheng,
// Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent". The same graph always gets the
// same drawing. A graph is a list of each node's neighbours, and a link is about 1 long.

import { boundsOf, cross, distance, distanceToLine, nearestOnLine } from "./geometry.js";

const SWEEPS = 40;
const LAST_STEP = 0.03;
const MOST_PIVOTS = 400; // in a larger graph, only these nodes keep their distance from far ones
const FEW_LINKS = 120; // up to so many, several drawings are tried and tidied
const TRIES = 10;
const ROOM = 0.8; // between any two nodes
const CLEARANCE = 0.4; // between a node and a link that passes it
const MARGIN = 1.3; // between components

export function drawGraph(neighbours) {
  const parts = components(neighbours).map((nodes) => {
    const index = new Map(nodes.map((node, i) => [node, i]));
    const part = nodes.map((node) => neighbours[node].map((other) => index.get(other)));
    return { nodes, points: drawConnected(part) };
  });
  return pack(parts.sort((a, b) => b.nodes.length - a.nodes.length));
}

function hopsFrom(neighbours, start, farthest = Infinity) {
  const hops = new Map([[start, 0]]);
  for (const [node, count] of hops) {
    if (count === farthest) break;
    for (const other of neighbours[node]) if (!hops.has(other)) hops.set(other, count + 1);
  }
  return hops;
}

function components(neighbours) {
  const left = new Set(neighbours.keys());
  const found = [];
  for (const start of left) {
    found.push([...hopsFrom(neighbours, start).keys()]);
    for (const node of found.at(-1)) left.delete(node);
  }
  return found;
}

function drawConnected(neighbours) {
  const random = seeded();
  const pairs = pairsOf(neighbours, random);
  const links = neighbours.flatMap((others, a) => others.filter((b) => a < b).map((b) => [a, b]));
  const attempt = () => spread(descend(neighbours.length, pairs, random));
  if (links.length > FEW_LINKS) return levelled(attempt(), links);
  const tried = Array.from({ length: TRIES }, () => {
    const points = attempt();
    const lines = links.map((ends) => ends.map((node) => points[node]));
    clear(points, lines);
    return [clutter(points, lines), points];
  });
  return levelled(tried.sort((a, b) => a[0] - b[0])[0][1], links);
}

function seeded(state = 1) {
  return () => (state = (state * 48271) % 0x7fffffff) / 0x7fffffff; // Park and Miller's
}

/** Return (node, node, hops) triples, flat and shuffled. */
function pairsOf(neighbours, random) {
  const stride = Math.ceil(neighbours.length ** 2 / MOST_PIVOTS ** 2);
  const pairs = [];
  for (const a of neighbours.keys()) {
    for (const [b, hops] of hopsFrom(neighbours, a, a % stride ? 2 : Infinity)) {
      if (a < b || (hops > 2 && b % stride)) pairs.push([a, b, hops]);
    }
  }
  for (let i = pairs.length - 1; i > 0; i--) {
    const j = Math.floor(random() * (i + 1));
    [pairs[i], pairs[j]] = [pairs[j], pairs[i]];
  }
  return Int32Array.from(pairs.flat());
}

function descend(count, pairs, random) {
  const points = Array.from({ length: count }, () => ({ x: random(), y: random() }));
  const firstStep =
    pairs.reduce((most, hops, i) => (i % 3 === 2 ? Math.max(most, hops) : most), 1) ** 2;
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const step = firstStep * (LAST_STEP / firstStep) ** (sweep / (SWEEPS - 1));
    for (let i = 0; i < pairs.length; i += 3) {
      const hops = pairs[i + 2];
      approach(points[pairs[i]], points[pairs[i + 1]], hops, Math.min(1, step / hops ** 2));
    }
  }
  return points;
}

/** Move two points this share of the way to being so far apart. */
function approach(a, b, wanted, share) {
  const apart = distance(a, b) || 1e-9;
  const pull = (share * (apart - wanted)) / apart / 2;
  const dx = (a.x - b.x || 1e-9) * pull;
  const dy = (a.y - b.y) * pull;
  a.x -= dx;
  a.y -= dy;
  b.x += dx;
  b.y += dy;
}

/** Enlarge a crowded drawing, and part the nodes that are still too close. */
function spread(points) {
  const { width, height } = boundsOf(points);
  const scale = Math.max(1, Math.sqrt((1.5 * points.length) / ((width + 1) * (height + 1))));
  const enlarged = points.map(({ x, y }) => ({ x: x * scale, y: y * scale }));
  for (let sweep = 0; sweep < SWEEPS; sweep++) separate(enlarged);
  return enlarged;
}

function separate(points) {
  const sorted = points.toSorted((a, b) => a.x - b.x);
  sorted.forEach((a, i) => {
    for (let j = i + 1; j < sorted.length && sorted[j].x - a.x < ROOM; j++) {
      if (distance(a, sorted[j]) < ROOM) approach(a, sorted[j], ROOM, 1);
    }
  });
}

/** Push apart each node and the links that pass close to it. */
function clear(points, lines) {
  for (let sweep = 0; sweep < SWEEPS / 2; sweep++) {
    for (const point of points) {
      for (const line of lines) {
        const near = nearestOnLine(point, line);
        if (distance(point, near) >= CLEARANCE || line.includes(point)) continue;
        const { x, y } = near;
        approach(point, near, CLEARANCE, 0.5);
        for (const end of line) [end.x, end.y] = [end.x + near.x - x, end.y + near.y - y];
      }
    }
    separate(points);
  }
}

/** Count what makes a drawing hard to read: links that cross, and links that graze a node. */
function clutter(points, lines) {
  let total = 0;
  for (const line of lines) {
    const grazed = (point) => !line.includes(point) && distanceToLine(point, line) < CLEARANCE / 2;
    total += lines.filter((other) => cross(line, other)).length + 6 * points.filter(grazed).length;
  }
  return total;
}

/** Turn a drawing so that most links run along the axes, and it is wider than high. */
function levelled(points, links) {
  let [sine, cosine] = [0, 0];
  for (const [a, b] of links) {
    const angle = 4 * Math.atan2(points[b].y - points[a].y, points[b].x - points[a].x);
    [sine, cosine] = [sine + Math.sin(angle), cosine + Math.cos(angle)];
  }
  const tilt = Math.atan2(sine, cosine) / 4;
  const [c, s] = [Math.cos(tilt), Math.sin(tilt)];
  const turned = points.map(({ x, y }) => ({ x: x * c + y * s, y: y * c - x * s }));
  const { width, height } = boundsOf(turned);
  return width >= height ? turned : turned.map(({ x, y }) => ({ x: y, y: x }));
}

/** Set the components in rows, and return every node's point. */
function pack(parts) {
  const boxes = parts.map((part) => boundsOf(part.points));
  const area = boxes.reduce((sum, box) => sum + (box.width + MARGIN) * (box.height + MARGIN), 0);
  const placed = [];
  let [left, top, bottom] = [0, 0, 0];
  parts.forEach(({ nodes, points }, i) => {
    const box = boxes[i];
    if (left && left + box.width > 1.2 * Math.sqrt(area)) [left, top] = [0, bottom + MARGIN];
    points.forEach(({ x, y }, j) => {
      placed[nodes[j]] = { x: x - box.left + left, y: y - box.top + top };
    });
    [left, bottom] = [left + box.width + MARGIN, Math.max(bottom, top + box.height)];
  });
  return placed;
}
