"""Sends and counts a stream of numbered packets. ``treecast.testbed.stream`` drives it."""

import select
import socket
import struct
import sys
import time
from collections import defaultdict
from contextlib import suppress
from operator import sub
from typing import Any

from treecast.testbed.agents import common

_HEADER = struct.Struct("!4sQQ")  # magic, number, time sent in ns
_MAGIC = b"TCst"
_IP_BLOCK_SOURCE, _IP_ADD_SOURCE_MEMBERSHIP = 38, 39
_SOL_PACKET, _PACKET_AUXDATA, _TP_STATUS_VLAN_VALID = 263, 8, 1 << 4
_ETH_P_ALL, _ETH_P_IP = 0x0003, 0x0800
_NAP_S = 0.01


def send(group: str, port: int, pps: float, count: int | None, size: int) -> None:
    sock = common.udp_socket("::" if ":" in group else "")
    common.say(ready=True)
    start, number = time.monotonic(), 0
    while count is None or number < count:
        if select.select([sys.stdin], [], [], max(0, start + number / pps - time.monotonic()))[0]:
            break
        with suppress(OSError):  # a packet that cannot leave is a lost packet
            packet = _HEADER.pack(_MAGIC, number, time.time_ns()).ljust(size, b"\0")
            sock.sendto(packet, (group, port))
        number += 1
    common.say(sent=number)


class Tally:
    """What has arrived from one source. Times are in nanoseconds."""

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._numbers: list[int] = []  # these two stay sorted from one summary to the next,
        self._delays: list[int] = []  # which keeps that quick on a long stream
        self._duplicated = self._reordered = self._highest = self._gap = 0
        self._last_arrival: int | None = None

    def add(self, number: int, sent: int, arrived: int) -> None:
        if number in self._seen:
            self._duplicated += 1
            return
        self._seen.add(number)
        self._numbers.append(number)
        self._delays.append(arrived - sent)
        self._reordered += number < self._highest
        self._highest = max(self._highest, number)
        if self._last_arrival is not None:
            self._gap = max(self._gap, arrived - self._last_arrival)
        self._last_arrival = arrived

    def summary(self) -> dict[str, float]:
        numbers, delays, middle = self._numbers, self._delays, len(self._delays) // 2
        numbers.sort()
        delays.sort()
        return {
            "received": len(numbers),
            "lost": numbers[-1] - numbers[0] + 1 - len(numbers),
            "duplicated": self._duplicated,
            "reordered": self._reordered,
            "first": numbers[0],
            "last": numbers[-1],
            "longest_loss": max(map(sub, numbers[1:], numbers), default=1) - 1,
            "gap_ms": self._gap / 1e6,
            "min_delay_ms": delays[0] / 1e6,
            "delay_ms": (delays[middle] + delays[~middle]) / 2e6,
            "max_delay_ms": delays[-1] / 1e6,
        }


class _Count:
    def __init__(self) -> None:
        self.packets = self.tagged = self.gap = 0
        self._last_arrival: int | None = None
        self.sources: defaultdict[str, Tally] = defaultdict(Tally)

    def add(self, source: str, payload: bytes, ancillary: list[tuple[int, int, bytes]]) -> None:
        self.packets += 1
        arrived = common.arrival_ns(ancillary)
        self.gap = max(self.gap, arrived - (self._last_arrival or arrived))
        self._last_arrival = arrived
        if status := common.note(ancillary, _SOL_PACKET, _PACKET_AUXDATA):
            self.tagged += bool(struct.unpack_from("I", status)[0] & _TP_STATUS_VLAN_VALID)
        if payload.startswith(_MAGIC) and len(payload) >= _HEADER.size:
            _, number, sent = _HEADER.unpack_from(payload)
            self.sources[source].add(number, sent, arrived)

    def add_frame(self, group: str, data: bytes, ancillary: list, link: tuple[Any, ...]) -> None:
        _, protocol, direction, *_ = link
        if protocol != _ETH_P_IP or direction == socket.PACKET_OUTGOING:
            return
        if data[16:20] == socket.inet_aton(group) and data[9] != socket.IPPROTO_IGMP:
            payload = data[(data[0] & 0xF) * 4 + 8 :]
            self.add(socket.inet_ntoa(data[12:16]), payload, ancillary)


def _joined(group: str, port: int, include: list[str], exclude: list[str]) -> socket.socket:
    sock = common.udp_socket(group, port)
    if not include:
        common.join(sock, group)
    for option, sources in ((_IP_ADD_SOURCE_MEMBERSHIP, include), (_IP_BLOCK_SOURCE, exclude)):
        for source in sources:
            sock.setsockopt(socket.IPPROTO_IP, option, common.membership(group, source))
    return sock


def _tap(interface: str) -> socket.socket:
    sock = common.enlarge(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
    sock.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
    sock.bind((interface, _ETH_P_ALL))
    return sock


def receive(group: str, port: int, tap: str | None, include: list[str], exclude: list[str]) -> None:
    """Answer each line of input with the count so far; ``reset`` then starts it anew."""
    sock = _tap(tap) if tap else _joined(group, port, include, exclude)
    common.stamp_arrivals(sock)
    count = _Count()
    common.say(ready=True)
    while True:
        asked = select.select([sys.stdin], [], [], _NAP_S)[0]
        with suppress(OSError):  # the interface may be down for a while
            for data, ancillary, sender in common.waiting_packets(sock):
                if tap:
                    count.add_frame(group, data, ancillary, sender)
                else:
                    count.add(sender[0], data, ancillary)
        if asked:
            if not (command := sys.stdin.readline()):
                return
            sources = {source: tally.summary() for source, tally in count.sources.items()}
            common.say(packets=count.packets, tagged=count.tagged, sources=sources, gap=count.gap)
            if command.strip() == "reset":
                count = _Count()


if __name__ == "__main__":
    common.main(send, receive)
