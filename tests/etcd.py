"""Real etcd members, on loopback or in a lab's namespace."""

import subprocess

from treecast.controller.model.errors import Unavailable
from treecast.controller.model.settings import Settings
from treecast.controller.storage.etcd_client import EtcdClient
from treecast.testbed.machine import free_ports
from treecast.testbed.waiting import wait_for


class Etcd:
    """Its members run while the ``with`` block lasts. ``spawn`` is like ``Popen``."""

    def __init__(
        self, folder, members=1, flags=(), *, scheme="http", hosts=("127.0.0.1",), spawn=None
    ):
        self._folder, self._flags, self._scheme, self._hosts = folder, flags, scheme, hosts
        self._spawn = spawn or subprocess.Popen
        ports = free_ports(2 * members)
        self._ports, self._peers = (
            ports[:members],
            [f"http://127.0.0.1:{p}" for p in ports[members:]],
        )
        self.processes = {}

    def __enter__(self):
        self.start(*range(len(self._ports)))
        return self

    def __exit__(self, *error):
        self.kill(*self.processes)

    def endpoints(self, host=None):
        return ",".join(f"{self._scheme}://{host or self._hosts[0]}:{port}" for port in self._ports)

    def start(self, *members):
        for member in members:
            clients = ",".join(f"{self._scheme}://{h}:{self._ports[member]}" for h in self._hosts)
            options = {
                "name": member,
                "data-dir": self._folder / f"etcd-{member}",
                "listen-client-urls": clients,
                "advertise-client-urls": clients,
                "listen-peer-urls": self._peers[member],
                "initial-advertise-peer-urls": self._peers[member],
                "initial-cluster": ",".join(f"{n}={url}" for n, url in enumerate(self._peers)),
            }
            command = ["etcd", *(f"--{name}={value}" for name, value in options.items())]
            with open(self._folder / f"etcd-{member}.log", "ab") as log:
                self.processes[member] = self._spawn(
                    [*command, *self._flags], stdout=log, stderr=log
                )

    def kill(self, *members):
        for member in members:
            process = self.processes.pop(member)
            process.kill()
            process.wait()

    def wait_until_ready(self, **settings):
        gateway = EtcdClient(Settings(etcd=self.endpoints(), **settings))

        def answers():
            assert all(process.poll() is None for process in self.processes.values()), self._folder
            try:
                return gateway.call("kv/range", gateway.key("format"), timeout_s=1)
            except Unavailable:
                return None

        wait_for(answers, "etcd to start", timeout=120, interval=0.05)
