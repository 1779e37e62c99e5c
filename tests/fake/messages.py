"""For testing the fake itself: messages written and read by Ryu, which it shares no code with."""

import socket
from typing import Any

from ryu.ofproto import ofproto_parser, ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from tests.fake import Switch

DP = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
out, to_group, set_field = parser.OFPActionOutput, parser.OFPActionGroup, parser.OFPActionSetField
PUSH, POP = parser.OFPActionPushVlan(), parser.OFPActionPopVlan()


def encode(message: Any, xid: int = 1) -> bytes:
    message.xid = xid
    message.serialize()
    return bytes(message.buf)


def decode(data: bytes) -> Any:
    return ofproto_parser.msg(DP, *ofproto_parser.header(data), data)


def flow(*actions: Any, match: Any = None, meter: int | None = None, **fields: int) -> Any:
    instructions = [] if meter is None else [parser.OFPInstructionMeter(meter)]
    if actions:
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, list(actions)))
    fields = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY} | fields
    match = parser.OFPMatch(**match or {})
    return parser.OFPFlowMod(DP, match=match, instructions=instructions, **fields)


def bucket(*actions: Any, **fields: int) -> Any:
    return parser.OFPBucket(actions=list(actions), **fields)


def group(number: int, *buckets: Any, kind: int = ofp.OFPGT_ALL, command: int = 0) -> Any:
    return parser.OFPGroupMod(DP, command, kind, number, list(buckets))


def meter(number: int, rate: int = 1000, command: int = 0, flags: int = ofp.OFPMF_KBPS) -> Any:
    return parser.OFPMeterMod(DP, command, flags, number, [parser.OFPMeterBandDrop(rate)])


def packet_out(frame: bytes, *actions: Any, in_port: int = ofp.OFPP_CONTROLLER) -> Any:
    return parser.OFPPacketOut(DP, ofp.OFP_NO_BUFFER, in_port, list(actions), frame)


def tag(vid: int) -> Any:
    return set_field(vlan_vid=ofp.OFPVID_PRESENT | vid)


class Client:
    """A controller's end of a connection to a fake switch."""

    def __init__(self, switch: Switch) -> None:
        self._inbox: list[bytes] = []
        self.connection = switch.connect(self._inbox.append)
        (hello,) = self.ask(parser.OFPHello(DP))
        assert hello.msg_type == ofp.OFPT_HELLO

    def ask(self, *messages: Any) -> list[Any]:
        """Send messages, and return all that the switch has said since the last call."""
        self.connection.feed(b"".join(map(encode, messages)))
        answers = list(map(decode, self._inbox))
        self._inbox.clear()
        return answers

    def install(self, *messages: Any) -> None:
        assert self.ask(*messages) == []

    def error(self, message: Any) -> tuple[int, int]:
        (error,) = self.ask(message)
        return error.type, error.code


class Channel:
    """A controller's end of a socket to any switch."""

    def __init__(self, sock: socket.socket) -> None:
        sock.settimeout(30)
        self.socket = sock
        self._stream = sock.makefile("rb")
        sock.sendall(encode(parser.OFPHello(DP)))
        assert self.read().msg_type == ofp.OFPT_HELLO

    def read(self) -> Any:
        header = self._stream.read(8)
        if not header:
            raise EOFError("the switch closed the connection")
        message = decode(header + self._stream.read(int.from_bytes(header[2:4]) - 8))
        if message.msg_type == ofp.OFPT_ECHO_REQUEST:
            self.socket.sendall(encode(parser.OFPEchoReply(DP, b""), message.xid))
        return message

    def ask(self, *messages: Any) -> list[Any]:
        """Send messages, and return all that the switch says up to a barrier after them."""
        self.socket.sendall(b"".join(map(encode, (*messages, parser.OFPBarrierRequest(DP)))))
        answers = []
        while (answer := self.read()).msg_type != ofp.OFPT_BARRIER_REPLY:
            answers.append(answer)
        return answers

    def close(self) -> None:
        self._stream.close()
        self.socket.close()
