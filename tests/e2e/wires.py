"""Raw frames, and ordinary switches to put between a lab's hosts and its OpenFlow switches."""

import socket
import struct
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from itertools import count

from tests.fake import frames
from treecast.testbed.agents.common import enlarge, note, waiting_packets
from treecast.testbed.machine import LabError
from treecast.testbed.waiting import wait_for

MARK = b"a frame of the tests: "
QUIET_S = 0.3
_ETH_P_ALL, _SOL_PACKET, _PACKET_AUXDATA, _VLAN_VALID = 3, 263, 8, 1 << 4
_numbers = count(100)


def marked(lab, host, kind, text=b""):
    """Return a frame of one of the kinds that a switch floods."""
    mac, ip, payload = lab.hosts[host].mac, lab.ip(host), MARK + text.ljust(40)
    if kind in ("224.0.0.251", "ff02::fb"):
        udp = frames.udp(9, payload)
        packet = (
            frames.ipv6("fe80::1", kind, 17, udp) if ":" in kind else frames.ipv4(ip, kind, 17, udp)
        )
        ether_type = frames.IPV6 if ":" in kind else frames.IPV4
        return frames.ethernet(frames.multicast_mac(kind), mac, ether_type, packet)
    to, ether_type = {
        "broadcast": (frames.BROADCAST, 0x88B5),
        "GOOSE": ("01:0c:cd:01:00:01", 0x88B8),
        "PTP": ("01:1b:19:00:00:00", 0x88F7),
        "unknown unicast": ("02:99:00:00:00:01", 0x88B5),
    }[kind]
    return frames.ethernet(to, mac, ether_type, payload)


class Taps(ExitStack):
    """Counts the marked frames that reach each host, with the tags that they came with."""

    def __init__(self, lab):
        super().__init__()
        self._taps = {}
        self.heard = {host: Counter() for host in lab.hosts}
        for host in lab.hosts:
            tap = self.enter_context(lab.open_socket(socket.AF_PACKET, socket.SOCK_RAW, host=host))
            enlarge(tap).setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
            tap.bind((lab.interface(host), _ETH_P_ALL))
            self._taps[host] = tap

    def read(self):
        for host, tap in self._taps.items():
            with suppress(OSError):  # its interface has been down
                for frame, ancillary, (_, _, direction, *_) in waiting_packets(tap):
                    if MARK in frame and direction != socket.PACKET_OUTGOING:
                        status, tag = struct.unpack("I12xH2x", note(ancillary, _SOL_PACKET, 8))
                        vlan = tag & 0xFFF if status & _VLAN_VALID else None
                        self.heard[host][frames.tagged(frame, vlan)] += 1
        return self.heard

    def finish(self, hosts=(), wanted=()):
        """Wait for these frames at these hosts, and then for any that come late or twice."""
        with suppress(LabError):  # the caller's assertion says more
            wait_for(lambda: all(self.read()[h].keys() >= set(wanted) for h in hosts), "frames", 10)
        time.sleep(QUIET_S)
        return self.read()


def assert_flooded(lab, sender, sent):
    others = lab.hosts.keys() - {sender}
    with Taps(lab) as taps:
        lab.inject(sender, *sent)
        heard = taps.finish(others, sent)
    assert heard == {sender: {}, **{host: Counter(sent) for host in others}}


def wait_until_flooded(lab, sender):
    def reaches_all():
        lab.inject(sender, frame := marked(lab, sender, "broadcast", b"%d" % next(_numbers)))
        time.sleep(0.05)
        return all(frame in heard for host, heard in taps.read().items() if host != sender)

    with Taps(lab) as taps:
        wait_for(reaches_all, "a broadcast to reach every host")


@contextmanager
def broadcasting(lab, *hosts):
    """Have the hosts send numbered broadcasts, and check in the end that none arrived twice."""
    done = threading.Event()

    def send():
        while not done.wait(0.01):
            for host, raw in sockets.items():
                with suppress(OSError):
                    raw.send(marked(lab, host, "broadcast", b"%d" % next(_numbers)))
            taps.read()

    with Taps(lab) as taps:
        sockets = {h: lab.open_socket(socket.AF_PACKET, socket.SOCK_RAW, host=h) for h in hosts}
        for host, raw in sockets.items():
            taps.enter_context(raw).bind((lab.interface(host), 0))
        (sender := threading.Thread(target=send)).start()
        try:
            yield
        finally:
            done.set()
            sender.join()
        most = {host: max(heard.values(), default=0) for host, heard in taps.finish().items()}
    assert most == dict.fromkeys(lab.hosts, 1)


def new_cable(lab):
    """Return the two ends of a cable that is not plugged in."""
    ends = [f"cable{next(_numbers)}" for _ in range(2)]
    lab.run("ip", "link", "add", ends[0], "type", "veth", "peer", "name", ends[1])
    for end in ends:
        lab.run("ip", "link", "set", end, "up")
    return ends


def plug(lab, device, switch):
    """Return the port that the device becomes, as the API names it."""
    lab.ovs.add_port(switch, device, number := next(_numbers) % 60_000)
    return f"{lab.switches[switch].dpid}:{number}"


def roles(lab):
    switches = lab.api.topology()["switches"]
    return {f"{s['dpid']}:{port['number']}": port["role"] for s in switches for port in s["ports"]}


class PlainSwitch:
    """A stand-alone Open vSwitch bridge, with no spanning tree. It takes over some hosts' cables.

    `hosts` gives each one's access VLAN, or None. `settings` are those of its Bridge record.
    """

    def __init__(self, lab, hosts, *settings):
        self._lab, self.name, self.uplinks = lab, f"plain{next(_numbers)}", {}
        clauses = ["add-br", self.name, "--", "set", "Bridge", self.name, *settings]
        clauses += [f"datapath_type={lab.ovs.datapath}", "fail_mode=standalone"]
        for host, vlan in hosts.items():
            device = lab.host_port(host).device
            clauses += ["--", "del-port", device, "--", "add-port", self.name, device]
            clauses += [f"tag={vlan}"] if vlan else []
        lab.vsctl(*clauses)

    def connect(self, switch):
        near, far = new_cable(self._lab)
        self._lab.vsctl("add-port", self.name, near)
        self.uplinks[port := plug(self._lab, far, switch)] = far
        return port
