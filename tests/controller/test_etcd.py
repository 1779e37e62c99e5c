"""The store and the election, against a real etcd."""

import asyncio
import json
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import etcd3gw
import pytest

from tests.controller.etcd_fixtures import QUICK, Candidate, etcd_fixtures
from tests.controller.process import Controller
from tests.etcd import Etcd
from treecast.controller.cluster import election, keepalive
from treecast.controller.model.errors import StartupError, StorageFull, Unavailable
from treecast.controller.model.settings import Settings, load_settings
from treecast.controller.storage.etcd import Reading, read_records
from treecast.controller.storage.etcd_client import EtcdClient, encode
from treecast.controller.storage.lease import Superseded
from treecast.controller.tasks import Tasks
from treecast.testbed.machine import free_ports

etcd, settings = etcd_fixtures()
TIMEOUT = etcd3gw.exceptions.ConnectionTimeoutError("timed out")


@pytest.fixture
def intercept(monkeypatch):
    """Hand each transaction from now on to a function, as a call that would send it."""
    post = etcd3gw.Etcd3Client.post
    monkeypatch.setattr("treecast.controller.storage.lease._WRITE_RETRY_S", 0)

    def install(carrier):
        def intercepted(client, url, json):
            if carrier and url.endswith("txn"):
                return carrier(lambda: post(client, url, json=json))
            return post(client, url, json=json)

        monkeypatch.setattr(etcd3gw.Etcd3Client, "post", intercepted)

    return install


def put(gateway, name, value):
    gateway.call("kv/txn", {"success": [gateway.put(name, value)]}, timeout_s=5)


def agrees(leader):
    return leader.lease.agrees_with(leader.election.look().leader, leader.lease.leader.write)


def test_more_records_and_bytes_than_one_transaction_or_page_holds(settings):
    leader = Candidate(settings)
    records = {f"session/{n:x}": f"{n}é" * (10_000 if n < 45 else 1) for n in range(600)}
    records["session/huge"] = json.dumps(list(range(250_000)))
    leader.store.write(records)
    leader.store.write({"session/0": None, "session/absent": None})
    del records["session/0"]
    assert leader.store.read() == read_records(leader.gateway) == records


@pytest.mark.parametrize(
    "change",
    [
        {"session/1": "new"},
        {"session/1": None},
        {"session/3": "new"},
        {"session/1": None, "session/3": "old"},
        {"history/events/1": None},
        {"history/events/2": "{}"},
    ],
)
def test_a_reading_made_before_an_election_is_used_only_if_nothing_has_changed(settings, change):
    leader = Candidate(settings)
    stored = {"session/1": "old", "session/2": "old", "history/events/1": "{}"}
    leader.store.write(stored)
    early = Reading.take(leader.gateway)
    leader.election.declare(True)
    assert leader.store.open(early) is early
    leader.store.write(change)
    later = leader.store.open(early)
    assert later.records | later.history == {k: v for k, v in (stored | change).items() if v}


def test_a_lease_is_running_out_once_it_has_missed_its_renewals(settings):
    watcher = election.Election(EtcdClient(settings, least_timeout_s=30), "http://watcher", 4)
    watcher.grant()
    assert not watcher.is_running_out(watcher.lease)
    time.sleep(2.1)
    assert watcher.is_running_out(watcher.lease)


def test_pages_show_one_instant(settings, monkeypatch):
    leader, reader = Candidate(settings), EtcdClient(settings, least_timeout_s=30)
    records = {f"session/{n:03}": "old" for n in range(300)}
    leader.store.write(records)
    call = reader.call

    def call_and_write(*arguments):
        answer = call(*arguments)
        leader.store.write({"session/000": "new", "session/299": "new"})
        return answer

    monkeypatch.setattr(reader, "call", call_and_write)
    assert read_records(reader) == records


def test_prefixes_keep_clusters_apart(settings):
    nested = settings.model_copy(update={"etcd_prefix": f"{settings.etcd_prefix}-other"})
    Candidate(settings).store.write({"link/a": "1"})
    assert Candidate(nested).records == {}


def test_one_leads_at_a_time_and_a_deposed_one_writes_nothing(settings):
    first = Candidate(settings)
    assert first.leads and not Candidate(settings).leads
    first.store.write({"session/1": "first"})
    first.election.resign()
    second = Candidate(settings)
    with pytest.raises(Unavailable, match="no longer leads"):
        first.store.write({"session/1": None, "session/2": "first"})
    assert second.store.read() == {"session/1": "first"}


