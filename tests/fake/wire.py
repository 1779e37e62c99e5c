"""OpenFlow 1.3 as bytes: numbers, errors, actions, instructions and buckets."""

import struct
from collections.abc import Iterator
from enum import Enum, IntEnum
from functools import lru_cache
from typing import NamedTuple

VERSION = 4
HEADER = struct.Struct("!BBHI")
MAX_BODY = 0xFFFF - HEADER.size

MAX_PORT = 0xFFFFFF00
IN_PORT = 0xFFFFFFF8
TABLE = 0xFFFFFFF9
CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE
ANY = NO_BUFFER = 0xFFFFFFFF
MAX_GROUP = 0xFFFFFF00
ALL_GROUPS = 0xFFFFFFFC
MAX_METER = 0xFFFF0000
ALL_TABLES = 0xFF
VID_PRESENT = 0x1000


class Type(IntEnum):
    HELLO = 0
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    EXPERIMENTER = 4
    FEATURES_REQUEST = 5
    FEATURES_REPLY = 6
    GET_CONFIG_REQUEST = 7
    GET_CONFIG_REPLY = 8
    SET_CONFIG = 9
    PACKET_IN = 10
    FLOW_REMOVED = 11
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    GROUP_MOD = 15
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21
    ROLE_REQUEST = 24
    ROLE_REPLY = 25
    METER_MOD = 29


class Error(Enum):
    """An error's type and code."""

    HELLO_INCOMPATIBLE = (0, 0)
    BAD_VERSION = (1, 0)
    BAD_TYPE = (1, 1)
    BAD_MULTIPART = (1, 2)
    BAD_EXPERIMENTER = (1, 3)
    BAD_LEN = (1, 6)
    BUFFER_UNKNOWN = (1, 8)
    IS_SLAVE = (1, 10)
    BAD_PORT = (1, 11)
    BAD_PACKET = (1, 12)
    BAD_ACTION_TYPE = (2, 0)
    BAD_OUT_PORT = (2, 4)
    BAD_ARGUMENT = (2, 5)
    BAD_OUT_GROUP = (2, 9)
    MATCH_INCONSISTENT = (2, 10)
    BAD_SET_TYPE = (2, 13)
    BAD_SET_ARGUMENT = (2, 15)
    UNSUPPORTED_INSTRUCTION = (3, 1)
    BAD_MATCH_TYPE = (4, 0)
    BAD_MATCH_LEN = (4, 1)
    BAD_WILDCARDS = (4, 5)
    BAD_FIELD = (4, 6)
    BAD_VALUE = (4, 7)
    BAD_MASK = (4, 8)
    BAD_PREREQ = (4, 9)
    DUP_FIELD = (4, 10)
    TABLE_FULL = (5, 1)
    BAD_TABLE_ID = (5, 2)
    OVERLAP = (5, 3)
    BAD_FLOW_COMMAND = (5, 6)
    GROUP_EXISTS = (6, 0)
    INVALID_GROUP = (6, 1)
    OUT_OF_GROUPS = (6, 3)
    CHAINING_UNSUPPORTED = (6, 5)
    WATCH_UNSUPPORTED = (6, 6)
    LOOP = (6, 7)
    UNKNOWN_GROUP = (6, 8)
    CHAINED_GROUP = (6, 9)
    BAD_GROUP_TYPE = (6, 10)
    BAD_GROUP_COMMAND = (6, 11)
    STALE = (11, 0)
    BAD_ROLE = (11, 2)
    METER_EXISTS = (12, 1)
    INVALID_METER = (12, 2)
    UNKNOWN_METER = (12, 3)
    BAD_METER_COMMAND = (12, 4)
    BAD_METER_FLAGS = (12, 5)
    BAD_RATE = (12, 6)
    BAD_BAND = (12, 8)
    OUT_OF_METERS = (12, 10)


class Refused(Exception):
    """The switch answers the message in hand with an error."""

    def __init__(self, error: Error) -> None:
        super().__init__(error.name)
        self.error = error


class Action(NamedTuple):
    """`output`, `group`, `push_vlan`, `pop_vlan`, or the name of a field to set."""

    kind: str
    value: int = 0


