"""Ports, links and hosts, and how they are written."""

from __future__ import annotations

import re
from typing import NamedTuple

_OCTET = r"(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
IPV4 = rf"{_OCTET}\.{_OCTET}\.{_OCTET}\.{_OCTET}"
MAC = r"[0-9a-fA-F]{2}(?::[0-9a-fA-F]{2}){5}"
PORT = r"[0-9a-fA-F]{1,16}:[0-9]{1,10}"
HOST = f"^(?:{IPV4}|{MAC}|{PORT})$"
LINK = f"^{PORT}-{PORT}$"
GROUP = rf"^2(?:2[4-9]|3[0-9])\.{_OCTET}\.{_OCTET}\.{_OCTET}$"
LINK_LOCAL = "224.0.0."  # the groups that no router forwards (RFC 5771, section 4)


def dpid_text(dpid: int) -> str:
    return f"{dpid:016x}"


class Port(NamedTuple):
    dpid: int
    number: int

    def __str__(self) -> str:
        return f"{self.dpid:016x}:{self.number}"

    @classmethod
    def parse(cls, text: str) -> Port:
        dpid, number = text.split(":")
        return cls(int(dpid, 16), int(number))


class Link(NamedTuple):
    """One direction of a cable between two switches."""

    src: Port
    dst: Port

    def __str__(self) -> str:
        return f"{self.src}-{self.dst}"

    @classmethod
    def parse(cls, text: str) -> Link:
        return cls(*map(Port.parse, text.split("-")))

    @property
    def reverse(self) -> Link:
        return Link(self.dst, self.src)

    @property
    def cable(self) -> Link:
        """The direction that stands for both. Its text is the link's id."""
        return self if self.src < self.dst else self.reverse


class Address(NamedTuple):
    """An IP address, and the VLAN that it is in."""

    ip: str
    vlan: int | None = None

    def __str__(self) -> str:
        return f"{self.ip} in VLAN {self.vlan}" if self.vlan else self.ip


class Endpoint(NamedTuple):
    """A host under the name that a session knows it by, and where it is."""

    name: str
    at: Port
    ip: str | None = None
    mac: str | None = None

    def overlaps(self, other: Endpoint) -> bool:
        """Tell whether a switch would take one's packets for the other's."""
        return self.at == other.at and (self.ip == other.ip or None in (self.ip, other.ip))


def host_name(text: str) -> str:
    """Return the one spelling of a host's name, or raise ``ValueError``."""
    if re.fullmatch(PORT, text):
        return str(Port.parse(text))
    if re.fullmatch(MAC, text) or re.fullmatch(IPV4, text):
        return text.lower()
    raise ValueError(f"{text[:60]!r} is not an IPv4 address, a MAC address or 'dpid:port'")


def is_port_name(name: str) -> bool:
    return name.count(":") == 1


def is_host_address(ip: str) -> bool:
    first = int(ip.partition(".")[0])
    return 0 < first < 224 and first != 127
