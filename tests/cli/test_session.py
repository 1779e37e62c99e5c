"""``treecast session``, ``topology`` and ``link``, against a controller and fake switches.

s1 - s2 - s3 = s4      Host 10.0.0.N is on port 1 of sN; s3 and s4 have two cables.
|         |
s10 ---- s5            s6 to s9 hang on s4, in a line.
"""

import json
import os
import shlex
import subprocess
import sys
from typing import NamedTuple

import networkx as nx
import pytest
from typer.main import get_command

from tests.controller.process import Controller, make_certificate
from treecast.cli import build_app, main
from treecast.testbed.machine import free_ports
from treecast.testbed.waiting import wait_for

TOKEN = "open-sesame"
FEED = "session create -n feed -g 239.1.1.1 -s 10.0.0.1 -d 10.0.0.3"


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return [" ".join(line.split()) for line in self.out.splitlines()]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controller")
    certificate, key = make_certificate(folder, "api")
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(1, 11))
    nx.add_cycle(graph, [1, 2, 3, 5, 10])
    nx.add_path(graph, [4, 3, 4, 6, 7, 8, 9])
    with (
        Controller(folder, token=TOKEN, tls_cert=certificate, tls_key=key) as controller,
        controller.switches(graph) as switches,
    ):
        yield controller, switches


@pytest.fixture(autouse=True)
def api(served, monkeypatch):
    controller, _ = served
    monkeypatch.setenv("TREECAST_API", controller.settings["api"])
    monkeypatch.setenv("TREECAST_TOKEN", TOKEN)
    monkeypatch.setenv("TREECAST_CA_FILE", str(controller.settings["tls_cert"]))
    yield controller.api
    for session in controller.api.sessions():
        controller.api.delete_session(session["id"])


