"""Ports, links and hosts, and how they are written."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import lru_cache
from socket import AF_INET6, inet_ntop, inet_pton
from typing import NamedTuple

_REMEMBERED = 1 << 16  # names, of which the stored sessions repeat each many times
_OCTET = r"(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
IPV4 = rf"{_OCTET}\.{_OCTET}\.{_OCTET}\.{_OCTET}"
MAC = r"[0-9a-fA-F]{2}(?::[0-9a-fA-F]{2}){5}"
PORT = r"[0-9a-fA-F]{1,16}:[0-9]{1,10}"
_IPV6 = r"[0-9a-fA-F]{0,4}(?::[0-9a-fA-F]{0,4}){2,8}"  # not all of which are addresses
HOST = f"^(?:{IPV4}|{_IPV6}|{MAC}|{PORT})$"
LINK = f"^{PORT}-{PORT}$"
GROUP = rf"^(?:2(?:2[4-9]|3[0-9])\.{_OCTET}\.{_OCTET}\.{_OCTET}|[fF]{{2}}{_IPV6})$"


def dpid_text(dpid: int) -> str:
    return f"{dpid:016x}"


class Port(NamedTuple):
    dpid: int
    number: int

    def __str__(self) -> str:
        return f"{self.dpid:016x}:{self.number}"

    @staticmethod
    @lru_cache(_REMEMBERED)
    def parse(text: str) -> Port:
        if not re.fullmatch(PORT, text):
            raise ValueError(f"{text[:60]!r} is not 'dpid:port'")
        dpid, number = text.split(":")
        return Port(int(dpid, 16), int(number))


class Link(NamedTuple):
    """One direction of a cable between two switches."""

    src: Port
    dst: Port

    def __str__(self) -> str:
        (a, p), (b, q) = self
        return f"{a:016x}:{p}-{b:016x}:{q}"

    @staticmethod
    @lru_cache(_REMEMBERED)
    def parse(text: str) -> Link:
        return Link(*map(Port.parse, text.split("-")))

    @property
    def reverse(self) -> Link:
        return Link(self.dst, self.src)

    @property
    def cable(self) -> Link:
        """The direction that stands for both. Its text is the link's id."""
        return self if self.src < self.dst else Link(self.dst, self.src)


class Domain(NamedTuple):
    """One IP version in one VLAN. Each has its own querier and its own multicast routers."""

    ipv6: bool
    vlan: int | None


class Address(NamedTuple):
    """An IP address, and the VLAN that it is in."""

    ip: str
    vlan: int | None = None

    def __str__(self) -> str:
        return f"{self.ip} in VLAN {self.vlan}" if self.vlan else self.ip

    @property
    def domain(self) -> Domain:
        return Domain(":" in self.ip, self.vlan)


class Endpoint(NamedTuple):
    """A host under the name that a session knows it by, and where it is."""

    name: str
    at: Port
    ip: str | None = None
    mac: str | None = None

    def overlaps(self, other: Endpoint) -> bool:
        """Tell whether a switch would take one's packets for the other's."""
        pairs = (self.ip, other.ip), (self.mac, other.mac)
        return self.at == other.at and all(a == b or None in (a, b) for a, b in pairs)


@lru_cache(_REMEMBERED)
def host_name(text: str) -> str:
    """Return the one spelling of a host's name, or raise ``ValueError``."""
    if re.fullmatch(PORT, text):
        return str(Port.parse(text))
    if re.fullmatch(MAC, text) or re.fullmatch(IPV4, text):
        return text.lower()
    if re.fullmatch(_IPV6, text):
        with suppress(OSError):
            if "." not in (name := inet_ntop(AF_INET6, inet_pton(AF_INET6, text))):
                return name
    raise ValueError(f"{text[:60]!r} is not an IP address, a MAC address or 'dpid:port'")


def is_port_name(name: str) -> bool:
    return name.count(":") == 1


def is_ipv6(name: str) -> bool:
    return "::" in name or name.count(":") == 7


def is_ip(name: str) -> bool:
    return "." in name or is_ipv6(name)


def is_multicast(ip: str) -> bool:
    if ":" in ip:
        return ip.startswith("ff") and ip.index(":") == 4
    return 224 <= int(ip.partition(".")[0]) <= 239


def is_routable(group: str) -> bool:
    """Tell whether this is a group that may leave its link (RFC 5771 and RFC 4291, 2.7)."""
    return is_multicast(group) and (group[3] > "2" if ":" in group else group[:8] != "224.0.0.")


def is_source_specific(group: str) -> bool:
    """Tell whether the group is in 232.0.0.0/8 or ff3x::/32 (RFC 4607)."""
    return group.startswith("232.") or (group[:3] == "ff3" and group[4:6] in ("::", ":0"))


def is_host_address(ip: str) -> bool:
    if ":" in ip:
        return not (ip.startswith("::") or is_multicast(ip))
    first = int(ip.partition(".")[0])
    return 0 < first < 224 and first != 127
