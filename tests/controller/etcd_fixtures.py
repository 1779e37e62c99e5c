"""One etcd member for a module, and a prefix of its own for each test."""

import uuid

import pytest

from tests.e2e.support import need
from tests.etcd import Etcd
from treecast.controller.cluster.election import Election
from treecast.controller.model.settings import Settings
from treecast.controller.storage.etcd import EtcdStore
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.controller.storage.lease import LeaderLease

QUICK = ("--heartbeat-interval=10", "--election-timeout=100")


def etcd_fixtures():
    """Return the fixtures ``etcd`` and ``settings``."""

    @pytest.fixture(scope="module")
    def etcd(tmp_path_factory):
        need(etcd="etcd-server")
        with Etcd(tmp_path_factory.mktemp("etcd"), flags=QUICK) as running:
            running.wait_until_ready()
            yield running

    @pytest.fixture
    def settings(etcd):
        return Settings(etcd=etcd.endpoints(), etcd_prefix=f"/{uuid.uuid4()}")

    return etcd, settings


class Candidate:
    """Stands for election at once, with a lease that outlasts the test."""

    def __init__(self, settings, url="http://127.0.0.1:1"):
        self.gateway = EtcdClient(settings, least_timeout_s=30)
        self.election = Election(self.gateway, url, lease_s=600)
        self.election.grant()
        self.election.stand(self.election.look())
        self.leader = self.election.look().leader
        self.leads = self.leader.lease == self.election.lease
        if self.leads:
            self.lease = LeaderLease(self.gateway, self.leader)
            self.store = EtcdStore(self.gateway, self.lease)
            self.records = self.store.read()
