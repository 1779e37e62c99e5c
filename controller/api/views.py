"""The controller's state in the shapes of ``answers``, as plain data, which is far quicker."""

from collections.abc import Iterable, Sequence
from typing import Any

from treecast.controller.core import Core
from treecast.controller.names import Link, Port, dpid_text
from treecast.controller.network.topology import Topology
from treecast.controller.routing.job import Plan
from treecast.controller.routing.route import Tree
from treecast.controller.sessions.session import Session
from treecast.controller.specs import SessionSpec

Json = dict[str, Any]
_Sums = tuple[float, float, float, int]  # delay, jitter, loss, hops
_ZERO: _Sums = (0.0, 0.0, 0.0, 0)


def session(topology: Topology, session: Session) -> Json:
    joined = [*session.plan.route.source_of, *session.plan.unreachable] if session.spec.igmp else []
    return {
        "id": session.id,
        "state": session.state,
        **plan(topology, session.spec, session.plan),
        "created_at": session.created_at,
        "automatic": session.automatic,
        "members": sorted(set(joined).difference(session.spec.destinations)),
        "counters": {"packets": session.packets, "bytes": session.bytes},
        "last_change": session.last_change and session.last_change._asdict(),
    }


def plan(topology: Topology, spec: SessionSpec, plan: Plan) -> Json:
    route = plan.route
    return {
        **spec.model_dump(mode="json"),
        "unreachable": plan.unreachable,
        "forest": _forest(topology, route.forest),
        "feed": _forest(topology, [route.feed] if route.feed else []) if spec.origin else None,
        "failover": _failover(route.trees) if spec.protection == "link" else None,
    }


def network(core: Core) -> Json:
    topology = core.topology
    return {
        "switches": [
            {
                "dpid": dpid_text(dpid),
                "ports": [
                    {"number": number, "name": port.name, "up": port.up}
                    for number, port in sorted(switch.ports.items())
                ],
                "groups": switch.abilities.all_groups,
                "failover_groups": switch.abilities.failover_groups,
                "meters": switch.abilities.meters,
            }
            for dpid, switch in sorted(topology.switches.items())
        ],
        "links": [link(core, cable) for cable in sorted(topology.links)],
        "hosts": [
            {
                "ip": host.ip,
                "mac": host.mac,
                "dpid": dpid_text(host.at.dpid),
                "port": host.at.number,
                "up": topology.is_up(host.at),
            }
            for host in sorted(core.hosts, key=lambda host: host.at)
            if host.at.dpid in topology.switches
        ],
    }


def link(core: Core, cable: Link) -> Json:
    topology, reserved = core.topology, core.ledger.reserved_kbps
    return {
        **_hop(cable),
        **topology.values(cable),
        "set": sorted(topology.set_values(cable)),
        "load_mbps": _directions(load_mbps(topology, end) for end in cable),
        "reserved_mbps": _directions(reserved[way] / 1000 for way in (cable, cable.reverse)),
        "sessions": len(core.ledger.using(cable)),
    }


def load_mbps(topology: Topology, port: Port) -> float:
    switch = topology.switches.get(port.dpid)
    return round(switch.load_mbps.get(port.number, 0.0), 4) if switch else 0.0


def _directions(values: Iterable[float]) -> Json:
    return dict(zip(("forward", "backward"), values, strict=True))


def _hop(link: Link) -> Json:
    return {
        "id": str(link.cable),
        "src": dpid_text(link.src.dpid),
        "src_port": link.src.number,
        "dst": dpid_text(link.dst.dpid),
        "dst_port": link.dst.number,
    }


def _branch(tree: Tree, link: Link) -> Json:
    return {**_hop(link), "source": tree.source.name}


def _forest(topology: Topology, trees: Sequence[Tree]) -> Json:
    cost, totals, paths = 0.0, _ZERO, [_ZERO]
    for tree in trees:
        depth = {tree.source.at.dpid: _ZERO}
        for link in tree.links:
            values = topology.values(link.cable)
            cost, totals = cost + values["cost"], _extended(totals, values)
            depth[link.dst.dpid] = _extended(depth[link.src.dpid], values)
        paths += depth.values()
    return {
        "cost": _tidy(cost),
        "links": [_branch(tree, link) for tree in trees for link in tree.links],
        "source_of": {host.name: tree.source.name for tree in trees for host in tree.receivers},
        "totals": _named(totals),
        "worst_path": _named(map(max, zip(*paths, strict=True))),
    }


def _extended(sums: _Sums, link: Json) -> _Sums:
    delay, jitter, loss, hops = sums
    loss += link["loss"] * (1 - loss)
    return delay + link["delay_ms"], jitter + link["jitter_ms"], loss, hops + 1


def _named(sums: Iterable[float]) -> Json:
    return dict(zip(("delay_ms", "jitter_ms", "loss", "hops"), map(_tidy, sums), strict=True))


def _tidy(number: float) -> float:
    """Drop the last digits, which are only rounding, and a needless fraction."""
    number = float(f"{number:.13g}")
    return int(number) if number.is_integer() else number


def _failover(trees: Sequence[Tree]) -> Json:
    detours = [
        {
            "link": _branch(tree, detour.link),
            "path": list(map(_hop, detour.path)),
            "keeps_bounds": detour.keeps_bounds,
        }
        for tree in trees
        for detour in tree.detours
    ]
    return {
        "detours": detours,
        "unprotected": [_branch(tree, link) for tree in trees for link in tree.unprotected],
        "keeps_bounds": all(detour["keeps_bounds"] for detour in detours),
    }
