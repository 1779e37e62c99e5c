"""What a switch says about itself: descriptions and statistics."""

import struct
from collections.abc import Callable, Iterable, Iterator

from tests.fake import wire
from tests.fake.datapath import Datapath, Port
from tests.fake.flows import Filter
from tests.fake.match import parse_match
from tests.fake.tables import DROP_BAND, GroupType
from tests.fake.wire import ANY, Error, Refused

_HEADER = struct.Struct("!HH4x")
_REPLY_MORE = 1
_LINK_DOWN, _LIVE = 1, 4
_COPPER_10GB = 1 << 11 | 1 << 6
_CHAINING, _CHAINING_CHECKS = 4, 8


def replies(switch: Datapath, request: bytes) -> Iterator[bytes]:
    """The bodies of the replies to a multipart request."""
    kind, _ = _HEADER.unpack_from(request)
    if kind not in _ENTRIES:
        raise Refused(Error.BAD_MULTIPART)
    part = bytearray()
    for entry in list(_ENTRIES[kind](switch, request[_HEADER.size :])):
        if _HEADER.size + len(part) + len(entry) > wire.MAX_BODY:
            yield _HEADER.pack(kind, _REPLY_MORE) + part
            part.clear()
        part += entry
    yield _HEADER.pack(kind, 0) + part


def describe_port(dpid: int, number: int, port: Port) -> bytes:
    address = struct.pack("!B3sH", 0x06, (dpid & 0xFFFFFF).to_bytes(3), number & 0xFFFF)
    name = f"s{dpid}" if number == wire.LOCAL else f"s{dpid}-eth{number}"
    state = _LIVE if port.up else _LINK_DOWN
    identity = struct.pack("!I4x6s2x15sx", number, address, name.encode())
    return identity + struct.pack("!3I12x2I", 0, state, _COPPER_10GB, port.speed_kbps, 0)


def _description(switch: Datapath, request: bytes) -> Iterator[bytes]:
    texts = b"Treecast", b"Fake switch", b"1", b"None", b"s%d" % switch.dpid
    yield struct.pack("!256s256s256s32s256s", *texts)


def _flow_stats(switch: Datapath, request: bytes) -> Iterator[bytes]:
    table, port, group, cookie, cookie_mask = struct.unpack_from("!B3xII4xQQ", request)
    match, _ = parse_match(request, 32)
    if table not in (0, wire.ALL_TABLES):
        return
    now = switch.clock()
    for flow in switch.flows.select(match, Filter(cookie, cookie_mask, port, group)):
        tail = flow.match.encode() + flow.instructions.raw
        yield (
            struct.pack("!H2xII", 48 + len(tail), *wire.duration(now - flow.added))
            + struct.pack("!4H4x", flow.priority, flow.idle_timeout, flow.hard_timeout, flow.flags)
            + struct.pack("!3Q", flow.cookie, flow.packet_count, flow.byte_count)
            + tail
        )


def _port_stats(switch: Datapath, request: bytes) -> Iterator[bytes]:
    (wanted,) = struct.unpack_from("!I", request)
    age = wire.duration(switch.clock() - switch.started)
    for number, port in switch.ports.items():
        if wanted in (number, ANY):
            counts = port.rx_packets, port.tx_packets, port.rx_bytes, port.tx_bytes
            yield struct.pack("!I4x4Q64xII", number, *counts, *age)


def _group_descriptions(switch: Datapath, request: bytes) -> Iterator[bytes]:
    for number, group in switch.groups.items():
        yield struct.pack("!HBxI", 8 + len(group.raw), group.type, number) + group.raw


def _group_features(switch: Datapath, request: bytes) -> Iterator[bytes]:
    types = list(GroupType) if switch.limits.groups else []
    chaining = _CHAINING | _CHAINING_CHECKS if types and switch.limits.chaining else 0
    most = [wire.MAX_GROUP * (kind in types) for kind in range(4)]
    actions = [wire.ACTION_BITS * (kind in types) for kind in range(4)]
    yield struct.pack("!10I", sum(1 << kind for kind in types), chaining, *most, *actions)


def _meter_configs(switch: Datapath, request: bytes) -> Iterator[bytes]:
    (wanted,) = struct.unpack_from("!I", request)
    for number, meter in switch.meters.items():
        if wanted in (number, ANY):
            bands = b"".join(struct.pack("!HHII4x", DROP_BAND, 16, *band) for band in meter.bands)
            yield struct.pack("!HHI", 8 + len(bands), meter.flags, number) + bands


def _meter_features(switch: Datapath, request: bytes) -> Iterator[bytes]:
    drop_bands, every_flag, most_bands = 1 << DROP_BAND, 0xF, 8
    features = struct.pack("!IIIB3x", wire.MAX_METER, drop_bands, every_flag, most_bands)
    yield features if switch.limits.meters else bytes(len(features))


def _port_descriptions(switch: Datapath, request: bytes) -> Iterator[bytes]:
    yield describe_port(switch.dpid, wire.LOCAL, Port(up=False))
    for number, port in switch.ports.items():
        yield describe_port(switch.dpid, number, port)


_ENTRIES: dict[int, Callable[[Datapath, bytes], Iterable[bytes]]] = {
    0: _description,
    1: _flow_stats,
    4: _port_stats,
    7: _group_descriptions,
    8: _group_features,
    10: _meter_configs,
    11: _meter_features,
    13: _port_descriptions,
}
