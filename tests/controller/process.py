"""A real controller process on loopback, with fake switches. It needs no root."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.fake import Network, Server
from treecast.testbed.client import Client
from treecast.testbed.machine import free_ports
from treecast.testbed.waiting import wait_for

ROOT = Path(__file__).parents[2]
RYU_MANAGER = [str(Path(sys.executable).with_name("ryu-manager")), "controller/mcast_app.py"]


def make_certificate(folder, name):
    """Return a self-signed certificate for loopback, and its key."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    subject = "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"
    files = "-out", certificate, "-keyout", key
    subprocess.run([*request.split(), *subject, *files], check=True, capture_output=True)
    return certificate, key


class Controller:
    """``settings`` are ``TREECAST_*`` variables, without the prefix and in lower case."""

    def __init__(self, folder, *flags, command=RYU_MANAGER, **settings):
        self.port, self.openflow_port = free_ports(2)
        self.state, self._log = folder / "state.sqlite3", folder / f"{self.port}.log"
        self.settings = {"api": f"127.0.0.1:{self.port}", "state": self.state, **settings}
        kind = "ssl" if "--ctl-cert" in flags else "tcp"
        listen = "--ofp-listen-host", "127.0.0.1", f"--ofp-{kind}-listen-port", self.openflow_port
        self._command = [*command, *map(str, (*listen, *flags))]
        certificate = settings.get("tls_cert")
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"
        self.api = Client(self.url, token=settings.get("token"), ca_file=certificate)
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        print(self.log()[-10_000:])

    def spawn(self):
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith(("TREECAST_", "PYTEST_"))
        }
        own = {f"TREECAST_{name.upper()}": str(value) for name, value in self.settings.items()}
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, env=inherited | own, cwd=ROOT, stdout=log, stderr=log
            )

    def start(self):
        def ready():
            assert self.process.poll() is None, self.log()
            return self.api.healthy()

        self.spawn()
        wait_for(ready, "the controller to start", 200, interval=0.05)

    def refusal(self):
        """Return the last line of a controller that must not start."""
        self.spawn()
        try:
            assert self.process.wait(60) == 1
        finally:
            self.process.kill()
        assert "Traceback" not in self.log()
        return self.log().splitlines()[-1]

    def log(self):
        return self._log.read_text()

    @contextmanager
    def switches(self, graph):
        """Connect fake switches, and wait until the controller knows their links and ports."""
        with Server(Network(graph), [self.openflow_port]) as server:
            links = graph.number_of_edges()
            wait_for(lambda: len(self.api.topology()["links"]) == links, "discovery", 60)
            wait_for(
                lambda: all(s["ports"][0]["role"] for s in self.api.topology()["switches"]), "roles"
            )
            yield server
