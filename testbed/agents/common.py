"""What the agents share: their command line, their answers and their sockets."""

import json
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

PAYLOAD = 1472  # fills a 1,500-byte IP packet
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 32, 33, 35
_BUFFER = 16 << 20
_TTL = 64


def main(*roles: Callable[..., None]) -> None:
    role, arguments = sys.argv[1:]
    with suppress(BrokenPipeError):  # the lab has gone
        {function.__name__: function for function in roles}[role](**json.loads(arguments))


def say(**answer: Any) -> None:
    print(json.dumps(answer), flush=True)


def enlarge(sock: socket.socket, send: int = _BUFFER) -> socket.socket:
    """Size a socket's buffers past the machine's limits, as root may."""
    sock.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, send)
    sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER)
    return sock


def udp_socket(address: str = "", port: int = 0) -> socket.socket:
    if ":" in address:
        sock = enlarge(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, _TTL)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
    else:
        sock = enlarge(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, _TTL)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.bind((address, port))
    return sock


def membership(group: str, source: str | None = None) -> bytes:
    """Return the argument of a socket option that joins a group or names one of its sources."""
    return socket.inet_aton(group) + bytes(4) + (socket.inet_aton(source) if source else b"")


def stamp_arrivals(sock: socket.socket) -> None:
    """Have the kernel note when each packet comes, so that reading in batches costs no accuracy."""
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def note(ancillary: list[tuple[int, int, bytes]], level: int, kind: int) -> bytes:
    return next((data for *key, data in ancillary if key == [level, kind]), b"")


def arrival_ns(ancillary: list[tuple[int, int, bytes]]) -> int:
    seconds, nanoseconds = struct.unpack("ll", note(ancillary, socket.SOL_SOCKET, _SO_TIMESTAMPNS))
    return seconds * 10**9 + nanoseconds


def join(sock: socket.socket, group: str) -> None:
    if ":" in group:
        request = socket.inet_pton(socket.AF_INET6, group) + bytes(4)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership(group))


def waiting_packets(sock: socket.socket, limit: int = 20_000) -> Iterator[tuple[bytes, list, Any]]:
    """Yield the data, ancillary data and sender of the packets that have arrived."""
    for _ in range(limit):
        try:
            data, ancillary, _flags, sender = sock.recvmsg(2048, 256, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        yield data, ancillary, sender
