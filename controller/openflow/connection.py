"""One switch's OpenFlow connection: matches replies to requests, and notices silence."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from treecast.controller.metrics import Metrics
from treecast.controller.model.errors import SwitchError
from treecast.controller.model.names import dpid_text
from treecast.controller.openflow import decoding
from treecast.controller.openflow.decoding import ofp
from treecast.controller.openflow.encoding import (
    BARRIER,
    Message,
    encode,
    encode_query,
    serialize,
)
from treecast.controller.openflow.messages import Command, Event, Query
from treecast.controller.tasks import now

log = logging.getLogger(__name__)

SILENCE_S = 5.0  # how long a switch that owes an answer may say nothing at all
_LAST_LOOKS, _LOOK_S = 10, 0.1
_LAST_XID = 0xFFFF_FFFF
_FIRST_XID = 0x7C57_0000


@dataclass(slots=True)
class _Exchange:
    """Requests with consecutive transaction ids, of which the last one is answered."""

    first_xid: int
    query: Query | None
    done: asyncio.Future[None]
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

    def post(self, commands: Sequence[Command]) -> None:
        if self._open and commands:
            self._transmit([encode(command) for command in commands])

    async def commit(self, commands: Sequence[Command]) -> dict[int, str]:
        return (await self._exchange([*map(encode, commands), BARRIER], None)).errors

    async def ask(self, query: Query) -> list[Any] | None:
        exchange = await self._exchange([encode_query(query)], query)
        return None if exchange.errors else exchange.items

    def awaits(self, xid: int) -> bool:
        return xid in self._waiting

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

    def receive(self, message: Any) -> Event | None:
        """Take a message from the switch; return it in plain form if nobody asked for it."""
        self._heard_at = now()
        if message.msg_type == ofp.OFPT_ERROR:
            self._take_error(message)
        elif message.msg_type not in (ofp.OFPT_BARRIER_REPLY, ofp.OFPT_MULTIPART_REPLY):
            return decoding.decode_event(message)
        elif exchange := self._waiting.get(message.xid):
            if exchange.query:
                exchange.items.extend(decoding.decode_answer(exchange.query, message))
            if not (exchange.query and message.flags & ofp.OFPMPF_REPLY_MORE):
                self._finish(message.xid)
        return None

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
        exchange = _Exchange(self._transmit(messages), query, loop.create_future())
        self._waiting[self._xid - 1] = exchange
        self._watchdog = self._watchdog or loop.call_later(SILENCE_S, self._check_silence, 0)
        await exchange.done
        return exchange

    def _finish(self, xid: int) -> None:
        done = self._waiting.pop(xid).done
        if not done.done():
            done.set_result(None)

    def _take_error(self, message: Any) -> None:
        kind, code = decoding.decode_error(message)
        for last, exchange in self._waiting.items():
            if exchange.first_xid <= message.xid <= last:
                exchange.errors[message.xid - exchange.first_xid] = f"{kind}, {code}"
                if message.xid == last:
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
        left = self._heard_at + SILENCE_S - loop.time()
        if left > 0:
            self._watchdog = loop.call_later(max(left, _LOOK_S), self._check_silence, 0)
        elif looks < _LAST_LOOKS:
            self._watchdog = loop.call_later(_LOOK_S, self._check_silence, looks + 1)
        else:
            log.warning("switch %s does not answer; hanging up", dpid_text(self.dpid))
            self.close()

    def _gone(self) -> SwitchError:
        return SwitchError(f"switch {dpid_text(self.dpid)} disconnected before it answered")
