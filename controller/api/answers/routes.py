"""A session's forests, and how they are protected."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from pydantic import Field

from treecast.controller.api.answers.base import Answer, Dpid, Hop, LinkId, Number
from treecast.controller.core import Core
from treecast.controller.model import names, route, session
from treecast.controller.model.names import dpid_text
from treecast.controller.model.specs import LinkValues
from treecast.controller.network import topology as network


class ForestLink(Hop):
    source: str = Field(description="The host whose packets it carries.")


class PathValues(Answer):
    delay_ms: Number
    jitter_ms: Number
    loss: Number
    hops: int

    @classmethod
    def of(cls, sums: Iterable[float]) -> Self:
        return cls.model_validate(dict(zip(_Sums._fields, map(_tidy, sums), strict=True)))


class _Sums(NamedTuple):
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    hops: int = 0

    def plus(self, link: LinkValues) -> "_Sums":
        delay, jitter, loss, hops = self
        loss += link["loss"] * (1 - loss)
        return _Sums(delay + link["delay_ms"], jitter + link["jitter_ms"], loss, hops + 1)


def _tidy(number: float) -> float:
    """Drop the last digits, which are only rounding, and a needless fraction."""
    number = float(f"{number:.13g}")
    return int(number) if number.is_integer() else number


class Forest(Answer):
    cost: Number = Field(description="Of the links between switches.")
    links: list[ForestLink]
    source_of: dict[str, str] = Field(description="Each destination that is served, and by whom.")
    totals: PathValues = Field(description="Over all its links.")
    worst_path: PathValues = Field(description="Each metric's largest value at any destination.")

    @classmethod
    def of(cls, topology: network.Topology, trees: Sequence[route.Tree]) -> Self:
        cost, totals, paths = 0.0, _Sums(), [_Sums()]
        for tree in trees:
            depth = {tree.source.at.dpid: _Sums()}
            for link in tree.links:
                values = topology.values(link.cable)
                cost, totals = cost + values["cost"], totals.plus(values)
                depth[link.dst.dpid] = depth[link.src.dpid].plus(values)
            paths += depth.values()
        return cls(
            cost=_tidy(cost),
            links=[
                ForestLink.along(k, source=tree.source.name) for tree in trees for k in tree.links
            ],
            source_of=route.source_of(trees),
            totals=PathValues.of(totals),
            worst_path=PathValues.of(map(max, zip(*paths, strict=True))),
        )


class Detour(Answer):
    link: ForestLink
    path: list[Hop] = Field(description="Round a switch, it branches to that one's children.")
    keeps_bounds: bool
    avoids_switch: bool = Field(description="It also works if the link's far switch dies.")
    fits: bool = Field(description="Its links have the session's bandwidth to spare for it.")


class Failover(Answer):
    detours: list[Detour]
    unprotected: list[ForestLink] = Field(description="The links that have no detour.")
    keeps_bounds: bool = Field(description="Whether every detour keeps the session's bounds.")
    fits: bool = Field(description="Whether every detour has its bandwidth.")

    @classmethod
    def of(cls, placement: session.Placement, fitting: set[route.Detour]) -> Self:
        failover = cls(detours=[], unprotected=[], keeps_bounds=True, fits=True)
        for tree in placement.route.trees:
            name = tree.source.name
            failover.unprotected += [ForestLink.along(k, source=name) for k in tree.unprotected]
            for each in tree.detours:
                detour = Detour(
                    link=ForestLink.along(each.link, source=name),
                    path=list(map(Hop.along, each.path)),
                    keeps_bounds=each.keeps_bounds,
                    avoids_switch=each.avoids_switch,
                    fits=each in fitting,
                )
                failover.detours.append(detour)
                failover.keeps_bounds &= detour.keeps_bounds
                failover.fits &= detour.fits
        return failover


class Stripe(Answer):
    group: str | None
    share: float = Field(description="Of the session's data.")
    rate_mbps: float | None = Field(
        description="Its share of the bandwidth. Without one, of the most that the links have room "
        "for beside reservations; null if their capacities are not known."
    )
    forest: Forest

    @classmethod
    def all_of(cls, core: Core, placement: session.Placement) -> list[Self]:
        stripes, shares = placement.route.stripes, Counter[names.Link]()
        total = math.inf
        if not placement.kbps:
            for stripe in stripes:
                shares.update(dict.fromkeys(stripe.links(), stripe.share))
            capacities, reserved = core.capacities(), core.reservations.reserved_kbps.get
            left = (
                (capacities[k] - reserved(k, 0) / 1000) / n
                for k, n in shares.items()
                if k in capacities
            )
            total = min(left, default=math.inf)

        def rate(stripe: route.Forest) -> float | None:
            if kbps := placement.kbps_of(stripe):
                return kbps / 1000
            return None if total == math.inf else max(round(total * stripe.share, 3), 0.001)

        return [
            cls(
                group=stripe.group.ip if stripe.group.ip not in ("", "::") else None,
                share=stripe.share,
                rate_mbps=rate(stripe),
                forest=Forest.of(core.topology, stripe.trees),
            )
            for stripe in stripes
        ]


class Copies(Answer):
    """One destination's two paths."""

    copies: int = Field(description="1 while no second path has the bandwidth.")
    shared_links: list[LinkId]
    shared_switches: list[Dpid] = Field(description="Other than the two at the ends.")
    skew_ms: Number = Field(description="Between the two copies' delays.")


class Redundancy(Answer):
    disjoint: bool = Field(description="Every destination has two paths, which share nothing.")
    skew_ms: Number = Field(description="The largest of any destination.")
    destinations: dict[str, Copies]

    @classmethod
    def of(cls, topology: network.Topology, it: route.Route) -> Self:
        delay = {link: topology.values(link.cable)["delay_ms"] for link in it.links()}.__getitem__
        found = {}
        for host, (main, backup) in it.copies().items():
            other = main if backup is None else backup
            links, switches = route.shared(main, other)
            found[host.name] = Copies(
                copies=1 if backup is None else 2,
                shared_links=list(map(str, links)),
                shared_switches=list(map(dpid_text, switches)),
                skew_ms=_tidy(round(abs(sum(map(delay, main)) - sum(map(delay, other))), 9)),
            )
        return cls(
            disjoint=not any(c.shared_links or c.shared_switches for c in found.values()),
            skew_ms=max((each.skew_ms for each in found.values()), default=0),
            destinations=found,
        )
