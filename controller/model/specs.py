"""What users ask for. The same models check requests and make the OpenAPI document."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
    model_validator,
    with_config,
)
from typing_extensions import TypedDict  # pydantic refuses the standard one before Python 3.12

from treecast.algorithms.errors import InvalidInput, suggestion
from treecast.algorithms.problem import Feature
from treecast.algorithms.registry import algorithms, lookup
from treecast.controller.model import names

MAX_SOURCES, MAX_DESTINATIONS = 1_000, 20_000
MAX_TIME_LIMIT_S, MAX_STRIPES = 30, 32
MEASURED = ("delay_ms", "jitter_ms", "loss")
_HUGE = 1e12  # any sum of link values stays finite and exact enough
_STRICT = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True)


def group_name(text: str) -> str:
    group = ""
    if re.fullmatch(names.GROUP, text):
        with suppress(ValueError):
            group = names.host_name(text)
    if not (names.is_ip(group) and names.is_multicast(group)):
        raise ValueError(f"{text[:60]!r} is not a multicast address, such as 239.1.1.1 or ff15::1")
    if not names.is_routable(group):
        block = "a group of scope 0 to 2" if ":" in group else "224.0.0.0/24"
        raise ValueError(f"{text} is reserved: {block} is flooded, and needs no session")
    return group


def _list_algorithms(schema: dict[str, Any]) -> None:
    schema["enum"] = [algorithm.name for algorithm in algorithms()]


Host = Annotated[
    str,
    AfterValidator(names.host_name),
    Field(json_schema_extra={"pattern": names.HOST}, examples=["10.0.0.1"]),
]
Group = Annotated[
    str,
    AfterValidator(group_name),
    Field(json_schema_extra={"pattern": names.GROUP}, examples=["239.1.1.1"]),
]
Protection = Literal["none", "link", "node", "dual"]
_Amount = Annotated[float, Field(ge=0, le=_HUGE)]
_Loss = Annotated[float, Field(ge=0, lt=1)]
_Distinct = AfterValidator(lambda hosts: list(dict.fromkeys(hosts)))


@with_config(_STRICT)
class Bounds(TypedDict, total=False):
    """Inclusive limits. Loss is a fraction, and combines as 1 - (1 - a)(1 - b)."""

    delay_ms: _Amount
    jitter_ms: _Amount
    loss: _Loss
    hops: _Amount


class SessionSpec(BaseModel):
    """A session. A host is an IP address, a MAC address or "dpid:port"."""

    model_config = _STRICT

    group: Group | None = Field(
        None,
        description="If missing, allocated from 239.192.0.0/14; or from ff18::8000:0/110, "
        "if all sources are named by IPv6 addresses.",
    )
    vlan: Annotated[int, Field(ge=1, le=4094)] | None = Field(
        None, description="The VLAN id on the hosts' frames, if they have one."
    )
    sources: Annotated[list[Host], Field(min_length=1, max_length=MAX_SOURCES), _Distinct]
    destinations: Annotated[list[Host], Field(max_length=MAX_DESTINATIONS), _Distinct] = []
    name: Annotated[str, Field(max_length=200)] | None = None
    algorithm: str = Field("auto", max_length=100, json_schema_extra=_list_algorithms)
    path_bounds: Bounds = Field(
        Bounds(), description="On each path from a source to a destination."
    )
    destination_bounds: dict[Host, Bounds] = Field(
        {}, max_length=MAX_DESTINATIONS, description="In place of path_bounds, for these hosts."
    )
    tree_bounds: Bounds = Field(Bounds(), description="On all links of the forest together.")
    bandwidth_mbps: Annotated[float, Field(ge=0.001, le=4e6)] | None = Field(
        None, description="Reserved on each link, and enforced at each source."
    )
    protection: Protection = Field(
        "none",
        description="link: a detour round each link. node: round each next switch too. "
        "dual: two copies, on disjoint paths.",
    )
    backup_group: Group | None = Field(None, description="With dual: the second copy's address.")
    source_timeout_s: Annotated[float, Field(ge=0.1, le=86_400)] | None = Field(
        None, description="Replace a source that has been silent so long by one that is sending."
    )
    igmp: bool = Field(
        False, description="Also serve the hosts that join by IGMP or MLD, and multicast routers."
    )
    origin: Host | None = Field(None, description="Feeds the sources, which process its stream.")
    from_origin: bool = Field(
        False, description="Path bounds and the choice of servers count the way from the origin."
    )
    objective: Literal["cost", "theta", "congestion"] = "cost"
    stripes: int = Field(
        1, ge=1, le=MAX_STRIPES, description="The most forests that the data is divided among."
    )
    stripe_groups: Annotated[list[Group], Field(max_length=MAX_STRIPES - 1)] = Field(
        [], description="The addresses of the stripes after the first. If missing, allocated."
    )
    time_limit: Annotated[float, Field(gt=0, le=MAX_TIME_LIMIT_S)] | None = Field(
        None, description="Seconds that the algorithm may take."
    )
    seed: int = Field(0, ge=0, lt=2**53)
    options: dict[str, bool | int | float | str] = Field(
        {}, max_length=20, description="The algorithm's own, such as epsilon."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.objective == "theta" and not self.tree_bounds:
            raise ValueError("objective: 'theta' needs tree_bounds")
        if self.origin in self.sources:
            raise ValueError(f"origin: {self.origin} is also a source")
        if self.origin and (both := sorted(set(self.sources) & set(self.destinations))):
            raise ValueError(f"destinations: {both[0]} is a server, so it gets the origin's stream")
        for fault in self._contradictions():
            raise ValueError(fault)
        return self

    def _contradictions(self) -> Iterator[str]:
        dual = self.protection == "dual"
        if self.stripes > 1 or dual:
            field = "protection: 'dual'" if dual else "stripes: a striped session"
            if dual and self.stripes > 1:
                yield f"{field} needs the disjoint paths that stripes would use; ask for one"
            if self.origin:
                yield f"{field} cannot have an origin, whose feed would be one tree"
            if self.objective == "theta":
                yield f"{field} cannot have the objective 'theta'"
            if self.algorithm not in ("auto", "fast"):
                yield f"{field} has a search of its own, so the algorithm must be auto or fast"
        if self.from_origin and not self.origin:
            yield "from_origin: it needs an origin"
        if self.from_origin and self.algorithm not in ("auto", "fast", "exact"):
            yield "from_origin: the algorithm must be auto, fast or exact"
        if self.backup_group and not dual:
            yield "backup_group: only protection 'dual' has a second copy"
        if self.source_timeout_s and self.origin:
            yield "source_timeout_s: a server that is not in use gets no stream, so it is silent"
        if len(self.stripe_groups) >= self.stripes:
            yield f"stripe_groups: with {self.stripes} stripes there are {self.stripes - 1} at most"
        field, groups = "backup_group" if dual else "stripe_groups", self.addresses
        if len(set(groups)) < len(groups):
            yield f"{field}: each address must differ from the session's others"
        if len({group.domain for group in groups}) > 1:
            yield f"{field}: all of a session's addresses must be of one IP version"
        if not self.igmp:
            for name in sorted(self.destination_bounds.keys() - set(self.destinations)):
                yield f"destination_bounds: {name} is not among the destinations"

    @property
    def address(self) -> names.Address:
        return names.Address(self.group or ("::" if self.has_ipv6_sources else ""), self.vlan)

    @property
    def addresses(self) -> list[names.Address]:
        """The group, and then the further stripes' or the second copy's."""
        more = [self.backup_group] if self.backup_group else self.stripe_groups
        return [self.address, *(names.Address(group, self.vlan) for group in more)]

    @property
    def has_detours(self) -> bool:
        return self.protection in ("link", "node")

    @property
    def avoids_load(self) -> bool:
        return self.objective == "congestion" or self.stripes > 1

    @property
    def path_metrics(self) -> set[str]:
        return set(self.path_bounds).union(*self.destination_bounds.values())

    @property
    def has_ipv6_sources(self) -> bool:
        return all(map(names.is_ipv6, self.sources))

    @property
    def has_measured_bounds(self) -> bool:
        return not (self.path_metrics | self.tree_bounds.keys()).isdisjoint(MEASURED)

    @property
    def senders(self) -> list[str]:
        return [*self.sources, self.origin] if self.origin else self.sources

    def check_algorithm(self) -> None:
        """Raise ``InvalidInput`` unless the algorithm exists and handles such a session."""
        features = Feature.NONE
        for feature, present in (
            (Feature.SEVERAL_SOURCES, len(self.sources) > 1),
            (Feature.A_PATH_BOUND, len(self.path_metrics) > 0),
            (Feature.SEVERAL_PATH_BOUNDS, len(self.path_metrics) > 1),
            (Feature.BOUNDS_FOR_EACH_DESTINATION, len(self.destination_bounds) > 0),
            (Feature.TREE_BOUNDS, len(self.tree_bounds) > 0),
            (Feature.THE_THETA_OBJECTIVE, self.objective == "theta"),
        ):
            features |= feature if present else Feature.NONE
        try:
            lookup(self.algorithm).check(features, self.options)
        except InvalidInput as error:
            raise InvalidInput(f"algorithm: {error}") from None

    def changed(self, changes: dict[str, Any], merge: bool = False) -> "SessionSpec":
        """Return a checked copy with these fields replaced. ``None`` restores a default.

        With ``merge``, the same holds further down, for each bound and option (RFC 7396).
        """
        old = dict(self)
        new = SessionSpec.model_construct(
            **_merged(old, changes) if merge else _present(old | changes)
        )
        fields = dict(new)
        # What only made sense with the old values goes with them, unless it is given anew.
        left = set(self.destinations).difference(new.destinations)
        stay = (new.group, new.stripes > 1) == (self.group, True)
        dependent = {
            "destination_bounds": {
                h: b for h, b in self.destination_bounds.items() if h not in left
            },
            "stripe_groups": self.stripe_groups[: new.stripes - 1] if stay else [],
            "from_origin": self.from_origin and bool(new.origin),
            "backup_group": self.backup_group if new.protection == "dual" else None,
        }
        fields |= {name: value for name, value in dependent.items() if name not in changes}
        try:
            return SessionSpec.model_validate(fields)
        except ValidationError as invalid:
            raise InvalidInput(explain(invalid)) from None


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _merged(old: dict[str, Any], patch: dict[str, Any]) -> dict[str, Any]:
    inner = {k: _merged(old.get(k) or {}, v) for k, v in patch.items() if isinstance(v, dict)}
    return _present(old | patch | inner)


def _optional(name: str) -> tuple[Any, Any]:
    field = SessionSpec.model_fields[name]
    kind: Any = Group if name == "group" else field.rebuild_annotation()
    essential = name in ("group", "sources")
    return (kind if essential else kind | None), Field(None, description=field.description)


_fields: dict[str, Any] = {name: _optional(name) for name in SessionSpec.model_fields}
SessionChange = create_model(
    "SessionChange",
    __config__=_STRICT,
    __doc__="Each field that is given replaces the session's; null restores its default.",
    **_fields,
)


@with_config(_STRICT)
class BoundsPatch(TypedDict, total=False):
    """Each limit that is given replaces the session's; null removes it."""

    delay_ms: _Amount | None
    jitter_ms: _Amount | None
    loss: _Loss | None
    hops: _Amount | None


