"""Today's controller takes over from release 0.1, which was killed while its streams ran.

``format-1`` holds what that release left on the ladder network. Its files are never edited:

    state.sql, etcd.json, backup.json   the same sessions and link values, in each kind of store
    rules.json                          every switch's meters, groups and flows, by ovs-ofctl
    answers.json                        what its API last said of the sessions and links
"""

import json
import sqlite3
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.e2e.scenes import (
    assert_whole,
    create,
    ladder,
    rules_without_ids,
    settle,
    stream,
    wait_for_rules,
)
from tests.e2e.support import TREECAST, need, running_lab
from tests.etcd import Etcd
from treecast.testbed.stream import Stream
from treecast.testbed.waiting import wait_for

SAMPLES = Path(__file__).with_name("format-1")
RULES = json.loads((SAMPLES / "rules.json").read_text())
ANSWERS = json.loads((SAMPLES / "answers.json").read_text())
NOT_STORED = {"counters", "last_change", "load_mbps"}
PPS = 100

# For each group: its senders, the source of each receiver, and a host that must get nothing.
STREAMS = {
    "239.1.1.1": ("h1 h7", {"h2": "h1", "h4": "h1", "h6": "h7", "h8": "h7"}, "h5"),
    "239.1.1.2": ("h2", {"h6": "h2", "h7": "h2"}, "h8"),  # protected
    "239.1.1.3": ("h2", {"h3": "h2", "h7": "h2", "h8": "h2"}, "h6"),  # reserved
    "239.1.1.4": ("h3", {"h1": "h3", "h5": "h3"}, "h2"),  # h5 is a member by IGMP
    "239.1.1.5": ("h3 h2 h7", {"h2": "h3", "h7": "h3", "h1": "h2", "h8": "h7"}, "h5"),  # a chain
}


@pytest.fixture(scope="module")
def lab():
    with running_lab(ladder()) as lab:
        yield lab


@pytest.fixture(scope="module")
def fresh_rules(lab):
    """What today's controller installs on switches that it finds empty."""
    return rules_without_ids(lab)


def from_sqlite(lab, folder, cleanup):
    with closing(sqlite3.connect(folder / "state")) as database:
        database.executescript((SAMPLES / "state.sql").read_text())
    return {"TREECAST_STATE": str(folder / "state")}


def from_backup(lab, folder, cleanup):
    lab.run(*TREECAST, "import", SAMPLES / "backup.json", "--state", folder / "state")
    return {"TREECAST_STATE": str(folder / "state")}


def from_etcd(lab, folder, cleanup):
    need(etcd="etcd-server", curl="curl")
    etcd = Etcd(folder, spawn=lambda command, **options: lab.spawn(*command, **options))
    url = cleanup.enter_context(etcd).endpoints()
    wait_for(lambda: lab.run("curl", "-sf", f"{url}/health", check=False), "etcd", 120, 0.1)
    for record in json.loads((SAMPLES / "etcd.json").read_text()).items():
        key, value = (b64encode(text.encode()).decode() for text in record)
        lab.run("curl", "-sf", f"{url}/v3/kv/put", "-d", json.dumps({"key": key, "value": value}))
    return {"TREECAST_ETCD": url}


def load_rules(lab):
    for switch, old in RULES.items():
        for command in ("del-flows", "del-groups", "del-meters"):
            lab.ofctl(command, switch)
        for meter in old["meters"]:
            lab.ofctl("add-meter", switch, meter)
        lab.ofctl("add-groups", switch, "-", input="\n".join(old["groups"]))
        lab.ofctl("add-flows", switch, "-", input="\n".join(old["flows"]))
        loaded = lab.meters(switch), lab.groups(switch), lab.flows(switch)
        assert loaded == (old["meters"], old["groups"], old["flows"])
    lab.run("ovs-appctl", "revalidator/purge")


def differences(old, new, path=""):
    """Yield where a new answer departs from an old one. It may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict) and old:
        for name in old.keys() - NOT_STORED:
            yield from differences(old[name], new.get(name, "no such field"), f"{path}/{name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif old != new:
        yield f"{path} was {old!r}, and is {new!r}"


def changed_answers(lab):
    now = {"sessions": list(lab.api.sessions()), "links": lab.api.topology()["links"]}
    return list(differences(ANSWERS, now))


@pytest.mark.parametrize("store", [from_sqlite, from_etcd, from_backup])
def test_an_upgrade_loses_nothing_and_leaves_nothing_behind(lab, fresh_rules, store, tmp_path):
    if lab.controller.running:
        lab.controller.kill()
    with ExitStack() as cleanup:
        lab.controller.settings = store(lab, tmp_path, cleanup)
        load_rules(lab)
        flows = [
            cleanup.enter_context(stream(lab, senders, " ".join(served), idle, group, PPS))
            for group, (senders, served, idle) in STREAMS.items()
        ]
        lab.controller.start()
        settle(lambda: changed_answers(lab), lambda changes: not changes)
        flows[0].wait_until_flowing(more=3 * PPS)  # through the removal of old rules
        assert not changed_answers(lab)
        with ThreadPoolExecutor(len(flows)) as threads:
            reports = list(threads.map(Stream.finish, flows))
        for report, (_, served, _) in zip(reports, STREAMS.values(), strict=True):
            assert_whole(report, **served)

        ping = lab.run("ping", "-c3", "-i0.05", lab.ip("h7"), host="h1")
        assert " 3 received, 0% packet loss" in ping
        first = ANSWERS["sessions"][0]
        body = {name: first[name] for name in ("name", "path_bounds")}
        again = create(lab, "h1 h7", "h2 h4 h6 h8", idempotency_key="first", **body)
        assert again["id"] == first["id"]

        for session in ANSWERS["sessions"]:
            lab.api.delete_session(session["id"])
        wait_for_rules(lab, fresh_rules, read=rules_without_ids)
        assert "Traceback" not in lab.controller.log()
