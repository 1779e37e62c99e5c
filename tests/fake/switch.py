"""An OpenFlow 1.3 switch without I/O: bytes in, bytes out."""

import struct
import time
from collections import Counter
from collections.abc import Callable, Iterable
from enum import IntEnum

from tests.fake import multipart, wire
from tests.fake.datapath import Datapath, Output, Port
from tests.fake.flows import Flow
from tests.fake.match import is_tagged, packet_key
from tests.fake.tables import Clock, Removal
from tests.fake.wire import HEADER, Error, Refused, Type

_WRITES = frozenset({Type.PACKET_OUT, Type.FLOW_MOD, Type.GROUP_MOD, Type.METER_MOD})
_FLOW_PORT_AND_GROUP_STATS = 0b1101
_NO_MATCH, _ACTION = 0, 1
_PORT_ADDED, _PORT_MODIFIED = 0, 2
_NO_COOKIE = 2**64 - 1
_PACKET_IN = struct.Struct("!IHBBQHHII6x")  # with a match on in_port alone


class Role(IntEnum):
    EQUAL = 1
    MASTER = 2
    SLAVE = 3


class Switch(Datapath):
    """Ports are numbered from 1. `transmit(port, frame)` gets the frames of packet-outs."""

    def __init__(
        self,
        dpid: int,
        ports: int = 0,
        clock: Clock = time.monotonic,
        transmit: Callable[[int, bytes], object] = lambda port, frame: None,
    ) -> None:
        super().__init__(dpid, ports, clock, self._report_removal)
        self.transmit = transmit
        self.alive = True
        self.connections: list[Connection] = []
        self.generation: int | None = None
        self.received: Counter[int] = Counter()  # messages, by `Type`
        self.errors: list[Error] = []  # every error sent
        self.burst: dict[object, list] = {}  # for `transmit`'s notes, while packet-outs follow

    def connect(
        self, send: Callable[[bytes], object], on_close: Callable[[], object] = lambda: None
    ) -> "Connection":
        """Open a controller connection. `send` gets one whole message a call, hello first."""
        if not self.alive:
            raise ConnectionRefusedError(f"switch {self.dpid} has failed")
        connection = Connection(self, send, on_close)
        self.connections.append(connection)
        send(wire.message(Type.HELLO, 0))
        return connection

    def disconnect(self) -> None:
        for connection in list(self.connections):
            connection.close()

    def add_port(self, up: bool = True) -> int:
        number = len(self.ports) + 1
        self.ports[number] = Port(up)
        self.report_port(number, _PORT_ADDED)
        return number

    def set_port(self, number: int, up: bool) -> None:
        if self.ports[number].up != up:
            self.ports[number].up = up
            self.report_port(number)

    def receive(self, in_port: int, frame: bytes) -> list[Output]:
        """Like `forward`, but the frame is counted, and packet-ins are sent."""
        port = self.ports[in_port]
        port.rx_packets += 1
        port.rx_bytes += len(frame)
        return self._run_table(in_port, frame)

    def packet_out(self, body: bytes) -> None:
        buffer, in_port, length = struct.unpack_from("!IIH6x", body)
        actions, frame = wire.parse_actions(body[16 : 16 + length]), body[16 + length :]
        if in_port > wire.MAX_PORT and in_port not in (wire.CONTROLLER, wire.LOCAL, wire.ANY):
            raise Refused(Error.BAD_PORT)
        if buffer != wire.NO_BUFFER:
            raise Refused(Error.BUFFER_UNKNOWN)
        if len(frame) < 14:
            raise Refused(Error.BAD_PACKET)
        self.check_actions(actions, is_tagged(frame))
        for port, copy in self._emit(self.run(actions, in_port, frame), in_port, None):
            if port != wire.CONTROLLER:
                self.transmit(port, copy)

    def _run_table(self, in_port: int, frame: bytes) -> list[Output]:
        flow = self.flows.lookup(packet_key(in_port, frame))
        if flow is None:
            return []
        flow.packet_count += 1
        flow.byte_count += len(frame)
        flow.used = self.clock()
        return self._emit(self.run(flow.actions, in_port, frame), in_port, flow)

    def _emit(self, outputs: Iterable[Output], in_port: int, flow: Flow | None) -> list[Output]:
        emitted = []
        for number, frame in list(outputs):  # a controller may change the tables meanwhile
            if number == wire.TABLE:
                emitted += self._run_table(in_port, frame)
                continue
            if number == wire.CONTROLLER:
                self._report_packet(in_port, frame, flow)
            else:
                port = self.ports[number]
                port.tx_packets += 1
                port.tx_bytes += len(frame)
            emitted.append((number, frame))
        return emitted

    def _report(self, kind: Type, body: bytes) -> None:
        data = wire.message(kind, 0, body)
        for connection in list(self.connections):
            if connection.ready and (connection.role != Role.SLAVE or kind == Type.PORT_STATUS):
                connection.send(data)

    def _report_packet(self, in_port: int, frame: bytes, flow: Flow | None) -> None:
        reason = _NO_MATCH if flow and not flow.priority and not flow.match.mask else _ACTION
        cookie = flow.cookie if flow else _NO_COOKIE
        match = 1, 12, 0x80000004, in_port
        header = _PACKET_IN.pack(wire.NO_BUFFER, len(frame), reason, 0, cookie, *match)
        self._report(Type.PACKET_IN, header + frame)

    def report_port(self, number: int, reason: int = _PORT_MODIFIED) -> None:
        if self.connections:
            port = multipart.describe_port(self.dpid, number, self.ports[number])
            self._report(Type.PORT_STATUS, struct.pack("!B7x", reason) + port)

    def _report_removal(self, flow: Flow, reason: Removal) -> None:
        age = wire.duration(self.clock() - flow.added)
        totals = flow.idle_timeout, flow.hard_timeout, flow.packet_count, flow.byte_count
        body = struct.pack("!QHBxIIHHQQ", flow.cookie, flow.priority, reason, *age, *totals)
        self._report(Type.FLOW_REMOVED, body + flow.match.encode())