class SessionPatch(SessionChange):  # type: ignore[misc, valid-type]
    """A JSON merge patch (RFC 7396): bounds and options that it leaves out stay as they are."""

    path_bounds: BoundsPatch | None = None
    destination_bounds: dict[Host, BoundsPatch | None] | None = None
    tree_bounds: BoundsPatch | None = None
    options: Annotated[dict[str, bool | int | float | str | None], Field(max_length=40)] | None = (
        None
    )


class LinkChange(BaseModel):
    """Values for both directions of a link. Null returns to the measured or default one."""

    model_config = _STRICT

    cost: _Amount | None = None
    delay_ms: _Amount | None = None
    jitter_ms: _Amount | None = None
    loss: Annotated[float, Field(ge=0, le=1)] | None = None
    capacity_mbps: _Amount | None = None
    drained: bool | None = None


LinkValues = dict[str, Any]  # some of the fields of a LinkChange

_KNOWN_FIELDS = [*SessionSpec.model_fields, *LinkChange.model_fields]


def faults(invalid: ValidationError) -> dict[str, str]:
    """Return what is wrong with each of the first few fields at fault."""
    found: dict[str, str] = {}
    for error in invalid.errors(include_url=False, include_input=False)[:10]:
        path = error["loc"][:2]  # deeper parts name the members of a union
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:60]}" for p in path)[1:]
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "extra_forbidden" and len(path) > 1:
            metrics = list(Bounds.__annotations__)
            message = f"unknown metric (there are: {', '.join(metrics)})"
            message += suggestion(path[-1], metrics)
        elif error["type"] == "extra_forbidden":
            message = "unknown field" + suggestion(path[-1], set(_KNOWN_FIELDS) - {path[-1]})
        found.setdefault(field, message[:1].lower() + message[1:])
    return found


def explain(invalid: ValidationError) -> str:
    return "; ".join(f"{field}: {why}" if field else why for field, why in faults(invalid).items())
