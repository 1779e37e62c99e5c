"""What the controller's end-to-end tests share: a network, a lab that is put back, and checks."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

import networkx as nx
import pytest

from treecast.testbed.client import ApiError
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError
from treecast.testbed.stream import Stream
from treecast.testbed.waiting import wait_for

GROUP = "239.1.1.1"
PPS = 300
_EXPIRES_OR_FLOODS = re.compile("_timeout=|cookie=0x7c5700000001|pktps")


def ladder():
    """Host hN is on switch sN, and h8 on s7 too. The numbers are costs. Stored samples rely on it.

    s1 -1- s2 -1- s3
    |2     |3     |1
    s4 -2- s5 -2- s6 -1- s7
    """
    graph = nx.Graph()
    graph.add_nodes_from(range(1, 8))
    rails = [(1, 2, 1), (2, 3, 1), (4, 5, 2), (5, 6, 2), (6, 7, 1)]
    graph.add_weighted_edges_from([*rails, (1, 4, 2), (2, 5, 3), (3, 6, 1)], weight="cost")
    graph.nodes[7]["hosts"] = 2
    return graph


def lab_fixtures(graph, needs=lambda: None, **options):
    """Return the fixtures ``shared_lab``, one for the module, and ``lab``, which lends it out.

    After each test the network is repaired and its sessions are deleted. The test fails if that
    leaves a rule behind, or if the controller has logged a traceback.
    """
    at_first = {}

    @pytest.fixture(scope="module")
    def shared_lab():
        needs()
        with Lab(graph, **options) as lab:
            at_first.update(
                rules=rules_without_ids(lab), hosts=dict(lab.hosts), links=_set_values(lab)
            )
            yield lab

    @pytest.fixture
    def lab(shared_lab):
        lab, logged = shared_lab, len(shared_lab.controller.log())
        yield lab
        try:
            _put_back(lab, at_first["hosts"], at_first["links"])
            wait_for_rules(lab, at_first["rules"], read=rules_without_ids)
        finally:
            print(log := lab.controller.log()[logged:])
        assert "Traceback" not in log, "the controller logged a traceback"

    return shared_lab, lab


def _set_values(lab):
    return {k["id"]: {name: k[name] for name in k["set"]} for k in lab.discovered().values()}


def _put_back(lab, homes, link_values):
    if not lab.controller.running:
        lab.controller.start()
    for session in lab.api.sessions():
        try:
            lab.api.delete_session(session["id"])
        except ApiError as error:
            assert error.status == 404 and session["automatic"], error  # it has just ended
    for name in lab.switches:
        lab.start_switch(name)
    connected = {switch["dpid"] for switch in lab.api.topology()["switches"]}
    if absent := [name for name, switch in lab.switches.items() if switch.dpid not in connected]:
        lab.ovs.set_controllers(absent, [lab.controller.target])
    for cable in set(lab.cables) - lab.discovered().keys():
        cable.silence(False)
        cable.up()
    lab.wait_for_discovery(timeout=30)
    for link, values in _set_values(lab).items():
        if values != link_values[link]:
            lab.api.change_link(link, **dict.fromkeys(values) | link_values[link])
    for host in lab.hosts.values():
        if host.switch != homes[host.name].switch:
            lab.move_host(host.name, homes[host.name].switch)
    for host in lab.api.topology()["hosts"]:
        if not host["up"] and (name := lab.host_name(host["mac"])) in lab.hosts:
            lab.set_host_port(name, up=True)
            lab.announce(name)
    wait_for(lambda: _hosts_are_up(lab), "the hosts' ports to come up")


def _hosts_are_up(lab):
    return all(host["up"] for host in lab.api.topology()["hosts"])


def rules(lab, *switches):
    """Return the lasting rules of these switches, or of all, but for those that flood."""
    asks = product(switches or lab.switches, (lab.flows, lab.groups, lab.meters))
    with ThreadPoolExecutor(4) as threads:
        answers = [(switch, threads.submit(ask, switch)) for switch, ask in asks]
    found = {(switch, rule) for switch, answer in answers for rule in answer.result()}
    return {(switch, rule) for switch, rule in found if not _EXPIRES_OR_FLOODS.search(rule)}


def rules_without_ids(lab, *switches):
    """The same, with each group and meter spelled out where it is used. Unused ones stay listed."""
    found, named = rules(lab, *switches), {}
    for switch, rule in found:
        if entry := re.match(r"(group|meter)(?:_id)?=(\d+)", rule):
            named[switch, f"{entry[1]}:{entry[2]}"] = rule
    used = set()

    def spell(switch, rule):
        def entry(use):
            used.add((switch, named.get((switch, use[0]))))
            return f"[{spell(switch, named.get((switch, use[0]), 'missing'))}]"

        return re.sub(r"(group|meter):\d+", entry, re.sub(r"^(group_id|meter)=\d+", "", rule))

    flows = {(switch, spell(switch, rule)) for switch, rule in found if "priority=" in rule}
    return flows | {each for each in found - used if "priority=" not in each[1]}


def settle(read, condition, describe=str):
    """Return the first reading that meets the condition, or fail with a description of the last."""
    with suppress(LabError):
        return wait_for(lambda: [x for x in [read()] if condition(x)], "a change", 30, 0.05)[0]
    pytest.fail(describe(read()))


def wait_for_rules(lab, expected, *switches, read=rules):
    settle(
        lambda: read(lab, *switches),
        lambda found: found == expected,
        lambda found: f"missing: {sorted(expected - found)}\nextra: {sorted(found - expected)}",
    )


def start_controller(lab, command, **settings):
    """Give a lab that has no controller one that this command starts."""
    controller = lab.add_controller(settings, start=False)
    controller.command = command
    controller.start()
    lab.connect(controller)
    lab.describe_links()


def routing_workers(lab):
    """Return the process ids of the controller's children."""
    lists = Path(f"/proc/{lab.controller.process.pid}/task").glob("*/children")
    return [int(pid) for each in lists for pid in each.read_text().split()]


