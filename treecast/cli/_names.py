"""Short names for switches, ports and links: dpid 10 is s10, as in Mininet and the dashboard."""

import re
from collections.abc import Mapping
from typing import Any

from treecast.algorithms.errors import InvalidInput

_LARGEST_NUMBERED = 0xFFFF  # larger dpids are made from MAC addresses, and keep their digits
_END = r"(s[0-9]{1,19}|[0-9a-f]{1,16})(?::([0-9]{1,10}))?"

End = tuple[str, int | None]  # a dpid, and a port if one is named


def short(text: str) -> str:
    """Shorten every dpid in a name, or in a message of the controller."""

    def name(match: re.Match[str]) -> str:
        dpid = int(match[0], 16)
        return f"s{dpid}" if dpid <= _LARGEST_NUMBERED else match[0]

    return re.sub(r"\b[0-9a-f]{16}\b", name, text)


def _end(switch: str, port: str | None) -> End:
    dpid = int(switch[1:]) if switch.startswith("s") else int(switch, 16)
    return f"{dpid:016x}", int(port) if port else None


def host_name(typed: str) -> str:
    """Return the API's spelling of a host, which may be a port such as ``s10:1``."""
    text = typed.strip().lower()
    if (match := re.fullmatch(_END, text)) and match[2]:
        return "{}:{}".format(*_end(*match.groups()))
    return text


def host_names(words: list[str]) -> list[str]:
    names = [host_name(name) for word in words for name in word.split(",") if name.strip()]
    return list(dict.fromkeys(names))


def link_ends(typed: str) -> tuple[End, End]:
    match = re.fullmatch(f"{_END}[-–]{_END}", typed.strip().lower())
    if not match:
        raise InvalidInput(f"name a link by its ends, as in s1-s2 or s1:2-s2:3, not {typed!r}")
    return _end(match[1], match[2]), _end(match[3], match[4])


def joins(link: Mapping[str, Any], ends: tuple[End, End]) -> bool:
    def is_at(side: str, end: End) -> bool:
        return link[side] == end[0] and end[1] in (None, link[f"{side}_port"])

    return any(is_at("src", one) and is_at("dst", other) for one, other in (ends, ends[::-1]))


def address_of(host: Mapping[str, Any]) -> str:
    """Return the best name for a host of the topology."""
    return str(host["ip"] or next(iter(host.get("ipv6", ())), host["mac"]))