def test_generations_grow_with_a_clock_set_back_and_with_a_new_etcd(settings, monkeypatch):
    first = Candidate(settings)
    fresh = Candidate(settings.model_copy(update={"etcd_prefix": f"{settings.etcd_prefix}-new"}))
    assert fresh.leader.generation > first.leader.generation
    stale = first.election.look()
    first.lease.raise_generation(2**62)
    first.election.resign()
    monkeypatch.setattr(election.time, "time_ns", lambda: 0)
    first.election.grant()
    first.election.stand(stale._replace(leader=None))
    assert first.election.look().leader is None
    assert Candidate(settings).leader.generation == 2**62 + 2
    with pytest.raises(Superseded):
        first.lease.raise_generation(2**62 + 2)


def test_a_write_whose_answer_is_lost_is_made_once_through_another_member(settings, intercept):
    leader = Candidate(settings.model_copy(update={"etcd": settings.etcd * 2}))
    answers = []

    def lose_the_first_answer(send):
        answers.append(send())
        if len(answers) == 1:
            raise TIMEOUT
        return answers[-1]

    intercept(lose_the_first_answer)
    leader.store.write({"session/1": "x"})
    assert [bool(answer.get("succeeded")) for answer in answers] == [True, False]
    assert agrees(leader) and leader.store.read() == {"session/1": "x"}


@pytest.mark.parametrize("arrives_first", [True, False])
def test_of_a_write_given_up_and_the_next_only_one_takes_effect(settings, intercept, arrives_first):
    leader, delayed = Candidate(settings), []

    def delay(send):
        delayed.append(send)
        raise TIMEOUT

    intercept(delay)
    with pytest.raises(Unavailable, match="may or may not have been stored"):
        leader.store.write({"session/1": "given up"})
    intercept(None)
    assert agrees(leader)
    if arrives_first:
        delayed[0]()
        assert not agrees(leader)
        with pytest.raises(Unavailable, match="no longer leads"):
            leader.store.write({"session/2": "next"})
    else:
        leader.store.write({"session/2": "next"})
        delayed[0]()
        assert agrees(leader)
    assert list(read_records(leader.gateway)) == ["session/1" if arrives_first else "session/2"]


def fail_after(transactions):
    left = iter(range(transactions))

    def carry(send):
        if next(left, None) is None:
            raise TIMEOUT
        return send()

    return carry


def test_a_batch_stored_in_part_ends_the_lease(settings, intercept):
    leader = Candidate(settings)
    intercept(fail_after(1))
    with pytest.raises(Unavailable):
        leader.store.write({f"session/{n}": "x" for n in range(200)})
    assert not agrees(leader)


@pytest.mark.parametrize("transactions", range(5))
def test_a_replacement_that_is_cut_short_changes_nothing(settings, intercept, transactions):
    leader = Candidate(settings)
    leader.store.write({"session/old": "x"})
    intercept(fail_after(transactions))
    with pytest.raises(Unavailable):
        leader.store.replace({f"session/{n}": "x" for n in range(300)})
    assert read_records(leader.gateway) == {"session/old": "x"}
    intercept(None)
    leader.store.replace({"session/new": "x"})
    everything = leader.gateway.call("kv/range", leader.gateway.folder("records"), timeout_s=5)
    assert list(leader.gateway.values(everything)) == ["records/1/session/new"]


def test_members_that_are_dead_or_silent_are_passed_over(settings):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        dead = [f"http://127.0.0.1:{port}" for port in (*free_ports(1), silent.getsockname()[1])]
        gateway = EtcdClient(settings.model_copy(update={"etcd": (*dead, *settings.etcd)}))
        assert gateway.call("kv/range", gateway.key("x"), timeout_s=0.3, retry_s=30)["header"]
        gateway = EtcdClient(settings.model_copy(update={"etcd": dead}))
        with pytest.raises(Unavailable) as failure:
            gateway.call("kv/range", gateway.key("x"), timeout_s=0.1)
    assert f"{dead[0]}: Connection refused" in str(failure.value)
    assert f"{dead[1]}: timed out" in str(failure.value)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("format", '{"format": 2}', "format 2, from a newer Treecast"),
        ("format", "A4", "not one of Treecast's"),
        ("records/0/session/1", b"\x1f\x8b\x08", "'session/1' is damaged"),
        ("records/0/session/1", b"\xff", "'session/1' is damaged"),
        ("election/generation", "many", "election/ .* are damaged"),
    ],
)
def test_keys_that_make_no_sense_are_refused(settings, name, value, cause):
    put(EtcdClient(settings), name, value)
    with pytest.raises(StartupError, match=cause):
        Candidate(settings)


def test_a_full_etcd_refuses_writes_and_keeps_its_leader(etcd, settings, tmp_path):
    with Etcd(tmp_path, flags=(*QUICK, "--quota-backend-bytes=300000")) as small:
        small.wait_until_ready()
        leader = Candidate(load_settings({"TREECAST_ETCD": small.endpoints()}, {}))
        with pytest.raises(StorageFull, match="space exceeded"):
            leader.store.write({f"session/{n}": "x" * 50_000 for n in range(10)})
        leader.election.keep_alive(leader.election.lease)
        assert agrees(leader) and leader.store.read() == {}


