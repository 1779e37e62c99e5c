"""Mininet's classes, made to live in a sandbox and to leave the machine alone."""

import resource
from collections.abc import Callable
from typing import Any

from mininet.link import Link
from mininet.net import Mininet
from mininet.node import Switch

from treecast.testbed.sandbox import Sandbox
from treecast.topologies.mininet_topos import MulticastHost


class _Sandboxed:
    """Starts a node's processes in the sandbox that is its ``sandbox`` parameter."""

    params: dict[str, Any]

    @classmethod
    def setup(cls) -> None:
        """The lab has checked for the programs, on a longer search path than Mininet's."""

    def _popen(self, command: list[str], **options: Any) -> Any:
        sandbox: Sandbox = self.params["sandbox"]
        options.setdefault("env", sandbox.environment)
        return super()._popen(sandbox.command(*command), **options)  # type: ignore[misc]


class LabHost(_Sandboxed, MulticastHost):
    pass


class LabSwitch(_Sandboxed, Switch):
    """A bridge as the Mininet prompt sees it. The ``power`` parameter turns it on and off."""

    def start(self, controllers: object) -> None:
        self._power(True)

    def stop(self, deleteIntfs: bool = False) -> None:
        self._power(False)

    def _power(self, on: bool) -> None:
        power: Callable[[str, bool], None] = self.params["power"]
        power(self.name, on)

    def dpctl(self, command: str, *arguments: str) -> str:
        return self.cmd("ovs-ofctl -O OpenFlow13", command, self.name, *arguments)


class LaidLink(Link):
    """A link whose devices exist already."""

    @classmethod
    def makeIntfPair(cls, *arguments: object, **options: object) -> None:
        pass


class LabNet(Mininet):
    def __init__(self) -> None:
        # Mininet.init would raise a dozen machine-wide limits for good. This one is the process's.
        Mininet.inited = True
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 16384)), hard))
        super().__init__(host=LabHost, switch=LabSwitch, link=LaidLink, controller=None)

    def release(self) -> None:
        """Close the terminals of the nodes' shells, which have ended with the sandbox."""
        for node in self.values():
            node.cleanup()
