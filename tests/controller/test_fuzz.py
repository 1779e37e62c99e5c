"""Whatever bytes come from a switch, a host or a store, only the expected error results."""

import json
import random
from contextlib import suppress

import networkx as nx
import pytest

from tests.controller.rig import GROUP, ip
from tests.fake import frames
from tests.fake.frames import Record
from treecast.controller.model.errors import StartupError
from treecast.controller.openflow import decoding
from treecast.controller.openflow.messages import Query
from treecast.controller.packets.frames import checksum
from treecast.controller.storage import records

seeds = pytest.mark.parametrize("seed", range(3))


def mutated(dice, data, start=0):
    """Change a few bytes after `start`, preferring the extremes; then maybe cut or lengthen it."""
    data = bytearray(data)
    for _ in range(dice.randrange(4) if len(data) > start else 0):
        data[dice.randrange(start, len(data))] = dice.choice([0, 1, 255, dice.randrange(256)])
    end = dice.choice([len(data), len(data), dice.randint(start, len(data))])
    return bytes(data[:end]) + dice.randbytes(dice.choice([0, 0, 0, 4, 30]))


def busy_switch_messages(rig):
    said = []
    for wire in rig.wires.values():
        wire.tamper = lambda message: said.append(message) or message
    rig.create([1], [2, 3, 6], bandwidth_mbps=1, protection="link")
    rig.net.switches[2].limits.refuse_flow_mods = 1
    rig.do(rig.cut, 1, 2)
    rig.wait(6)
    for wire in rig.wires.values():
        wire.tamper = rig.tamper
    return list({(message[1], len(message)): message for message in said}.values())


@seeds
def test_replies_are_read_or_called_malformed(ring, seed):
    dice, samples, read = random.Random(seed), busy_switch_messages(ring), 0
    for _ in range(4000):
        message = mutated(dice, dice.choice(samples), 8)
        with suppress(decoding.Malformed):
            read += len(decoding.decode_answer(dice.choice([*Query]), message)[0])
    assert read


@seeds
def test_a_switch_that_talks_nonsense_harms_nothing_for_long(ring, seed):
    dice, samples = random.Random(seed), busy_switch_messages(ring)
    for _ in range(300):
        wire = ring.wires[4]
        wire.tamper = lambda message: mutated(dice, message, 8)
        ring.do(wire.to_controller, dice.choice(samples))
        ring.wait(0.03)
        if not ring.net.switches[4].connections:
            ring.connect(4)
    ring.disconnect(4)
    ring.connect(4)
    ring.wait(15)
    assert (ring.reached(1), ring.failing) == ({2, 3, 6}, {})


def messages():
    for group, source in (GROUP, ip(1)), ("ff15::1", "fd00::1"):
        yield group, frames.igmp_v3_report([(Record.TO_EXCLUDE, group, [source])] * 2)
        yield group, frames.igmp_report(2, group)
        yield group, frames.igmp_leave(group)
        yield group, frames.igmp_query(group, [source])
    yield "ff02::1", frames.advertisement("fd00::5") + bytes([2, 1, *range(6)])
    yield "ff02::6a", bytes([151, 20, *range(6)])


def hosts_frame(dice, host):
    """Half are damaged beneath a correct checksum, so that the parsers get that far."""
    to, message = dice.choice([*messages()])
    if dice.random() < 0.5:
        message = mutated(dice, message, 1)
        message = (message + bytes(len(message) % 2)).ljust(4, b"\0")
        message = message[:2] + bytes(2) + message[4:]
        if ":" not in to:
            message = message[:2] + checksum(message).to_bytes(2) + message[4:]
        return host.ip_frame(to, frames.ICMPV6 if ":" in to else frames.IGMP, message)
    frame = dice.choice(
        [
            host.ip_frame(to, frames.ICMPV6 if ":" in to else frames.IGMP, message),
            host.udp_frame(to),
            host.ip_frame("224.0.0.13", 103, bytes([0x20, 0, 0, 0, 0, 1, 0, 2, 0, 9])),
            frames.arp(frames.ARP_REQUEST, host.mac, "10.9.9.9", frames.NO_MAC, ip(3)),
            dice.choice([frame for frame in host.received if frame[6:9] == b"\x02\x7c\x57"]),
        ]
    )
    return mutated(dice, frames.tagged(frame, dice.choice([None, 0, 5, 4095])), 12).ljust(14)


@seeds
@pytest.mark.parametrize("auto_sessions", [False, True])
def test_damaged_frames_are_counted_and_do_no_harm(make_rig, seed, auto_sessions):
    rig, dice = make_rig(nx.cycle_graph(6), auto_sessions=auto_sessions), random.Random(seed)
    rig.create([1], [2])
    for _ in range(1500):
        rig.do(rig.host(5).send, hosts_frame(dice, rig.host(5)))
        rig.wait(0.006)
    assert (rig.reached(1), len(rig.call("GET", "topology")["links"])) == ({2}, 6)
    for kind in "vlan", "arp", "ipv4", "ipv6", "icmpv6", "igmp", "mld":
        count = rig.metrics.registry.get_sample_value
        assert count("treecast_malformed_frames_total", {"kind": kind}), kind


ODD_VALUES = [None, True, -1, 2**70, 1.5, "", "x", "1:1", "0:99999999999", ip(1), [], [[]], {}]
ODD_VALUES += ["fd00::1", "02:00:00:00:00:01", "1:1-1:1", "-1:-1-2:2"]


def spoil(dice, value):
    """Replace, drop or repeat one part of a JSON document."""
    if not value or not isinstance(value, dict | list) or dice.random() < 0.1:
        return dice.choice(ODD_VALUES)
    value = value.copy()
    at = dice.choice([*value] if isinstance(value, dict) else range(len(value)))
    if dice.random() < 0.9:
        value[at] = spoil(dice, value[at])
    elif isinstance(value, list) and dice.random() < 0.5:
        value.append(value[at])
    else:
        del value[at]
    return value


@seeds
def test_a_stored_record_is_refused_by_name_or_else_works(ring, seed):
    dice, refused = random.Random(seed), 0
    ring.create([2], [3, 6], origin=ip(1), bandwidth_mbps=1, protection="link", igmp=True)
    ring.set_link(1, 2, cost=3)
    sound = ring.store.read()
    for _ in range(150):
        key = dice.choice([*sound, max(sound), max(sound)])
        stored = sound | {key: json.dumps(spoil(dice, json.loads(sound[key])))}
        try:
            records.read_state(stored)
        except StartupError as error:
            assert key in str(error)
            refused += 1
            continue
        ring.kill()
        ring.store.records = stored
        ring.start()
        ring.wait(0.8)
        assert len(ring.call("GET", "sessions")["sessions"]) == 1
    assert 0 < refused < 150