Actions = tuple[Action, ...]


class Instructions(NamedTuple):
    actions: Actions
    meter: int | None
    raw: bytes


class Bucket(NamedTuple):
    actions: Actions  # in the order in which they run
    watch_port: int
    watch_group: int
    weight: int


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def duration(seconds: float) -> tuple[int, int]:
    """Whole seconds and nanoseconds."""
    return int(seconds), int(seconds % 1 * 1e9)


def records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and body of each action, instruction or meter band in a list of them."""
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from("!HH", data, at)
        if length < 8 or length % 8 or at + length > len(data):
            raise Refused(Error.BAD_LEN)
        yield kind, data[at + 4 : at + length]
        at += length


_OUTPUT, _PUSH_VLAN, _POP_VLAN, _GROUP, _SET_FIELD = 0, 17, 18, 22, 25
ACTION_BITS = sum(1 << kind for kind in (_OUTPUT, _PUSH_VLAN, _POP_VLAN, _GROUP, _SET_FIELD))
_SETTABLE = {
    0x80000606: "eth_dst",
    0x80000806: "eth_src",
    0x80000C02: "vlan_vid",
    0x80000E01: "vlan_pcp",
    0x80001804: "ipv4_dst",
    0x80003610: "ipv6_dst",
}


@lru_cache(maxsize=4096)
def parse_actions(data: bytes) -> Actions:
    return tuple(_parse_action(kind, body) for kind, body in records(data))


def _parse_action(kind: int, body: bytes) -> Action:
    if kind == _OUTPUT:
        port = int.from_bytes(body[:4])
        if port > MAX_PORT and port not in (IN_PORT, TABLE, CONTROLLER, LOCAL):
            raise Refused(Error.BAD_OUT_PORT)
        return Action("output", port)
    if kind == _GROUP:
        return Action("group", int.from_bytes(body[:4]))
    if kind == _PUSH_VLAN:
        ethertype = int.from_bytes(body[:2])
        if ethertype not in (0x8100, 0x88A8):
            raise Refused(Error.BAD_ARGUMENT)
        return Action("push_vlan", ethertype)
    if kind == _POP_VLAN:
        return Action("pop_vlan")
    if kind == _SET_FIELD:
        return _parse_set_field(body)
    raise Refused(Error.BAD_ACTION_TYPE)


def _parse_set_field(body: bytes) -> Action:
    field = _SETTABLE.get(int.from_bytes(body[:4]))
    if field is None:
        raise Refused(Error.BAD_SET_TYPE)
    value = int.from_bytes(body[4 : 4 + body[3]])
    if field == "vlan_vid" and value & ~0xFFF != VID_PRESENT:
        raise Refused(Error.BAD_SET_ARGUMENT)
    return Action(field, value)


_APPLY_ACTIONS, _METER = 4, 6


@lru_cache(maxsize=4096)
def parse_instructions(data: bytes) -> Instructions:
    actions: Actions = ()
    meter = None
    for kind, body in records(data):
        if kind == _APPLY_ACTIONS:
            actions = parse_actions(body[4:])
        elif kind == _METER:
            meter = int.from_bytes(body[:4])
        else:
            raise Refused(Error.UNSUPPORTED_INSTRUCTION)
    return Instructions(actions, meter, data)


_SET_ORDER = ("pop_vlan", "push_vlan", "vlan_vid", "eth_src", "eth_dst", "group", "output")


@lru_cache(maxsize=4096)
def _parse_action_set(data: bytes) -> Actions:
    """A bucket holds an action *set*: the last action of each kind, run in a fixed order."""
    last = {action.kind: action for action in parse_actions(data)}
    if "group" in last:
        last.pop("output", None)
    return tuple(last[kind] for kind in _SET_ORDER if kind in last)


def parse_buckets(data: bytes) -> tuple[Bucket, ...]:
    buckets = []
    at = 0
    while at < len(data):
        length, weight, port, group = struct.unpack_from("!HHII", data, at)
        if length < 16 or at + length > len(data):
            raise Refused(Error.BAD_LEN)
        buckets.append(Bucket(_parse_action_set(data[at + 16 : at + length]), port, group, weight))
        at += length
    return tuple(buckets)
