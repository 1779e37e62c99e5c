"""A host's malformed or endless IGMP, ARP and LLDP neither crash nor starve the controller."""

import random
import re
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from itertools import cycle
from urllib.request import urlopen

import pytest

from tests.e2e.scenes import (
    GROUP,
    assert_whole,
    create,
    lab_fixtures,
    ladder,
    stream,
)
from tests.fake import frames
from treecast.controller.packets.frames import CONTROLLER_MAC, LLDP, checksum
from treecast.testbed.waiting import wait_for

shared_lab, lab = lab_fixtures(ladder())

ROGUE = "h5"
FRAMES_PER_TICK, TICK_S = 50, 0.01


def igmp_frame(host, message):
    message = message[:2] + checksum(message).to_bytes(2) + message[4:]
    ends = socket.inet_aton(host.ip), socket.inet_aton("224.0.0.22")
    header = struct.pack("!BBHIBBH4s4s", 0x45, 0, 20 + len(message), 0, 1, frames.IGMP, 0, *ends)
    return frames.ethernet("01:00:5e:00:00:16", host.mac, frames.IPV4, header + message)


def igmp(host, number):
    """Join or leave the session's group, and join another."""
    records = [(3 + number % 2, socket.inet_aton(GROUP)), (4, (0xEF090000 + number).to_bytes(4))]
    body = b"".join(struct.pack("!BBH4s", kind, 0, 0, group) for kind, group in records)
    return igmp_frame(host, struct.pack("!BBHHH", 0x22, 0, 0, 0, len(records)) + body)


def arp(host, number):
    nobody = socket.inet_ntoa((0x0A090000 + number).to_bytes(4))
    return frames.arp(frames.ARP_REQUEST, host.mac, host.ip, frames.NO_MAC, nobody)


def lldp(host, number):
    payload = random.Random(number).randbytes(90)
    return frames.ethernet("01:80:c2:00:00:0e", CONTROLLER_MAC, LLDP, payload)


def damaged(host, seed):
    """Return frames of each kind, cut short or with bytes changed, but from the host's own MAC."""
    draw, made = random.Random(seed), []
    for number in range(100):
        for make in (igmp, arp, lldp):
            frame = bytearray(make(host, number))
            if number % 2:
                made.append(bytes(frame[: draw.randrange(14, len(frame))]))
            else:
                frame[draw.randrange(14, 22)] = draw.randrange(256)
                made.append(bytes(frame))
        kind = draw.choice(b"\x11\x12\x16\x17\x22\x22\x22")
        made.append(igmp_frame(host, bytes([kind, 0, 0, 0]) + draw.randbytes(draw.randrange(60))))
    return made


@contextmanager
def flood(lab, endless):
    done = threading.Event()

    def send(raw):
        while not done.wait(TICK_S):
            for _ in range(FRAMES_PER_TICK):
                with suppress(OSError):  # the switch may be behind
                    raw.send(next(endless))

    with lab.open_socket(socket.AF_PACKET, socket.SOCK_RAW, host=ROGUE) as raw:
        raw.bind((lab.interface(ROGUE), 0))
        sender = threading.Thread(target=send, args=[raw])
        sender.start()
        try:
            yield
        finally:
            done.set()
            sender.join()


def counted(lab, metric, kind):
    with urlopen(f"{lab.controller.url}/metrics") as answer:
        pattern = f'treecast_{metric}_total{{kind="{kind}"}} (.*)'
        return sum(map(float, re.findall(pattern, answer.read().decode())))


def assert_in_service(lab, group):
    """The controller still finds hosts, installs sessions, hears joins and routes unicast."""
    create(lab, "h2", group=group, igmp=True)
    with stream(lab, "h2", "h8", group=group) as flow:
        flow.wait_until_flowing()
    lab.run("ip", "neighbour", "flush", "all", host="h4")
    lab.run("ping", "-c1", "-w10", lab.ip("h6"), host="h4")


def test_malformed_frames_change_nothing(lab):
    create(lab, "h1", "h7")
    with stream(lab, "h1", "h7", ROGUE) as flow:
        lab.inject(ROGUE, *damaged(lab.hosts[ROGUE], seed=1))
        assert_in_service(lab, "239.1.2.1")
        assert_whole(flow.finish(), h7="h1")
    assert counted(lab, "malformed_frames", "igmp") and counted(lab, "malformed_frames", "arp")
    topology = lab.api.topology()
    assert len(topology["links"]) == len(lab.cables)
    assert {host["mac"] for host in topology["hosts"]} <= {h.mac for h in lab.hosts.values()}


@pytest.mark.parametrize("make", [igmp, arp, lldp])
def test_a_flood_is_muted_and_costs_others_nothing(lab, make):
    create(lab, "h1", "h7", igmp=True)
    logged = len(lab.controller.log())
    endless = cycle([make(lab.hosts[ROGUE], number) for number in range(5000)])
    with stream(lab, "h1", "h7") as flow, flood(lab, endless):
        complaint = f"floods {make.__name__.upper()}"
        wait_for(lambda: complaint in lab.controller.log()[logged:], "the port to be muted")
        assert_in_service(lab, "239.1.2.2")
        wait_for(lambda: counted(lab, "muted_ports", make.__name__) > 1, "a second mute")
        assert_whole(flow.finish(), h7="h1")
    assert "is down" not in lab.controller.log()[logged:]


def test_a_stray_claim_to_a_sources_address_costs_no_packet(lab):
    create(lab, "h1", "h7")
    claim = frames.arp(1, lab.hosts[ROGUE].mac, lab.ip("h1"), frames.NO_MAC, lab.ip("h1"))
    with stream(lab, "h1", "h7") as flow:
        flow.wait_until_flowing()
        lab.inject(ROGUE, claim)
        flow.wait_until_flowing(more=300, timeout=15)
        assert_whole(flow.finish(), h7="h1")
