"""Who leads: whoever's lease holds the leader's key in etcd. Every call blocks."""

import json
import time
from contextlib import suppress
from typing import NamedTuple

from treecast.controller.model.errors import StartupError, Unavailable
from treecast.controller.storage.etcd_client import EtcdClient, Json
from treecast.controller.storage.lease import (
    ELECTION,
    GENERATION_KEY,
    GENERATIONS,
    LEADER_KEY,
    Leader,
)

_HAS_SWITCHES = f"{ELECTION}/with/"
_NO_LEASE = 1  # which etcd never grants; a key put with lease 0 would stay for ever


class ElectionState(NamedTuple):
    leader: Leader | None
    generation: int  # the last that was given out, or 0
    has_switches: set[int]  # the leases of the controllers that hear from switches
    revision: int


class Election:
    """One candidate's part."""

    def __init__(self, etcd: EtcdClient, url: str | None, lease_s: int) -> None:
        self._etcd, self._url, self._lease_s = etcd, url, lease_s
        self.lease = _NO_LEASE

    def grant(self) -> None:
        self.lease = _NO_LEASE
        self.lease = int(self._call("lease/grant", {"TTL": self._lease_s})["ID"])

    def keep_alive(self, lease: int) -> bool:
        """Return whether it is still alive. A member that is cut off may renew it, but not read."""
        alive = bool(self._call("lease/keepalive", {"ID": lease}).get("TTL"))
        self._call("kv/range", self._etcd.key(LEADER_KEY))
        return alive

    @property
    def has_lease(self) -> bool:
        return self.lease != _NO_LEASE

    def resign(self) -> None:
        """Give up the lease, and all that it holds. If etcd does not hear, it runs out."""
        lease, self.lease = self.lease, _NO_LEASE
        with suppress(Unavailable):
            self._call("lease/revoke", {"ID": lease})

    def look(self) -> ElectionState:
        """Read the election. Only a quorum can answer."""
        answer = self._call("kv/range", self._etcd.folder(ELECTION))
        keys = self._etcd.values(answer)
        try:
            return ElectionState(
                Leader(**json.loads(keys[LEADER_KEY])) if LEADER_KEY in keys else None,
                int(keys.get(GENERATION_KEY, 0)),
                {
                    int(key.removeprefix(_HAS_SWITCHES))
                    for key in keys
                    if key.startswith(_HAS_SWITCHES)
                },
                int(answer["header"]["revision"]),
            )
        except (ValueError, TypeError) as error:
            raise StartupError(
                f"the keys in {ELECTION}/ of {self._etcd} are damaged ({error}); delete them"
            ) from None

    def is_running_out(self, lease: int) -> bool:
        """Tell whether a lease has missed its renewals. etcd rounds the time left down."""
        answer = self._call("lease/timetolive", {"ID": lease})
        return 2 * int(answer.get("TTL", 0)) < int(answer.get("grantedTTL", 0))  # -1 once it has

    def stand(self, seen: ElectionState) -> None:
        """Take the leader's key, unless another has since. The next look tells who did.

        The clock keeps the generation growing where etcd has been restored or replaced.
        """
        etcd = self._etcd
        generation = max(seen.generation + 1, time.time_ns() // 1000) % GENERATIONS
        vacant = {**etcd.key(LEADER_KEY), "target": "CREATE", "create_revision": 0}
        older = {"target": "MOD", "result": "LESS", "mod_revision": seen.revision + 1}
        claim = [
            etcd.put(LEADER_KEY, Leader(self.lease, self._url, generation).text, self.lease),
            etcd.put(GENERATION_KEY, str(generation)),
        ]
        self._call(
            "kv/txn", {"compare": [vacant, etcd.key(GENERATION_KEY) | older], "success": claim}
        )

    def declare(self, has_switches: bool) -> None:
        """Tell the others whether this controller hears from switches."""
        etcd, name = self._etcd, f"{_HAS_SWITCHES}{self.lease}"
        step = etcd.put(name, self._url or "", self.lease) if has_switches else etcd.delete(name)
        self._call("kv/txn", {"success": [step]})

    def _call(self, path: str, request: Json) -> Json:
        """One silent member must leave time to renew the lease through another."""
        return self._etcd.call(path, request, timeout_s=self._lease_s / 3)
