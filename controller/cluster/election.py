"""Who leads: whoever's lease holds the leader's key in etcd. Every call blocks."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from treecast.controller.cluster.gateway import Gateway, Json, encode
from treecast.controller.errors import StartupError, Unavailable

_FOLDER = "election"
_LEADER, _GENERATION, _IN_TOUCH = f"{_FOLDER}/leader", f"{_FOLDER}/generation", f"{_FOLDER}/with/"
_NO_LEASE = 1  # which etcd never grants; a key put with lease 0 would stay for ever
_GENERATIONS = 2**64
_WRITE_TIMEOUT_S, _WRITE_PATIENCE_S = 1.0, 3.0


class Leader(NamedTuple):
    """The value of the leader's key."""

    lease: int
    url: str | None  # of its API; an import has none
    generation: int  # for the switches
    write: int = 0  # the number of its last write

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())


class Standing(NamedTuple):
    leader: Leader | None
    generation: int  # the last that was given out, or 0
    in_touch: set[int]  # the leases of the controllers that hear from switches
    revision: int


class Superseded(Unavailable):
    """The leader's key is not as its holder left it."""


class Election:
    """One candidate's part."""

    def __init__(self, gateway: Gateway, url: str | None, lease_s: int) -> None:
        self._gateway, self._url, self._lease_s = gateway, url, lease_s
        self.lease = _NO_LEASE

    def renew(self) -> None:
        """Keep the lease alive, or take another if it has run out."""
        if not self._call("lease/keepalive", {"ID": self.lease}).get("TTL"):
            self.lease = _NO_LEASE
            self.lease = int(self._call("lease/grant", {"TTL": self._lease_s})["ID"])

    def resign(self) -> None:
        """Give up the lease, and all that it holds. If etcd does not hear, it runs out."""
        lease, self.lease = self.lease, _NO_LEASE
        with suppress(Unavailable):
            self._call("lease/revoke", {"ID": lease})

    def look(self) -> Standing:
        """Read the election. Only a quorum can answer."""
        answer = self._call("kv/range", self._gateway.folder(_FOLDER))
        keys = self._gateway.values(answer)
        try:
            return Standing(
                Leader(**json.loads(keys[_LEADER])) if _LEADER in keys else None,
                int(keys.get(_GENERATION, 0)),
                {int(key.removeprefix(_IN_TOUCH)) for key in keys if key.startswith(_IN_TOUCH)},
                int(answer["header"]["revision"]),
            )
        except (ValueError, TypeError) as error:
            raise StartupError(
                f"the keys in {_FOLDER}/ of {self._gateway} are damaged ({error}); delete them"
            ) from None

    def stand(self, seen: Standing) -> None:
        """Take the leader's key, unless another has since. The next look tells who did.

        The clock keeps the generation growing where etcd has been restored or replaced.
        """
        gateway = self._gateway
        generation = max(seen.generation + 1, time.time_ns() // 1000) % _GENERATIONS
        vacant = {**gateway.key(_LEADER), "target": "CREATE", "create_revision": 0}
        older = {"target": "MOD", "result": "LESS", "mod_revision": seen.revision + 1}
        claim = [
            gateway.put(_LEADER, Leader(self.lease, self._url, generation).text, self.lease),
            gateway.put(_GENERATION, str(generation)),
        ]
        self._call(
            "kv/txn", {"compare": [vacant, gateway.key(_GENERATION) | older], "success": claim}
        )

    def declare(self, in_touch: bool) -> None:
        """Tell the others whether this controller hears from switches."""
        gateway, name = self._gateway, f"{_IN_TOUCH}{self.lease}"
        step = gateway.put(name, self._url or "", self.lease) if in_touch else gateway.delete(name)
        self._call("kv/txn", {"success": [step]})

    def _call(self, path: str, request: Json) -> Json:
        """One silent member must leave time to renew the lease through another."""
        return self._gateway.call(path, request, timeout_s=self._lease_s / 3)


class Mandate:
    """A leader's right to write. Its writes must not overlap.

    Each is a transaction that requires the leader's key to be just as the last one left it, and
    puts its own number there. So a deposed leader writes nothing, a write can be repeated, and of
    a write that was given up and the next one, at most one ever takes effect.
    """

    def __init__(self, gateway: Gateway, leader: Leader) -> None:
        self._gateway = gateway
        self.leader = leader  # as last confirmed
        self._issued = leader.write
        self._given_up: set[int] = set()
        self._void = False

    def write(self, steps: Sequence[Json], generation: int | None = None) -> None:
        if self._void:
            raise Superseded("this controller no longer leads, so nothing changed")
        gateway, old = self._gateway, self.leader
        self._issued += 1
        new = old._replace(
            write=self._issued, generation=old.generation if generation is None else generation
        )
        transaction = {
            "compare": [{**gateway.key(_LEADER), "target": "VALUE", "value": encode(old.text)}],
            "success": [gateway.put(_LEADER, new.text, new.lease), *steps],
            "failure": [{"request_range": gateway.key(_LEADER)}],
        }
        try:
            answer = gateway.call("kv/txn", transaction, _WRITE_TIMEOUT_S, _WRITE_PATIENCE_S)
        except Unavailable:
            self._given_up.add(new.write)
            raise
        if not answer.get("succeeded"):
            found = gateway.values(answer["responses"][0]["response_range"])
            if found.get(_LEADER) != new.text.encode():  # else an earlier attempt got through
                self.void()
                raise Superseded("this controller no longer leads")
        self.leader = new
        self._given_up.clear()

    def outbid(self, generation: int) -> None:
        """Go past a generation that a switch has seen.

        That the write succeeds proves that this generation is no successor's.
        """
        if (self.leader.generation - generation) % _GENERATIONS >= _GENERATIONS // 2:
            higher = (generation + 1) % _GENERATIONS
            self.write([self._gateway.put(_GENERATION, str(higher))], higher)

    def void(self) -> None:
        self._void = True

    def agrees_with(self, seen: Leader, confirmed: int) -> bool:
        """Tell whether etcd has just the writes that the leader believes it has.

        ``confirmed`` is the number of the last write before ``seen`` was asked for.
        """
        return not self._void and seen.write >= confirmed and seen.write not in self._given_up