def test_the_missing_client_is_named(settings, monkeypatch):
    monkeypatch.setitem(sys.modules, "etcd3gw", None)
    with pytest.raises(StartupError, match=r"pip install 'treecast\[etcd\]'"):
        EtcdClient(settings)


def test_addresses_are_completed():
    given = {"etcd": "a, https://b:1/ [::1]", "api": "0.0.0.0:80", "token": "t", "tls_cert": "c"}
    settings = load_settings({}, given)
    assert settings.etcd == ("http://a:2379", "https://b:1", "http://[::1]:2379")
    assert settings.advertised_url == f"https://{socket.gethostname()}:80"
    assert load_settings({}, given | {"advertise": "c:81"}).advertised_url == "https://c:81"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *(({"etcd": bad}, "TREECAST_ETCD: ") for bad in (",", "a:x", "a:1/v3", "ftp://a", "[::1")),
        ({"etcd": "http://root:secret@a"}, "TREECAST_ETCD: 'a' is not just HOST:PORT"),
        ({"etcd": "a", "etcd_ca": "ca.pem"}, "must be https://"),
        ({"etcd": "https://a", "etcd_key": "key.pem"}, "needs TREECAST_ETCD_CERT"),
        ({"etcd": "https://a", "etcd_ca": "absent.pem"}, "absent.pem: No such file"),
        ({"advertise": "host"}, "TREECAST_ADVERTISE: "),
        ({"lease_s": "1"}, "TREECAST_LEASE_S: "),
    ],
)
def test_bad_settings_are_named(given, cause):
    with pytest.raises(StartupError, match=cause):
        EtcdClient(load_settings({}, given))


def test_a_user_logs_in_and_does_so_again_when_its_token_has_run_out(tmp_path):
    flags = (*QUICK, "--auth-token-ttl=1", "--bcrypt-cost=4")
    with Etcd(tmp_path, flags=flags) as secured:
        secured.wait_until_ready()
        open_to_all = EtcdClient(Settings(etcd=secured.endpoints()))
        allowed = {
            "permType": "READWRITE",
            "key": encode("/treecast/"),
            "range_end": encode("/treecast0"),
        }
        for path, request in [
            *(("user/add", {"name": name, "password": "secret"}) for name in ("root", "us")),
            *(("role/add", {"name": name}) for name in ("root", "us")),
            *(("user/grant", {"user": name, "role": name}) for name in ("root", "us")),
            ("role/grant", {"name": "us", "perm": allowed}),
            ("enable", {}),
        ]:
            open_to_all.call(f"auth/{path}", request, timeout_s=10)

        login = {"etcd": secured.endpoints(), "etcd_user": "us", "etcd_password": "secret"}
        leader = Candidate(Settings(**login))
        time.sleep(2.5)
        leader.store.write({"session/1": "kept"})
        assert leader.election.keep_alive(leader.election.lease)
        assert leader.store.read() == {"session/1": "kept"}
        with Controller(tmp_path, **login | {"etcd_prefix": "/treecast/second"}) as controller:
            assert controller.api.events()[0]["kind"] == "controller-started"
        refusal = Controller(tmp_path, **login | {"etcd_password": "wrong"}).refusal()
        assert "authentication failed" in refusal and "TREECAST_ETCD_PASSWORD" in refusal
        with pytest.raises(Unavailable, match="TREECAST_ETCD_USER"):
            read_records(open_to_all)


def test_the_lease_outlasts_a_busy_loop_but_not_one_that_hangs(settings, monkeypatch):
    monkeypatch.setattr(keepalive, "_HANG_S", 4)

    async def live():
        candidate, tasks = election.Election(EtcdClient(settings, 5), None, 2), Tasks()
        keeper = keepalive.KeepAlive(candidate, 2, tasks)
        keeper.grant()
        await asyncio.sleep(0.1)
        time.sleep(3)
        assert keeper.is_alive(candidate.lease)
        time.sleep(4.5)
        assert not keeper.is_alive(candidate.lease) and not candidate.keep_alive(candidate.lease)
        tasks.stop()

    asyncio.run(live())


def test_real_threads_share_no_connection_pool(settings):
    etcd = EtcdClient(settings)

    def sessions():
        etcd.call("kv/range", etcd.key("format"), 30)
        return {client.session for client in etcd._clients}

    with ThreadPoolExecutor(1) as other:
        assert sessions() == sessions() and sessions().isdisjoint(other.submit(sessions).result())
