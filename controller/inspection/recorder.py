"""Makes events of what happens to sessions, ports and hosts, and of link values that are set."""

import re
from functools import partial

from treecast.controller.inspection.events import EventLog
from treecast.controller.model import names
from treecast.controller.model.events import Kind, requester
from treecast.controller.model.names import Link, Port, dpid_text
from treecast.controller.model.session import Session
from treecast.controller.network.hosts import Host, Hosts
from treecast.controller.network.topology import Topology
from treecast.controller.routing.pool import Priority
from treecast.controller.sessions.manager import Manager
from treecast.controller.sessions.mover import Move, Mover

_LINK = re.compile(f"link ({names.LINK[1:-1]})")


class Recorder:
    def __init__(
        self, events: EventLog, topology: Topology, hosts: Hosts, manager: Manager, mover: Mover
    ) -> None:
        self._events, self._topology = events, topology
        mover.moved.connect(self._moved)
        mover.degraded.connect(partial(self._about, "session-degraded"))
        mover.restored.connect(
            lambda it: self._about("session-restored", it, "it serves all its destinations again")
        )
        manager.ended.connect(
            lambda it, cause: self._about("session-deleted", it, cause, requester.get())
        )
        topology.link_set.connect(self._link_set)
        topology.port_up.connect(partial(self._port_changed, "port-up", "came up"))
        topology.port_down.connect(partial(self._port_changed, "port-down", "went down"))
        hosts.found.connect(self._host_found)

    def _about(self, kind: Kind, session: Session, detail: str, by: str | None = None) -> None:
        name, link = session.spec.name or session.spec.group, _LINK.match(detail)
        about = {"session": session.id, "name": name, "link": link[1] if link else None}
        self._events.add(kind, detail, **about, by=by)

    def _moved(self, session: Session, move: Move) -> None:
        reason = move.reason
        by = requester.get() if reason.priority is Priority.REQUEST else None
        detail = f"{reason.cause}: {'rerouted' if move.rerouted else 'done'} in {move.took_ms:g} ms"
        kind: Kind = "session-changed" if move.spec_changed else "session-moved"
        self._about("session-created" if move.is_new else kind, session, detail, by)

    def _link_set(self, cable: Link) -> None:
        values = ", ".join(f"{k} {v}".lower() for k, v in self._topology.settings[cable].items())
        detail = f"link {cable} was set to {values or 'its measured values'}"
        self._events.add("link-changed", detail, link=str(cable), by=requester.get())

    def _port_changed(self, kind: Kind, verb: str, port: Port) -> None:
        self._events.add(kind, f"port {port} {verb}", switch=dpid_text(port.dpid))

    def _host_found(self, host: Host) -> None:
        name = next(reversed(host.addresses), host.mac)
        self._events.add(
            "host-found", f"host {name} is at {host.at}", switch=dpid_text(host.at.dpid)
        )