class Connection:
    """One controller's channel to a switch."""

    def __init__(
        self, switch: Switch, send: Callable[[bytes], object], on_close: Callable[[], object]
    ) -> None:
        self.switch = switch
        self.send = send
        self.role = Role.EQUAL
        self.ready = False  # the controller has said hello
        self.closed = False
        self._on_close = on_close
        self._config = struct.pack("!HH", 0, 128)
        self._unread = bytearray()
        self._reading = False

    def feed(self, data: bytes) -> None:
        """Take bytes from the controller, cut anywhere. `send` may call this again."""
        self._unread += data
        if self._reading:
            return
        self._reading = True
        try:
            while not self.closed and (message := self._next_message()):
                self._answer(message)
        finally:
            self._reading = False
            self.switch.burst.clear()

    def close(self) -> None:
        if not self.closed:
            self.closed, self.ready = True, False
            self.switch.connections.remove(self)
            self._on_close()

    def _next_message(self) -> bytes | None:
        if len(self._unread) < HEADER.size:
            return None
        length = self._unread[2] << 8 | self._unread[3]
        if length < HEADER.size:
            self.close()
        if self.closed or length > len(self._unread):
            return None
        message = bytes(self._unread[:length])
        del self._unread[:length]
        return message

    def _answer(self, message: bytes) -> None:
        version, kind, _, xid = HEADER.unpack_from(message)
        self.switch.received[kind] += 1
        if kind != Type.PACKET_OUT:
            self.switch.burst.clear()
        try:
            self._admit(version, kind)
            replies = self._handle(kind, message[HEADER.size :])
        except (Refused, struct.error) as refusal:
            error = refusal.error if isinstance(refusal, Refused) else Error.BAD_LEN
            self.switch.errors.append(error)
            self.send(
                wire.message(Type.ERROR, xid, struct.pack("!HH", *error.value) + message[:64])
            )
            if not self.ready:
                self.close()
            return
        for body in replies:
            self.send(wire.message(kind + 1, xid, body))  # a reply's type follows its request's

    def _admit(self, version: int, kind: int) -> None:
        if not self.ready:
            if kind != Type.HELLO or version < wire.VERSION:
                raise Refused(Error.HELLO_INCOMPATIBLE)
            self.ready = True
        elif version != wire.VERSION:
            raise Refused(Error.BAD_VERSION)
        elif self.role == Role.SLAVE and kind in _WRITES:
            raise Refused(Error.IS_SLAVE)

    def _handle(self, kind: int, body: bytes) -> list[bytes]:
        """Carry a message out, and return the bodies of its replies."""
        switch = self.switch
        match kind:
            case Type.PACKET_OUT:
                switch.packet_out(body)
            case Type.FLOW_MOD:
                switch.flow_mod(body)
            case Type.BARRIER_REQUEST:
                return [b""]
            case Type.GROUP_MOD:
                switch.group_mod(body)
            case Type.METER_MOD:
                switch.meter_mod(body)
            case Type.MULTIPART_REQUEST:
                return list(multipart.replies(switch, body))
            case Type.ECHO_REQUEST:
                return [body]
            case Type.FEATURES_REQUEST:
                return [struct.pack("!Q4xB3xI4x", switch.dpid, 1, _FLOW_PORT_AND_GROUP_STATS)]
            case Type.ROLE_REQUEST:
                return [self._change_role(*struct.unpack("!I4xQ", body))]
            case Type.GET_CONFIG_REQUEST:
                return [self._config]
            case Type.SET_CONFIG:
                (self._config,) = struct.unpack("4s", body)
            case Type.HELLO | Type.ECHO_REPLY | Type.ERROR:
                pass
            case _:
                raise Refused(
                    Error.BAD_EXPERIMENTER if kind == Type.EXPERIMENTER else Error.BAD_TYPE
                )
        return []

    def _change_role(self, role: int, generation: int) -> bytes:
        switch = self.switch
        if role > Role.SLAVE:
            raise Refused(Error.BAD_ROLE)
        if role in (Role.MASTER, Role.SLAVE):
            if switch.generation is not None and (generation - switch.generation) % 2**64 >= 2**63:
                raise Refused(Error.STALE)
            switch.generation = generation
        if role == Role.MASTER:
            for other in switch.connections:
                if other.role == Role.MASTER:
                    other.role = Role.SLAVE
        if role:  # 0 only asks
            self.role = Role(role)
        known = 2**64 - 1 if switch.generation is None else switch.generation
        return struct.pack("!I4xQ", self.role, known)
