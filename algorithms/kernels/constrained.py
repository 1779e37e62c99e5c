"""The variants of Dijkstra's algorithm in Tsai and Chen's methods. Each keeps one path a node."""

import numpy as np

from treecast.algorithms.arrays import NONE, Arcs, Bools, Floats, Ints
from treecast.algorithms.kernels.heap import new_heap, pop, push
from treecast.algorithms.kernels.jit import kernel, step
from treecast.algorithms.kernels.paths import marks, start_dijkstra

_WHOLE = 1 + 5e-14  # all of a bound, with half of the room that bounds have for rounding


@kernel
def constrained_dijkstra(
    arcs: Arcs, cost: Floats, shares: Floats, roots: Ints, targets: Ints, ahead: Floats
) -> Ints:
    """Return the arc into each node that is reached within the bounds (Figures 3 and 8).

    ``shares`` are the metrics over their limits. A path's cost counts for less beyond a target
    that has slack. If ``ahead[node, target]`` holds the shares still to come, an arc's cost is
    split among the targets that it can still lead to; it is empty otherwise.
    """
    node_count = len(arcs.first) - 1
    distance, via, heap = start_dijkstra(node_count, roots)
    used, nothing = np.zeros((node_count, shares.shape[1])), np.zeros(shares.shape[1])
    settled, is_target = np.zeros(node_count, np.bool_), marks(node_count, targets)
    while heap.size[0]:
        node = pop(heap)
        settled[node] = True
        carried = distance[node] * (
            _max_share(used[node], nothing, nothing) if is_target[node] else 1
        )
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head, count = arcs.head[arc], 1
            if settled[head] or _max_share(used[node], shares[arc], nothing) > _WHOLE:
                continue
            if ahead.shape[1]:
                count = _count(used[node], shares[arc], ahead[head], targets, settled)
            if count and carried + cost[arc] / count < distance[head]:
                distance[head], via[head] = carried + cost[arc] / count, arc
                _add(used[head], used[node], shares[arc])
                push(heap, head, distance[head])
    return via


@kernel
def look_ahead_dijkstra(
    arcs: Arcs, cost: Floats, shares: Floats, roots: Ints, ahead: Floats, below: Floats
) -> Ints:
    """Return the arc into each node, on paths that aim at one target (Figure 5).

    ``ahead`` holds each node's shares on the way to the target, and ``below`` the largest on the
    way to the destinations under it in the tree. A path must leave room for the latter.
    """
    node_count = len(arcs.first) - 1
    distance, via = np.full(node_count, np.inf), np.full(node_count, NONE, np.int32)
    share, used = np.full(node_count, np.inf), np.zeros((node_count, shares.shape[1]))
    settled = np.zeros(node_count, np.bool_)
    heap = new_heap(len(cost) + len(roots))  # of arcs, then roots, since a node's key can rise
    for number in range(len(roots)):
        distance[roots[number]], settled[roots[number]] = 0.0, True
        push(heap, len(cost) + number, -1.0)
    while heap.size[0]:
        last = pop(heap)
        node = arcs.head[last] if last < len(cost) else roots[last - len(cost)]
        if last < len(cost) and via[node] != last:
            continue
        settled[node] = True
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head, reach = arcs.head[arc], distance[node] + cost[arc]
            if settled[head] or _max_share(used[node], shares[arc], below[head]) > _WHOLE:
                continue
            foreseen = _max_share(used[node], shares[arc], ahead[head])
            if _prefer(reach, foreseen, distance[head], share[head]):
                distance[head], share[head], via[head] = reach, foreseen, arc
                _add(used[head], used[node], shares[arc])
                push(heap, arc, foreseen)
    return via


@kernel
def summarise(arcs: Arcs, shares: Floats, tree: Ints) -> Floats:
    """Return each node's largest shares on the way down a tree given parents first (equation 9)."""
    below = np.zeros((len(arcs.first) - 1, shares.shape[1]))
    for position in range(len(tree) - 1, -1, -1):
        arc = tree[position]
        for metric in range(shares.shape[1]):
            through = shares[arc, metric] + below[arcs.head[arc], metric]
            below[arcs.tail[arc], metric] = max(below[arcs.tail[arc], metric], through)
    return below


@step
def _prefer(cost: float, share: float, old_cost: float, old_share: float) -> bool:
    """Prefer the cheaper path if it looks feasible, else the one with the smaller share."""
    if cost < old_cost and share <= _WHOLE:
        return True
    if old_cost < cost and old_share <= _WHOLE:
        return False
    return share < old_share


@step
def _count(used: Floats, arc: Floats, ahead: Floats, targets: Ints, settled: Bools) -> int:
    """Count the targets not yet reached that look feasible by way of an arc."""
    count = 0
    for number in range(len(targets)):
        if not settled[targets[number]] and _max_share(used, arc, ahead[number]) <= _WHOLE:
            count += 1
    return count


@step
def _max_share(behind: Floats, arc: Floats, ahead: Floats) -> float:
    """Return the largest share of a bound on a path in three parts: h(p) in the paper."""
    largest = 0.0
    for metric in range(len(arc)):
        largest = max(largest, behind[metric] + arc[metric] + ahead[metric])
    return largest


@step
def _add(total: Floats, behind: Floats, arc: Floats) -> None:
    for metric in range(len(arc)):
        total[metric] = behind[metric] + arc[metric]
