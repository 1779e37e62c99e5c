"""One switch's OpenFlow connection: matches replies to requests, and gives each a deadline."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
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
    Answer,
    Command,
    Event,
    PacketOut,
    PortChanged,
    PortState,
    Query,
)
from treecast.controller.tasks import TICK_S, call_on_tick, now, settle

log = logging.getLogger(__name__)

SILENCE_S = 5.0  # how long a switch that owes an answer may say nothing at all
DEADLINE_S, _PER_MESSAGE_S = 20.0, 0.01  # for one request, whatever else the switch says
_MOST_PORTS = 2000  # in one packet-out
_LAST_LOOKS = 10  # a tick apart
_LAST_XID = 0xFFFF_FFFF
_FIRST_XID = 0x7C57_0000


@dataclass(slots=True)
class _Exchange:
    """Requests with consecutive transaction ids: queries, or commands and a barrier."""

    first_xid: int
    queries: Sequence[Query]
    done: asyncio.Future[Any]
    deadline: float
    result: Any  # each query's items, or the commands' errors by position
    unanswered: int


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
        self._waiting: dict[int, _Exchange] = {}  # by the ids that are to be answered
        self._heard_at = now()
        self._is_watched = False
        self._open = True
        self._sets_live = False  # the switch has been seen to use its ports' LIVE bit

    def post(self, commands: Sequence[Command]) -> None:
        if self._open and commands:
            with suppress(TooLarge):  # a host's frame may be
                self._transmit([encode(part) for command in commands for part in _split(command)])

    def commit(self, commands: Sequence[Command]) -> asyncio.Future[dict[int, str]]:
        messages, errors = [], {}
        for position, command in enumerate(commands):
            try:
                messages.append(encode(command))
            except TooLarge as error:
                messages.append(BARRIER)  # to keep its place
                errors[position] = str(error)
        messages.append(BARRIER)
        return self._exchange(messages, (), errors)

    async def ask(self, query: Query) -> Answer:
        return (await self.ask_all([query]))[0]

    def ask_all(self, queries: Sequence[Query]) -> asyncio.Future[list[Answer]]:
        return self._exchange(list(map(encode_query, queries)), queries, [[] for _ in queries])

    def awaits(self, reply: bytes) -> bool:
        return int.from_bytes(reply[4:8]) in self._waiting

    def close(self) -> None:
        if self._open:
            self.lost()
            self._hang_up()

    def lost(self) -> None:
        self._open = False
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
                self._take_answer(exchange, xid, message)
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

    def _exchange(
        self, messages: list[Message], queries: Sequence[Query], result: Any
    ) -> asyncio.Future[Any]:
        loop, waiting = asyncio.get_running_loop(), self._waiting
        done, time = loop.create_future(), loop.time()
        if not self._open:
            done.set_exception(self._gone())
            return done
        deadline = time + DEADLINE_S + _PER_MESSAGE_S * len(messages)
        if waiting:  # it cannot be answered before those that were sent earlier
            deadline = max(deadline, next(reversed(waiting.values())).deadline)
        else:
            self._heard_at = time
        answers = len(queries) or 1
        exchange = _Exchange(self._transmit(messages), queries, done, deadline, result, answers)
        for xid in range(self._xid - answers, self._xid):
            waiting[xid] = exchange
        if not self._is_watched:
            self._is_watched = True
            call_on_tick(SILENCE_S, self._check_silence)
        return done

    def _take_answer(self, exchange: _Exchange, xid: int, message: bytes) -> None:
        if exchange.queries:
            query = exchange.queries[position := xid - exchange.first_xid]
            items, more = decoding.decode_answer(query, message)
            exchange.result[position] += items
            if more:
                return
            if query is Query.PORTS:
                exchange.result[position] = self._judge(exchange.result[position])
        self._finish(xid)

    def _finish(self, xid: int) -> None:
        exchange = self._waiting.pop(xid)
        exchange.unanswered -= 1
        if not exchange.unanswered:
            settle(exchange.done, exchange.result)

    def _take_error(self, xid: int, kind: str, code: str) -> None:
        if (exchange := self._waiting.get(xid)) and exchange.queries:
            exchange.result[xid - exchange.first_xid] = None  # so it says that it lacks a feature
            self._finish(xid)
            return
        for last, exchange in self._waiting.items():
            if exchange.first_xid <= xid <= last and not exchange.queries:
                exchange.result[xid - exchange.first_xid] = f"{kind}, {code}"
                if xid == last:
                    self._finish(last)
                break
        self._metrics.openflow_errors.labels(kind).inc()
        log.warning("switch %s sent an error: %s, %s", dpid_text(self.dpid), kind, code)

    def _check_silence(self, looks: int = 0) -> None:
        """Look several times: after a stall of our own, the answer may be among many unread."""
        self._is_watched = bool(self._waiting)
        if not self._waiting:
            return
        oldest = next(iter(self._waiting.values()))
        left = min(self._heard_at + SILENCE_S, oldest.deadline) - now()
        if left > 0:
            call_on_tick(max(left, TICK_S / 2), self._check_silence)
        elif looks < _LAST_LOOKS:
            call_on_tick(TICK_S / 2, partial(self._check_silence, looks + 1))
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
