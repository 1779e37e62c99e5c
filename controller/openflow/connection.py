"""One switch's OpenFlow connection: matches replies to requests, and gives each a deadline."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from treecast.controller.metrics import Metrics
from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import dpid_text
from treecast.controller.openflow import decoding
from treecast.controller.openflow.decoding import ofp
from treecast.controller.openflow.encoding import (
    BARRIER,
    Message,
    TooLarge,
    encode,
    encode_query,
    serialize,
)
from treecast.controller.openflow.messages import (
    Command,
    Event,
    PacketOut,
    PortChanged,
    PortState,
    Query,
)
from treecast.controller.tasks import now

log = logging.getLogger(__name__)

SILENCE_S = 5.0  # how long a switch that owes an answer may say nothing at all
DEADLINE_S, _PER_MESSAGE_S = 20.0, 0.01  # for one request, whatever else the switch says
_MOST_PORTS = 2000  # in one packet-out
_LAST_LOOKS, _LOOK_S = 10, 0.1
_LAST_XID = 0xFFFF_FFFF
_FIRST_XID = 0x7C57_0000


@dataclass(slots=True)
class _Exchange:
    """Requests with consecutive transaction ids, of which the last one is answered."""

    first_xid: int
    query: Query | None
    done: asyncio.Future[None]
    deadline: float
    errors: dict[int, str] = field(default_factory=dict)
    items: list[Any] = field(default_factory=list)


class Connection:
    """A ``Channel`` over any transport. The transport calls ``receive`` and, at last, ``lost``."""

    def __init__(
        self,
        dpid: int,
        send: Callable[[bytes], None],
        hang_up: Callable[[], None],
        metrics: Metrics,
    ) -> None:
        self.dpid = dpid
        self._send, self._hang_up, self._metrics = send, hang_up, metrics
        self._xid = _FIRST_XID
        self._waiting: dict[int, _Exchange] = {}  # by last transaction id
        self._heard_at = now()
        self._watchdog: asyncio.TimerHandle | None = None
        self._open = True
        self._sets_live = False  # the switch has been seen to use its ports' LIVE bit

    def post(self, commands: Sequence[Command]) -> None:
        if self._open and commands:
            with suppress(TooLarge):  # a host's frame may be
                self._transmit([encode(part) for command in commands for part in _split(command)])

    async def commit(self, commands: Sequence[Command]) -> dict[int, str]:
        messages, errors = [], {}
        for position, command in enumerate(commands):
            try:
                messages.append(encode(command))
            except TooLarge as error:
                messages.append(BARRIER)  # to keep its place
                errors[position] = str(error)
        return (await self._exchange([*messages, BARRIER], None)).errors | errors

    async def ask(self, query: Query) -> list[Any] | None:
        exchange = await self._exchange([encode_query(query)], query)
        if exchange.errors:
            return None
        return self._judge(exchange.items) if query is Query.PORTS else exchange.items

    def awaits(self, reply: bytes) -> bool:
        return int.from_bytes(reply[4:8]) in self._waiting

    def close(self) -> None:
        if self._open:
            self.lost()
            self._hang_up()

    def lost(self) -> None:
        self._open = False
        if self._watchdog:
            self._watchdog.cancel()
        waiting, self._waiting = self._waiting, {}
        for exchange in waiting.values():
            if not exchange.done.done():
                exchange.done.set_exception(self._gone())

    def receive(self, message: bytes) -> Event | None:
        """Take a whole message from the switch; return it in plain form if nobody asked for it."""
        self._heard_at, kind, xid = now(), message[1], int.from_bytes(message[4:8])
        try:
            if kind == ofp.OFPT_ERROR:
                self._take_error(xid, *decoding.decode_error(message))
            elif kind not in (ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY):
                if isinstance(event := decoding.decode_event(message), PortChanged):
                    return event._replace(state=self._judge([event.state])[0])
                return event
            elif exchange := self._waiting.get(xid):
                query = exchange.query
                items, more = decoding.decode_answer(query, message) if query else ([], False)
                exchange.items += items
                if not more:
                    self._finish(xid)
        except decoding.Malformed as error:
            name = dpid_text(self.dpid)
            log.warning("switch %s sent a malformed message (%s); hanging up", name, error)
            self.close()
        return None

    def _judge(self, ports: list[PortState]) -> list[PortState]:
        """A port that is not live is down, but only on a switch that ever says that one is."""
        self._sets_live |= any(port.live for port in ports)
        return [p._replace(up=p.up and (p.live or not self._sets_live)) for p in ports]

    def _transmit(self, messages: list[Message]) -> int:
        if self._xid + len(messages) > _LAST_XID:
            self._xid = _FIRST_XID
        first, self._xid = self._xid, self._xid + len(messages)
        self._send(serialize(messages, first))
        return first

    async def _exchange(self, messages: list[Message], query: Query | None) -> _Exchange:
        if not self._open:
            raise self._gone()
        loop = asyncio.get_running_loop()
        if not self._waiting:
            self._heard_at = loop.time()
        deadline = loop.time() + DEADLINE_S + _PER_MESSAGE_S * len(messages)
        if self._waiting:  # it cannot be answered before those that were sent earlier
            deadline = max(deadline, next(reversed(self._waiting.values())).deadline)
        exchange = _Exchange(self._transmit(messages), query, loop.create_future(), deadline)
        self._waiting[self._xid - 1] = exchange
        self._watchdog = self._watchdog or loop.call_later(SILENCE_S, self._check_silence, 0)
        await exchange.done
        return exchange

    def _finish(self, xid: int) -> None:
        done = self._waiting.pop(xid).done
        if not done.done():
            done.set_result(None)

    def _take_error(self, xid: int, kind: str, code: str) -> None:
        for last, exchange in self._waiting.items():
            if exchange.first_xid <= xid <= last:
                exchange.errors[xid - exchange.first_xid] = f"{kind}, {code}"
                if xid == last:
                    self._finish(last)
                if exchange.query:  # which is how a switch says that it lacks a feature
                    return
                break
        self._metrics.openflow_errors.labels(kind).inc()
        log.warning("switch %s sent an error: %s, %s", dpid_text(self.dpid), kind, code)

    def _check_silence(self, looks: int) -> None:
        """Look several times: after a stall of our own, the answer may be among many unread."""
        loop, self._watchdog = asyncio.get_running_loop(), None
        if not self._waiting:
            return
        oldest = next(iter(self._waiting.values()))
        left = min(self._heard_at + SILENCE_S, oldest.deadline) - loop.time()
        if left > 0:
            self._watchdog = loop.call_later(max(left, _LOOK_S), self._check_silence, 0)
        elif looks < _LAST_LOOKS:
            self._watchdog = loop.call_later(_LOOK_S, self._check_silence, looks + 1)
        else:
            log.warning("switch %s does not answer; hanging up", dpid_text(self.dpid))
            self.close()

    def _gone(self) -> SwitchError:
        return SwitchError(f"switch {dpid_text(self.dpid)} disconnected before it answered")


def _split(command: Command) -> Sequence[Command]:
    if isinstance(command, PacketOut) and len(ports := command.ports) > _MOST_PORTS:
        starts = range(0, len(ports), _MOST_PORTS)
        return [replace(command, ports=ports[at : at + _MOST_PORTS]) for at in starts]
    return [command]
