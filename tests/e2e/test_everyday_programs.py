"""What people run on an Ethernet works, with default settings and no request."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.e2e.scenes import lab_fixtures, ladder, program, settle
from tests.e2e.support import need
from treecast.testbed.waiting import wait_for

shared_lab, lab = lab_fixtures(ladder(), ipv6=True)

FLOATING = "10.0.0.100"
KEEPALIVED = """
global_defs {{ vrrp_version 3 }}
vrrp_instance test {{
    interface {device}
    virtual_router_id 7
    priority {priority}
    advert_int 0.2
    virtual_ipaddress {{
        {address}/8
    }}
}}
"""
ZEROCONF = """
import signal, sys
from zeroconf import IPVersion, ServiceBrowser, ServiceInfo, Zeroconf
role, version, address = sys.argv[1:]
kind, zeroconf = "_http._tcp.local.", Zeroconf(ip_version=IPVersion[version])
if role == "offer":
    zeroconf.register_service(ServiceInfo(kind, f"printer.{kind}", 80, parsed_addresses=[address]))
    print("offered", flush=True)
else:
    ServiceBrowser(zeroconf, kind, [lambda name, **_: print(name, flush=True)])
signal.pause()
"""


def test_a_host_gets_a_lease(lab, tmp_path):
    need(dnsmasq="dnsmasq-base", busybox="busybox")
    server = ("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping")
    pool = ("--dhcp-range=10.0.5.1,10.0.5.9", f"--dhcp-leasefile={tmp_path / 'leases'}")
    client = ("busybox", "udhcpc", "-fnq", "-t", 20, "-T", 1, "-s", "/bin/true")
    with program(lab, "h1", *server, *pool):
        lab.run(*client, "-i", lab.interface("h7"), host="h7")
    assert f"{lab.hosts['h7'].mac} 10.0.5." in (tmp_path / "leases").read_text()


def test_peers_follow_an_address_that_keepalived_moves(lab, tmp_path):
    need(keepalived="keepalived")

    def start(host, priority):
        text = KEEPALIVED.format(device=lab.interface(host), priority=priority, address=FLOATING)
        (file := tmp_path / f"{host}.conf").write_text(text)
        pids = (f"--{name}={tmp_path / host}.{name}" for name in ("pid", "vrrp_pid"))
        command = "keepalived", "-nlP", "--no-syslog", "-f", file, *pids
        daemon = lab.spawn(*command, host=host, stderr=subprocess.STDOUT)
        daemons.callback(daemon.wait)
        daemons.callback(daemon.terminate)
        return daemon

    def owners():
        return [host for host in ("h1", "h7") if FLOATING in lab.run("ip", "address", host=host)]

    def neighbour():
        return lab.run("ip", "neighbour", "show", FLOATING, host="h5")

    with ExitStack() as daemons:
        master = start("h1", 200)
        settle(owners, lambda found: found == ["h1"])
        backup = start("h7", 100)
        next(line for line in backup.stdout if "BACKUP" in line)
        pings = lab.run("ping", "-c8", "-i0.2", FLOATING, host="h5")
        assert " 8 received, 0%" in pings and lab.hosts["h1"].mac in neighbour()
        assert owners() == ["h1"], "the backup hears the master"
        master.terminate()
        settle(neighbour, lambda entry: lab.hosts["h7"].mac in entry)  # with no request of its own
        lab.run("ping", "-c1", "-w1", FLOATING, host="h5")
        hosts = settle(
            lambda: {host["ip"]: host["mac"] for host in lab.api.topology()["hosts"]},
            lambda hosts: hosts.get(FLOATING) == lab.hosts["h7"].mac,
        )
    assert hosts[lab.ip("h5")] == lab.hosts["h5"].mac


@pytest.mark.timeout(120)
@pytest.mark.parametrize("version", ["V4Only", "V6Only"])
def test_a_service_is_discovered_by_mdns(lab, version):
    script = sys.executable, "-c", ZEROCONF
    with program(lab, "h1", *script, "offer", version, lab.ip("h1")) as offer:
        assert offer.stdout.readline() == "offered\n"
        with program(lab, "h7", *script, "browse", version, "") as browser:
            assert browser.stdout.readline() == "printer._http._tcp.local.\n"


def test_ipv6_ping_to_one_host_and_to_all(lab):
    assert " 3 received, 0%" in lab.run("ping", "-c3", "-i0.2", lab.ipv6("h7"), host="h1")
    answers = lab.run("ping", "-L", "-c2", f"ff02::1%{lab.interface('h1')}", host="h1")
    first = [line.split()[3] for line in answers.splitlines() if "icmp_seq=1 " in line]
    assert len(first) == len(set(first)) == len(lab.hosts) - 1
    wait_for(lambda: any(lab.ipv6("h1") in h["ipv6"] for h in lab.api.topology()["hosts"]), "h1")


def test_hosts_with_static_neighbour_entries_reach_each_other(lab):
    for host, other in ("h2", "h6"), ("h6", "h2"):
        entry = lab.ip(other), "lladdr", lab.hosts[other].mac, "dev", lab.interface(host)
        lab.run("ip", "neighbour", "replace", *entry, host=host)
    lab.controller.restart()  # so that it knows neither
    assert " 3 received, 0%" in lab.run("ping", "-c3", "-i0.2", lab.ip("h6"), host="h2")


def test_probing_finds_an_address_taken_only_if_it_is(lab):
    need(busybox="busybox")
    probe = "busybox", "arping", "-D", "-c", 2, "-w", 2, "-I", lab.interface("h3")
    assert "Received 0 " in lab.run(*probe, "10.0.0.77", host="h3")
    assert lab.hosts["h8"].mac in lab.run(*probe, lab.ip("h8"), host="h3", check=False)
