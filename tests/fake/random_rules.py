"""Random rules and frames, drawn from few enough values that they often meet."""

from random import Random
from typing import Any

from tests.fake import frames
from tests.fake.messages import (
    POP,
    PUSH,
    bucket,
    flow,
    group,
    meter,
    ofp,
    out,
    set_field,
    tag,
    to_group,
)

PORTS = range(1, 7)
MARK = b"a frame of the comparison"
_MACS = ["02:00:00:00:00:0a", "02:00:00:00:00:0b", "01:00:5e:01:01:01"]
_SOURCES = ["10.9.0.1", "10.9.0.2"]
_DESTINATIONS = ["239.1.1.1", "239.1.1.2", "10.9.0.3"]
_VIDS = [5, 6]
_LEAF_GROUPS, _TOP_GROUPS = range(1, 5), range(5, 9)
_CHANGES = [ofp.OFPFC_MODIFY, ofp.OFPFC_MODIFY_STRICT, ofp.OFPFC_DELETE, ofp.OFPFC_DELETE_STRICT]


def frame(rng: Random, number: int) -> bytes:
    payload = frames.udp(5001, MARK + number.to_bytes(3))
    protocol = rng.choice([frames.UDP, 253])
    datagram = frames.ipv4(rng.choice(_SOURCES), rng.choice(_DESTINATIONS), protocol, payload)
    eth_type = rng.choice([frames.IPV4, frames.IPV4, frames.IPV4, 0x88CC])
    if rng.random() < 0.5:
        datagram = rng.choice(_VIDS).to_bytes(2) + eth_type.to_bytes(2) + datagram
        eth_type = 0x8100
    return frames.ethernet(rng.choice(_MACS), rng.choice(_MACS[:2]), eth_type, datagram)


def rules(rng: Random) -> list[Any]:
    """Messages that fill an empty switch and then change it. Some are meant to be refused."""
    # No two matches share a priority: the specification leaves ties open.
    slots = [{"match": _match(rng), "priority": priority} for priority in range(1, 17)]
    return [
        *(meter(number, rate=1_000_000) for number in (1, 2)),
        *(_group(rng, number) for number in (*_LEAF_GROUPS, *_TOP_GROUPS)),
        *(_flow(rng, **slot) for slot in slots + rng.sample(slots, 2)),
        *(_change(rng, **rng.choice(slots)) for _ in range(3)),
        _group(rng, rng.choice([*_LEAF_GROUPS, *_TOP_GROUPS]), ofp.OFPGC_MODIFY),
        group(rng.choice(_TOP_GROUPS), command=ofp.OFPGC_DELETE),
        meter(rng.randint(1, 4), command=ofp.OFPMC_DELETE),
        flow(to_group(rng.choice(_LEAF_GROUPS)), out(ofp.OFPP_IN_PORT), priority=0),
    ]


def _match(rng: Random) -> dict[str, Any]:
    present = ofp.OFPVID_PRESENT
    choices: dict[str, list[Any]] = {
        "in_port": [*PORTS],
        "eth_src": _MACS[:2],
        "eth_dst": [*_MACS, ("01:00:00:00:00:00",) * 2],
        "eth_type": [frames.IPV4, 0x88CC],
        "ip_proto": [frames.UDP],
        "ipv4_src": _SOURCES,
        "ipv4_dst": [*_DESTINATIONS, ("224.0.0.0", "240.0.0.0")],
    }
    match = {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.25}
    if any(name.startswith("ip") for name in match) and rng.random() < 0.9:
        match["eth_type"] = frames.IPV4
    if rng.random() < 0.8:
        tags = [(present, present), *(present | vid for vid in _VIDS)]
        match["vlan_vid"] = rng.choice([ofp.OFPVID_NONE, rng.choice(tags)])
    return match


def _output(rng: Random) -> Any:
    return out(rng.choice([*PORTS, ofp.OFPP_IN_PORT, ofp.OFPP_CONTROLLER]))


def _address(rng: Random) -> Any:
    return set_field(**{rng.choice(["eth_src", "eth_dst"]): rng.choice(_MACS[:2])})


def _group(rng: Random, number: int, command: int = ofp.OFPGC_ADD) -> Any:
    kind = rng.choice(
        [ofp.OFPGT_ALL, ofp.OFPGT_ALL, ofp.OFPGT_FF, ofp.OFPGT_FF, ofp.OFPGT_INDIRECT]
    )
    buckets = []
    for _ in range(1 if kind == ofp.OFPGT_INDIRECT else rng.randint(1, 3)):
        vid = tag(rng.choice(_VIDS))
        retag = [PUSH, vid] if number in _LEAF_GROUPS else [POP, PUSH, vid]
        actions = [*rng.choice([[], [], [POP], [vid], retag, [_address(rng)], [_output(rng)]])]
        chains = number in _TOP_GROUPS and rng.random() < 0.6
        actions.append(to_group(rng.choice(_LEAF_GROUPS)) if chains else _output(rng))
        rng.shuffle(actions)
        watch = {"watch_port": rng.choice(PORTS)}
        if number in _TOP_GROUPS and rng.random() < 0.3:
            watch = {"watch_group": rng.choice(_LEAF_GROUPS)}
        buckets.append(bucket(*actions, **(watch if kind == ofp.OFPGT_FF else {})))
    return group(number, *buckets, kind=kind, command=command)


def _flow(rng: Random, match: dict[str, Any], **fields: int) -> Any:
    vid = tag(rng.choice(_VIDS))
    tagged = match.get("vlan_vid")
    actions = []
    # Open vSwitch 3.1 aborts on deleting a group that one flow names twice. There is no group 9.
    for number in rng.sample(range(1, 10), rng.randint(1, 3)):
        if tagged is not None and rng.random() < 0.5:
            actions += rng.choice([[POP], [vid]]) if tagged else [PUSH, vid]
            tagged = actions[-1] is not POP
        actions += rng.choice([[], [], [_address(rng)]])
        actions.append(rng.choice([_output(rng), to_group(number)]))
    fields = {
        "cookie": rng.randrange(4),
        "flags": rng.choice([0, ofp.OFPFF_SEND_FLOW_REM]),
    } | fields
    return flow(*actions, match=match, meter=rng.choice([None, None, None, 1, 2]), **fields)


def _change(rng: Random, match: dict[str, Any], priority: int) -> Any:
    filters = rng.choice(
        [{}, {"cookie_mask": 1}, {"out_port": rng.choice(PORTS)}, {"out_group": rng.randint(1, 8)}]
    )
    return _flow(rng, match, priority=priority, command=rng.choice(_CHANGES), **filters)
