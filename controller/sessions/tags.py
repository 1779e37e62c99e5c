"""The VLAN ids that tell a group's trees, their versions and their detours apart."""

import random
from collections.abc import Iterable

from treecast.controller.errors import Unavailable
from treecast.controller.routing.route import NO_TAG, Route, Tree
from treecast.controller.sessions.session import Placement

_TAGS = range(2, 4095)


class Tags:
    def __init__(self) -> None:
        self._taken: dict[str, set[int]] = {}
        # Switches may still hold tags that an earlier run gave out and never stored.
        self._turn = random.randrange(len(_TAGS))

    def take(self, group: str, tags: Iterable[int]) -> None:
        self._taken.setdefault(group, set()).update(tags)

    def release(self, group: str, tags: set[int]) -> None:
        taken = self._taken.get(group, set())
        taken -= tags
        if not taken:
            self._taken.pop(group, None)

    def assign(self, old: Placement, new: Placement) -> Placement:
        """Tag the new placement. A tree that is only grafted and pruned keeps its tags."""
        earlier = {tree.source.name: tree for tree in old.route.trees if old.group == new.group}
        before = set(self._taken.get(new.group, ()))
        try:
            trees = [self._tag(new.group, t, earlier.get(t.source.name)) for t in new.route.trees]
        except Unavailable:
            self.release(new.group, self._taken[new.group] - before)
            raise
        feed = trees.pop() if new.route.feed else None
        return new._replace(route=Route(tuple(trees), feed))

    def _tag(self, group: str, tree: Tree, old: Tree | None) -> Tree:
        if not tree.links:
            return tree._replace(tag=NO_TAG)
        if old is None or not _can_grow_into(old, tree):
            old = Tree(tree.source, tag=self._fresh(group))
        known = {(detour.link, detour.path): detour.tag for detour in old.detours}
        detours = tuple(
            detour._replace(tag=known.get((detour.link, detour.path)) or self._fresh(group))
            for detour in tree.detours
        )
        return tree._replace(tag=old.tag, detours=detours)

    def _fresh(self, group: str) -> int:
        taken = self._taken.setdefault(group, set())
        for _ in _TAGS:
            self._turn = (self._turn + 1) % len(_TAGS)
            if (tag := _TAGS[self._turn]) not in taken:
                taken.add(tag)
                return tag
        raise Unavailable(f"group {group} has no VLAN id left for another tree or detour")


def _can_grow_into(old: Tree, new: Tree) -> bool:
    """If no switch changes its parent, any mix of the two trees' rules is a tree as well."""
    if not old.links or old.source.at.dpid != new.source.at.dpid:
        return False
    parent = {link.dst.dpid: link for link in old.links}
    return all(parent.get(link.dst.dpid, link) == link for link in new.links)
