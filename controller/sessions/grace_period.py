"""What to do about the parts of a route that the controller has not heard from.

A switch that has lost its controller goes on forwarding, and its links are found again only after
it reconnects. So a missing switch or link is not yet a failed one.
"""

from treecast.controller.model.route import Plan, Route
from treecast.controller.model.session import Session
from treecast.controller.network.topology import RECONNECTING_S, Topology
from treecast.controller.tasks import now

_QUIET_S = 0.5
_LONGEST_S = 60.0  # after which a switch that connects is no longer part of the same outage


def is_assembling(topology: Topology) -> bool:
    """Tell whether a controller that has just started is still being joined by its switches."""
    time = now()
    is_busy = time - topology.changed_at < _QUIET_S and time - topology.joined_at < RECONNECTING_S
    return is_busy or not topology.switches


def should_wait(topology: Topology, session: Session) -> bool:
    """Tell whether switches are coming back, so that routing now would be on half a network."""
    time = now()
    if not session.installed and is_assembling(topology):
        return True
    if not _is_unconfirmed(topology, session.placement.route):
        session.unconfirmed_since = None
        return False
    if session.unconfirmed_since is None:
        session.unconfirmed_since = time
    if topology.reconnecting and _is_still_carried(topology, session.placement.route):
        return True
    returning = (
        not session.installed or 0 < topology.joined_at - session.unconfirmed_since < _LONGEST_S
    )
    return returning and time - topology.joined_at < RECONNECTING_S


def would_only_harm(topology: Topology, session: Session, plan: Plan) -> bool:
    """Tell whether the plan does nothing but cut off destinations that may well be receiving."""
    old = session.placement.route
    if session.unconfirmed_since is None or any(map(topology.has_failed, old.links())):
        return False
    served, serving = old.source_of, plan.route.source_of
    return (
        set(plan.route.links()) <= set(old.links())
        and set(plan.route.spare_links()) <= set(old.spare_links())
        and set(plan.route.hosts()) <= set(old.hosts())
        and serving.items() <= served.items()
        and served.keys() - serving.keys() <= plan.unreachable.keys()
    )


def _is_still_carried(topology: Topology, route: Route) -> bool:
    """Tell whether nothing has failed, and each switch that is missing seems to be alive."""
    if any(map(topology.has_failed, route.links())):
        return False
    used = {end.dpid for link in (*route.links(), *route.spare_links()) for end in link}
    used.update(host.at.dpid for host in route.hosts())
    missing = used - topology.switches.keys()
    harmed = any(topology.is_down(tree.source.at) for tree in route.trees if tree.receivers)
    return bool(missing) and missing <= topology.reconnecting and not harmed


def _is_unconfirmed(topology: Topology, route: Route) -> bool:
    missing = [k for k in (*route.links(), *route.spare_links()) if k.cable not in topology.links]
    failed = set(filter(topology.has_failed, missing))
    dead = {end.dpid for link in failed for end in link if end.dpid not in topology.switches}
    if any(link not in failed and dead.isdisjoint(end.dpid for end in link) for link in missing):
        return True
    return any(h.at.dpid not in topology.switches and h.at.dpid not in dead for h in route.hosts())
