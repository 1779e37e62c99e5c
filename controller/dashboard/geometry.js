// Points in the plane.

export const distance = (a, b) => Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2);

/** Return the point that lies so far from this one, with the angle that leads there. */
export function towards({ x, y }, angle, length) {
  return { x: x + Math.cos(angle) * length, y: y + Math.sin(angle) * length, angle };
}

export function nearestOnLine(point, [a, b]) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const along = ((point.x - a.x) * dx + (point.y - a.y) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.max(0, Math.min(1, along));
  return { x: a.x + dx * share, y: a.y + dy * share };
}

export const distanceToLine = (point, line) => distance(point, nearestOnLine(point, line));

export function cross(one, other) {
  const side = (a, b, c) => (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
  const splits = ([a, b], [c, d]) => side(a, b, c) * side(a, b, d) < 0;
  return splits(one, other) && splits(other, one);
}

export function boundsOf(points) {
  const box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
  for (const { x, y } of points) {
    [box.left, box.right] = [Math.min(box.left, x), Math.max(box.right, x)];
    [box.top, box.bottom] = [Math.min(box.top, y), Math.max(box.bottom, y)];
  }
  return { ...box, width: box.right - box.left, height: box.bottom - box.top };
}

export const middleOf = (box) => ({ x: box.left + box.width / 2, y: box.top + box.height / 2 });

export const pair = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;