def create(lab, sources, destinations="", group=GROUP, **fields):
    """Create a session. Hosts are named in one string, as in ``"h1 h2"``."""
    hosts = {"sources": lab.ips(*sources.split()), "destinations": lab.ips(*destinations.split())}
    return lab.api.create_session(group=group, **hosts, **fields)


def refusal(call, *arguments, **options):
    """Return the problem document with which the API refuses a call."""
    with pytest.raises(ApiError) as refused:
        call(*arguments, **options)
    return refused.value.problem


def stream(lab, senders, receivers="", watchers="", group=GROUP, pps=PPS, count=None):
    hosts = {"senders": senders, "receivers": receivers, "watchers": watchers}
    return Stream(
        lab, group, **{role: h.split() for role, h in hosts.items()}, pps=pps, count=count
    )


def burst(lab, senders, watchers=None, group=GROUP, count=60):
    """Send a few packets, and return what reached the watchers: by default, every host."""
    watchers = watchers or " ".join(lab.hosts)
    with stream(lab, senders, "", watchers, group, count=count) as flow:
        return flow.finish()


@contextmanager
def program(lab, host, *argv):
    process = lab.spawn(*argv, host=host, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for_join(lab, host, group):
    wait_for(lambda: group in lab.run("ip", "maddress", host=host), f"{host} to join {group}")


def iperf_counts(server):
    """Yield the lost and the total datagrams of each report that an iperf server prints."""
    for line in server.stdout:
        if counts := re.search(r"(\d+)/ *(\d+) +\(", line):
            yield int(counts[1]), int(counts[2])


def route(session, part="forest"):
    """Return the links of a session's forest, as in ``{"s1>s2", "s2>s3"}``."""
    return {f"s{int(k['src'], 16)}>s{int(k['dst'], 16)}" for k in session[part]["links"]}


def source_of(lab, session):
    served = session["forest"]["source_of"]
    return {lab.host_name(host): lab.host_name(source) for host, source in served.items()}


def wait_for_session(lab, session, condition):
    """Return the session as it is once it meets the condition."""
    return settle(lambda: lab.api.session(session["id"]), condition, "it stayed {}".format)


def wait_for_state(lab, session, state):
    return wait_for_session(lab, session, lambda now: now["state"] == state)


def link_of(lab, one, other):
    return lab.discovered()[lab.cable(one, other)]


def set_link(lab, one, other, **values):
    return lab.api.change_link(link_of(lab, one, other)["id"], **values)


def assert_whole(reports, **source_of):
    """Each named host got every packet of its source once and untagged; the rest got nothing."""
    seen = {
        host: {name: (got.first, got.lost, got.duplicated) for name, got in report.sources.items()}
        for host, report in reports.items()
        if report.packets
    }
    assert seen == {host: {source: (0, 0, 0)} for host, source in source_of.items()}, (
        f"(first, lost, duplicated): {seen}"
    )
    assert not any(report.tagged for report in reports.values()), reports


def assert_recovered(report, source):
    """The stream may have had a gap, but it ran to its end and nothing came twice."""
    got = report.sources[source]
    assert (got.tail, got.duplicated, report.tagged) == (0, 0, 0), report
