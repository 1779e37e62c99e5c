"""The leader's key in etcd, which fences every write. Every call blocks."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from treecast.controller.model.errors import Unavailable
from treecast.controller.storage.etcd_client import EtcdClient, Json, encode

ELECTION = "election"
LEADER_KEY, GENERATION_KEY = f"{ELECTION}/leader", f"{ELECTION}/generation"
GENERATIONS = 2**64
_WRITE_TIMEOUT_S, _WRITE_RETRY_S = 1.0, 3.0


class Leader(NamedTuple):
    """The value of the leader's key."""

    lease: int
    url: str | None  # of its API; an import has none
    generation: int  # for the switches
    write: int = 0  # the number of its last write

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())


class Superseded(Unavailable):
    """The leader's key is not as its holder left it."""


class LeaderLease:
    """A leader's right to write. Its writes must not overlap.

    Each is a transaction that requires the leader's key to be just as the last one left it, and
    puts its own number there. So a deposed leader writes nothing, a write can be repeated, and of
    a write that was given up and the next one, at most one ever takes effect.
    """

    def __init__(self, etcd: EtcdClient, leader: Leader) -> None:
        self._etcd = etcd
        self.id = leader.lease
        self.leader = leader  # as last confirmed
        self._issued = leader.write
        self._given_up: set[int] = set()
        self._void = False

    def write(self, steps: Sequence[Json], generation: int | None = None) -> None:
        if self._void:
            raise Superseded("this controller no longer leads, so nothing changed")
        etcd, old = self._etcd, self.leader
        self._issued += 1
        new = old._replace(
            write=self._issued, generation=old.generation if generation is None else generation
        )
        transaction = {
            "compare": [{**etcd.key(LEADER_KEY), "target": "VALUE", "value": encode(old.text)}],
            "success": [etcd.put(LEADER_KEY, new.text, new.lease), *steps],
            "failure": [{"request_range": etcd.key(LEADER_KEY)}],
        }
        try:
            answer = etcd.call("kv/txn", transaction, _WRITE_TIMEOUT_S, _WRITE_RETRY_S)
        except Unavailable:
            self._given_up.add(new.write)
            raise
        if not answer.get("succeeded"):
            found = etcd.values(answer["responses"][0]["response_range"])
            if found.get(LEADER_KEY) != new.text.encode():  # else an earlier attempt got through
                self.void()
                raise Superseded("this controller no longer leads")
        self.leader = new
        self._given_up.clear()

    def raise_generation(self, generation: int) -> None:
        """Go past a generation that a switch has seen.

        That the write succeeds proves that this generation is no successor's.
        """
        if (self.leader.generation - generation) % GENERATIONS >= GENERATIONS // 2:
            higher = (generation + 1) % GENERATIONS
            self.write([self._etcd.put(GENERATION_KEY, str(higher))], higher)

    def void(self) -> None:
        self._void = True

    def agrees_with(self, seen: Leader, confirmed: int) -> bool:
        """Tell whether etcd has just the writes that the leader believes it has.

        ``confirmed`` is the number of the last write before ``seen`` was asked for.
        """
        return not self._void and seen.write >= confirmed and seen.write not in self._given_up