@pytest.fixture
def switches(served):
    return served[1]


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command line in this process. It must end with this exit code."""
    app = get_command(build_app())
    monkeypatch.setattr("treecast.cli.build_app", lambda: app)
    monkeypatch.setattr("gc.freeze", lambda: None)

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["treecast", *shlex.split(line)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        outcome = Outcome(ended.value.code, *capsys.readouterr())
        assert outcome.code == code, outcome
        return outcome

    return run


@pytest.fixture
def ask(run):
    return lambda line, code=0: json.loads(run(f"{line} --json", code).out)


def receivers(switches, source="10.0.0.1"):
    return set(switches.call(lambda network: network.trace(source, "239.1.1.1").copies))


def test_a_session_from_create_to_delete(run, switches):
    assert "10.0.0.3 10.0.0.1 s1 > s2 > s3" in run(FEED).rows
    assert receivers(switches) == {"10.0.0.3"}
    assert "3/3 destinations served" in run("session join feed 10.0.0.2,s10:1").out
    assert receivers(switches) == {"10.0.0.2", "10.0.0.3", "10.0.0.10"}
    assert "s10:1 10.0.0.1 s1 > s10" in run("session show 239.1.1.1").rows
    run("session leave feed 10.0.0.3 a:1")
    assert receivers(switches) == {"10.0.0.2"}
    assert run("session list").rows[1].endswith("active 239.1.1.1 1 1/1 1 1 0 feed")
    assert "deleted session" in run("session delete feed").out
    assert receivers(switches) == set()
    assert run("session list") == (0, "", "treecast: there are no sessions\n")


def test_sources_join_and_leave(run, switches):
    run(FEED)
    run("session join feed 10.0.0.4 --source")
    run("session leave feed 10.0.0.1 --source")
    assert (receivers(switches), receivers(switches, "10.0.0.4")) == (set(), {"10.0.0.3"})


def test_json_is_the_answer_of_the_api(ask, api):
    created = ask(f"{FEED} --path-bound hops=4 --tree-bound delay=900 --bandwidth 8 --igmp")
    assert (created["path_bounds"], created["tree_bounds"]) == ({"hops": 4}, {"delay_ms": 900})
    assert (created["bandwidth_mbps"], created["igmp"]) == (8, True)
    assert ask(f"session show {created['id']}").keys() == api.session(created["id"]).keys()
    assert [each["id"] for each in ask("session list")["sessions"]] == [created["id"]]
    assert ask("session list --state degraded") == {"sessions": []}
    assert ask("session delete feed 239.1.1.1") == {"deleted": [created["id"]]}


def test_a_repeated_key_makes_one_session(ask):
    line = "session create -s 10.0.0.1 --idempotency-key once"
    assert ask(line)["id"] == ask(line)["id"]


def test_change_keeps_what_it_does_not_name(run, ask):
    run(f"{FEED} --path-bound hops=4 --path-bound loss=0.5 --bandwidth 8 --igmp")
    changed = ask("session change feed --path-bound loss=none --path-bound delay=900 --seed 0")
    assert changed["path_bounds"] == {"hops": 4, "delay_ms": 900}
    assert (changed["bandwidth_mbps"], changed["igmp"]) == (8, True)
    changed = ask("session change feed --reset bandwidth --no-igmp -d 10.0.0.2")
    assert (changed["bandwidth_mbps"], changed["igmp"]) == (None, False)
    assert changed["destinations"] == ["10.0.0.2"]


def test_another_algorithm_drops_the_options_of_the_old(run, ask):
    assert "algorithm e-mcf threshold=2" in run(f"{FEED} -a e-mcf -o threshold=2").rows
    assert ask("session change feed -a spt")["options"] == {}


def test_show_has_the_feed_bounds_and_detours(run):
    line = "session create --origin 10.0.0.2 -s 10.0.0.3 -d 10.0.0.6 --path-bound hops=2"
    rows = run(f"{line} --protection link").rows
    assert "origin 10.0.0.2, by a feed of 1 link, cost 1" in rows
    assert {"hops on each path 2 2", "s3 > s4 s3 > s4", "s4 > s6 none"} <= set(rows)


def test_show_says_why_a_destination_is_unreachable(run, api, switches):
    run(f"{FEED},10.0.0.9")
    switches.call(lambda network: network.set_host_port("10.0.0.9", False))
    try:
        wait_for(lambda: next(api.sessions())["state"] == "degraded", "the port to be missed")
        assert "is on port s9:1, which is down" in run("session show feed").out
        assert " degraded 239.1.1.1 1 1/2 " in run("session list --state degraded").rows[1]
    finally:
        switches.call(lambda network: network.set_host_port("10.0.0.9", True))


def test_plans_install_nothing(run, ask, api):
    line = "session plan -s 10.0.0.1,10.0.0.9 -d 10.0.0.2,10.0.0.8"
    assert "10.0.0.8 10.0.0.9 s9 > s8" in run(line).rows
    assert ask(f"{line} -a spt")["algorithm"] == "spt"
    costs = [row.split()[:2] for row in run(f"{line} -a smt,fast").rows[1:]]
    assert costs == [["fast", "2"], ["smt", "6"]]
    compared = {plan["algorithm"] for plan in ask(f"{line} -a all -o threshold=2")["plans"]}
    assert {"auto", "exact", "e-mcf"} <= compared and "app-omrmc" not in compared
    assert not list(api.sessions())


def test_a_drained_link_is_left_and_then_used_again(run, ask):
    run(FEED)
    assert "link s1:2-s2:2: drained, used by 0 sessions" in run("link drain s2-s1").rows
    assert "10.0.0.3 10.0.0.1 s1 > s10 > s5 > s3" in run("session show feed").rows
    assert any(row.startswith("s1:2-s2:2 drained") for row in run("topology links").rows)
    assert ask("link undrain s1-s2")["drained"] is False
    assert "2 links, cost 2" in run("session reroute feed").out


def test_link_values_are_set_and_unset(run, ask):
    link = ask("link set s3:4-s4 cost=7 delay=2.5")
    assert (link["cost"], link["delay_ms"], link["src_port"]) == (7, 2.5, 4)
    assert "cost 7 7 set" in run(f"link show {link['id']}").rows
    assert ask("link set s3:4-s4 cost=none delay_ms=none")["set"] == []


def test_topology(run, ask, api, switches):
    switches.call(lambda network: network.hosts["10.0.0.10"].announce())
    wait_for(lambda: "10.0.0.10" in str(api.topology()["hosts"]), "the host to be heard")
    rows = run("topology").rows
    assert "s10 000000000000000a 2 1 - - groups,failover,meters -" in rows
    assert "s7 0000000000000007 2 0 1 - groups,failover,meters -" in rows
    assert any(row.startswith("10.0.0.10 ") and " s10:1 up " in row for row in rows)
    assert len(run("topology links").rows) == 1 + 11
    assert ask("topology hosts") == {"hosts": api.topology()["hosts"]}
    assert ask("topology").keys() == {"switches", "links", "hosts"}


def test_names_cannot_drive_the_terminal(run):
    name = shlex.quote("[bold]x\x1b[2J\n")
    created = run(f"session create -s 10.0.0.1 -n {name}")
    for outcome in (created, run("session list"), run(f"session delete {name}")):
        assert r"[bold]x\x1b[2J\n" in outcome.out and "\x1b" not in outcome.out


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("session create -d 10.0.0.2", 2, "needs a --source"),
        ("session create -s h1", 2, "'h1' is not an IP address"),
        ("session create -s 10.0.0.2 --path-bound hop=2", 2, "path_bounds.hop: unknown metric"),
        ("session create -s 10.0.0.2 --bandwidth nan", 2, "bandwidth_mbps: "),
        ("session plan -s 10.0.0.2 -a fast,fats", 2, "fats"),
        ("session plan -s 10.0.0.2 -a all -o speed=2", 2, "no algorithm takes 'speed'"),
        ("session change feed", 2, "give a flag"),
        ("session change feed --reset group", 2, "--reset takes one of"),
        ("session change feed --reset name -n x", 2, "contradict"),
        ("session list --state up", 2, "--state takes one of"),
        ("link drain s3-s4", 2, "s3:4-s4:2, s3:5-s4:3"),
        ("link drain s3", 2, "as in s1-s2"),
        ("link set s1-s2 cots=2", 2, "did you mean 'cost'"),
        ("link set s1-s2 cost=-1", 2, "cost: "),
        ("topology --ca-file /nowhere", 2, "/nowhere"),
        ("session change feed --path-bound hops=1", 3, "10.0.0.3"),
        ("session plan -s 10.0.0.1 -d 10.0.0.3 --path-bound hops=1 -a fast,auto", 3, "hops"),
        ("topology --ca-file '' --api https://{api}", 5, "--ca-file"),
        ("topology --api http://{api}", 5, "serves TLS"),
        ("topology --api 127.0.0.1:{closed}", 5, "treecast controller"),
        ("session list --token wrong", 6, "refused the token"),
        ("session list --token ''", 6, "needs its token"),
        ("session show 0123456789a", 7, "there is no session"),
        ("session delete feed other", 7, "there is no session 'other'"),
        ("session leave feed 10.0.0.2", 7, "is not among the destinations"),
        ("link show s1-s3", 7, "there is no live link"),
        (FEED, 8, "already sends to 239.1.1.1"),
    ],
)
def test_failures_have_a_code_and_a_cause_and_change_nothing(run, api, line, code, words):
    before = api.create_session(
        name="feed", group="239.1.1.1", sources=["10.0.0.1"], destinations=["10.0.0.3"]
    )
    line = line.format(api=os.environ["TREECAST_API"], closed=free_ports(1)[0])
    outcome = run(f"{line} --json", code)
    assert words in outcome.err
    assert json.loads(outcome.out)["detail"]
    assert [each["last_change"] for each in api.sessions()] == [before["last_change"]]


def test_a_name_that_two_sessions_share_is_refused(run, ask):
    ids = [ask("session create -s 10.0.0.1 -n twin")["id"] for _ in range(2)]
    assert ", ".join(ids) in run("session delete twin", 2).err


def test_a_join_that_fails_half_way_says_how_far_it_got(run, switches):
    run(FEED)
    assert "only 10.0.0.2 could join" in run("session join feed 10.0.0.2 s99:1 10.0.0.4", 2).err
    assert receivers(switches) == {"10.0.0.2", "10.0.0.3"}


def test_every_example_in_the_help_parses():
    root = get_command(build_app())
    groups = [root.commands[name] for name in ("session", "link")]
    leaves = [root.commands["topology"], *(c for group in groups for c in group.commands.values())]
    for command in (*groups, *leaves):
        examples = [line for line in command.epilog.splitlines() if line.startswith("treecast ")]
        assert examples
        for example in examples:
            leaf, words = root, shlex.split(example)[1:]
            while hasattr(leaf, "commands"):
                leaf = leaf.commands[words.pop(0)]
            leaf.make_context(leaf.name, words)


def complete(line):
    asked = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    environment = os.environ | asked | {"_TREECAST_COMPLETE": "complete_bash"}
    command = [sys.executable, "-m", "treecast"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert not done.stderr
    return done.stdout.split()


def test_the_shell_completes_from_the_controller(ask):
    session = ask(FEED)
    assert complete("treecast session show ") == [session["id"]]
    assert complete("treecast session join feed 10.0.0.3") == ["10.0.0.3"]
    assert complete("treecast link drain s1-") == ["s1-s2", "s1-s10"]
    assert complete("treecast session show --token wrong ") == []
