"""The sockets of a transfer, on the interface that has the host's address."""

import errno
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple

from treecast.algorithms.errors import InvalidInput, TreecastError

PORT = 6000
CONTROL_TOS = 0xC0  # network control, which links may let overtake their queues
_TTL = 64
_BUFFER = 16 << 20
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33


def _family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def is_own(name: str) -> bool:
    """Tell whether this machine has the IP or MAC address."""
    with suppress(ValueError, OSError):
        with socket.socket(_family(str(ip_address(name))), socket.SOCK_DGRAM) as sock:
            sock.bind((name, 0))
        return True
    with suppress(OSError):
        return any(f.read_text().strip() == name for f in Path("/sys/class/net").glob("*/address"))
    return False


class Interface(NamedTuple):
    """Where to send and join: by an address, by an index, or else as the routing table says."""

    address: str = ""
    number: int = 0

    @classmethod
    def find(cls, address: str = "", name: str | None = None) -> "Interface":
        if name is not None:
            try:
                return cls(address, socket.if_nametoindex(name))
            except (OSError, ValueError):
                known = ", ".join(each for _, each in socket.if_nameindex())
                raise InvalidInput(f"there is no interface {name!r} (there are: {known})") from None
        if ":" in address:
            for line in Path("/proc/net/if_inet6").read_text().splitlines():
                if line.startswith(ip_address(address).packed.hex()):
                    return cls(address, int(line.split()[1], 16))
        return cls(address)

    def request(self, group: str) -> bytes:
        """Return a ``struct ip_mreqn`` or ``ipv6_mreq``."""
        own = b"" if ":" in group else socket.inet_aton(self.address or "0.0.0.0")
        return ip_address(group).packed + own + struct.pack("i", self.number)


def _open(address: str) -> socket.socket:
    sock = socket.socket(_family(address), socket.SOCK_DGRAM)
    for forced, plain in ((_SO_SNDBUFFORCE, socket.SO_SNDBUF), (_SO_RCVBUFFORCE, socket.SO_RCVBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, _BUFFER)
        except OSError:  # only root may pass the machine's limit
            sock.setsockopt(socket.SOL_SOCKET, plain, _BUFFER)
    return sock


def trouble(action: str, error: OSError) -> TreecastError:
    lost = error.errno in (errno.ENODEV, errno.ENETUNREACH, errno.EADDRNOTAVAIL)
    advice = "; name the interface with --interface" if lost else ""
    return TreecastError(f"cannot {action}: {error.strerror}{advice}")


def open_sender(target: str, via: Interface) -> socket.socket:
    sock = _open(target)
    try:
        if ":" in target:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, _TTL)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, via.number)
        else:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, _TTL)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, via.request("0.0.0.0"))
        sock.bind((via.address, 0, 0, via.number) if ":" in target else (via.address, 0))
    except OSError as error:
        sock.close()
        raise trouble(f"send to {target}", error) from None
    return sock


def open_listener(address: str, port: int, via: Interface) -> socket.socket:
    """Return a socket that gets only what is sent to this address."""
    sock = _open(address)
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((address, port))
        if ":" in address and ip_address(address).is_multicast:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, via.request(address))
        elif ip_address(address).is_multicast:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, via.request(address))
    except OSError as error:
        sock.close()
        raise trouble(f"listen to {address} on port {port}", error) from None
    return sock


def open_reporter(like: str, via: Interface) -> socket.socket:
    sock = socket.socket(_family(like), socket.SOCK_DGRAM)
    if ":" in like:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, CONTROL_TOS)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, CONTROL_TOS)
    sock.bind((via.address, 0, 0, via.number) if ":" in like else (via.address, 0))
    return sock


def waiting(sock: socket.socket, most: int) -> Iterator[tuple[bytes, Any]]:
    """Yield the datagrams that have arrived, each with its sender."""
    with suppress(OSError):
        for _ in range(most):
            yield sock.recvfrom(2048, socket.MSG_DONTWAIT)
