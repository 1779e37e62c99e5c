"""Three controllers and three etcd members in a lab, and the things that befall them."""

import signal
import time
from contextlib import contextmanager, suppress

from tests.etcd import Etcd
from treecast.algorithms.errors import TreecastError
from treecast.testbed.client import ApiError, Unreachable
from treecast.testbed.sandbox import raise_priority
from treecast.testbed.waiting import wait_for

PROGRAMS = {"etcd": "etcd-server", "nft": "nftables"}
_ADDRESSES = ("127.0.1.1", "127.0.1.2", "127.0.1.3")


class Cluster:
    """Each controller has an address at which it calls etcd and is called by the others.

    So it can be cut off from them, and still be asked what it makes of that.
    """

    def __init__(self, lab):
        self.lab = lab
        self.etcd = Etcd(lab.sandbox.folder, 3, hosts=_ADDRESSES, spawn=self._spawn)
        self.etcd.start(0, 1, 2)
        for address in _ADDRESSES:
            controller = lab.add_controller(start=False)
            controller.settings = {
                "TREECAST_ETCD": self.etcd.endpoints(address),
                "TREECAST_API": f"0.0.0.0:{controller.api_port}",
                "TREECAST_ADVERTISE": f"{address}:{controller.api_port}",
                "TREECAST_TOKEN": "shared-secret",
            }
        self.controllers = lab.controllers
        self._start(self.controllers)
        lab.connect(*self.controllers)
        self.settle()
        lab.describe_links()

    def _spawn(self, command, **options):
        process = self.lab.spawn(*command, **options)
        raise_priority(process)
        return process

    def _start(self, controllers):
        for controller in controllers:
            controller.start(wait=False)
            raise_priority(
                controller.process
            )  # others' work on the machine is not to cost it its lease
        for controller in controllers:
            controller.wait_until_healthy()

    def health(self, controller):
        """Return its health, or nothing if it cannot serve."""
        with suppress(TreecastError):
            return controller.api.request("GET", "/healthz")
        return {}

    def leader(self, among=None):
        def find():
            leading = (
                c for c in among or self.controllers if self.health(c).get("role") == "leader"
            )
            return next(leading, None)

        return wait_for(find, "a leader", timeout=60, interval=0.1)

    def others(self, controller):
        return [other for other in self.controllers if other is not controller]

    def settle(self):
        """Wait until all agree on one leader and have every switch, and return that leader."""

        def agreed():
            seen = [self.health(controller) for controller in self.controllers]
            whole = {"status": "ok", "switches": len(self.lab.switches)}
            leaders = [
                c for c, h in zip(self.controllers, seen, strict=True) if h.get("role") == "leader"
            ]
            if all(whole.items() <= h.items() for h in seen) and len(leaders) == 1:
                return len({h["leader"] for h in seen}) == 1 and leaders[0]
            return None

        leader = wait_for(agreed, "the cluster to settle", timeout=90, interval=0.1)
        insist(self.lab.wait_for_discovery, leader.api)
        return leader

    @contextmanager
    def stopped(self, controller, how=signal.SIGTERM):
        controller.process.send_signal(how)
        try:
            yield
        finally:
            controller.process.wait(30)
            self._start([controller])

    def killed(self, controller):
        return self.stopped(controller, signal.SIGKILL)

    @contextmanager
    def paused(self, controller):
        controller.pause()
        try:
            yield
        finally:
            controller.resume()

    @contextmanager
    def cut_off(self, controller, peers=True, switches=True):
        """Drop, without a word, all that passes between it and etcd and its peers, or switches."""
        address, port = _ADDRESSES[self.controllers.index(controller)], controller.openflow_port
        rules = [f"ip daddr {address} drop", f"ip saddr {address} drop"] * peers
        rules += [f"tcp dport {port} drop", f"tcp sport {port} drop"] * switches
        chain = "\n".join(["type filter hook input priority 0", *rules])
        self.lab.run("nft", "-f", "-", input=f"table ip cut {{\nchain cut {{\n{chain}\n}}\n}}\n")
        try:
            yield
        finally:
            self.lab.run("nft", "delete", "table", "ip", "cut")

    @contextmanager
    def without_etcd_members(self, *members):
        self.etcd.kill(*members)
        try:
            yield
        finally:
            self.etcd.start(*members)


FAILURES = {
    "stopped": Cluster.stopped,
    "killed": Cluster.killed,
    "paused": Cluster.paused,
    "cut off": Cluster.cut_off,
    "cut off from etcd": lambda cluster, leader: cluster.cut_off(leader, switches=False),
    "cut off from the switches": lambda cluster, leader: cluster.cut_off(leader, peers=False),
}


def insist(call, *arguments, timeout=60, **options):
    """Repeat a request while it is answered with 503 or not at all, as a client should."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return call(*arguments, **options)
        except (ApiError, Unreachable) as error:
            if getattr(error, "status", 503) != 503 or time.monotonic() > deadline:
                raise
        time.sleep(0.05)
