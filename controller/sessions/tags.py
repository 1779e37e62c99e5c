"""The VLAN ids that tell a group's trees, their versions and their detours apart."""

import random
from collections.abc import Callable
from functools import partial

from treecast.controller.model.errors import Unavailable
from treecast.controller.model.route import NO_TAG, Forest, Route, Tag, Tree

_TAGS = range(2, 4095)


class Tags:
    def __init__(self) -> None:
        self.taken: set[Tag] = set()
        # Switches may still hold tags that an earlier run gave out and never stored.
        self._turn = random.randrange(len(_TAGS))

    def assign(self, old: Route, new: Route) -> Route:
        """Tag the new route. A tree that is only grafted and pruned keeps its tags."""
        earlier = {
            (f.role, f.group, tree.source.name): tree for f in old.forests for tree in f.trees
        }
        fresh: set[Tag] = set()

        def tagged(forest: Forest) -> Forest:
            take = partial(self._take, forest.group.ip, fresh)
            trees = (
                _tag(t, earlier.get((forest.role, forest.group, t.source.name)), take)
                for t in forest.trees
            )
            return forest._replace(trees=tuple(trees))

        route = Route(tuple(map(tagged, new.forests)))
        self.taken |= fresh
        return route

    def _take(self, group: str, fresh: set[Tag]) -> int:
        for _ in _TAGS:
            self._turn = (self._turn + 1) % len(_TAGS)
            if (tag := (group, _TAGS[self._turn])) not in self.taken and tag not in fresh:
                fresh.add(tag)
                return tag[1]
        raise Unavailable(f"group {group} has no VLAN id left for another tree or detour")


def _tag(tree: Tree, old: Tree | None, take: Callable[[], int]) -> Tree:
    if not tree.links:
        return tree._replace(tag=NO_TAG)
    if old is None or not _can_grow_into(old, tree):
        old = Tree(tree.source, tag=take())
    known = {(d.link, d.path, d.rejoins): d.tag for d in old.detours}
    detours = tuple(
        d._replace(tag=known.get((d.link, d.path, d.rejoins)) or take()) for d in tree.detours
    )
    return tree._replace(tag=old.tag, detours=detours)


def _can_grow_into(old: Tree, new: Tree) -> bool:
    """If no switch changes its parent, any mix of the two trees' rules is a tree as well."""
    if not old.links or old.source.at.dpid != new.source.at.dpid:
        return False
    parent = {link.dst.dpid: link for link in old.links}
    return all(parent.get(link.dst.dpid, link) == link for link in new.links)
