"""The flows of a unicast path.

The first switch replaces the frame's destination by a label, the others forward by the label, and
the last puts the destination back. So a flooded frame never matches a path halfway along it, which
would deliver it twice; and unlike a tag, a label leaves the frame its length and its VLAN.
"""

from collections.abc import Sequence

from treecast.controller.model.names import Port
from treecast.controller.openflow.rules import Action, Cookie, Entry, key, output, vlan_vid
from treecast.controller.pipeline import base
from treecast.controller.pipeline.base import Priority

LABELS = 1 << 24


def label(number: int) -> str:
    return f"{base.LABEL_PREFIX}:{number.to_bytes(3).hex(':')}"


def path_entries(
    at: Port, src: str, dst: str, tag: int | None, exits: Sequence[Port], label: str, bridging: bool
) -> list[Entry]:
    """Return an entry for each of the ports by which the path leaves a switch."""
    actions = [[output(port.number)] for port in exits]
    if len(exits) > 1:
        actions[0].insert(0, Action("set_eth_dst", label))
        actions[-1].insert(0, Action("set_eth_dst", dst))
    fields = {"in_port": at.number, "eth_src": src, "eth_dst": dst, "vlan_vid": vlan_vid(tag)}
    first = key(Priority.PATH, **fields, **({} if bridging else base.IPV4))
    return [
        Entry(first, Cookie.UNICAST, tuple(actions[0])),
        *(Entry(key(Priority.PATH, eth_dst=label), Cookie.LABEL, tuple(a)) for a in actions[1:]),
    ]
