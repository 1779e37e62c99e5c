"""The compose file, and its services run without Docker: each in a network namespace of its own."""

import json
import re
import shlex
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml

from tests.e2e.cluster import insist
from tests.e2e.support import need
from treecast.testbed.client import Client
from treecast.testbed.relay import relay_in
from treecast.testbed.sandbox import Sandbox, raise_priority
from treecast.testbed.waiting import wait_for

ROOT = Path(__file__).parents[2]
TOKEN = "container-secret"
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


@pytest.fixture(scope="module")
def services():
    need(**{"docker-compose": "docker-compose"}, curl="curl", etcd="etcd-server")
    command = ["docker-compose", "--profile", "cluster", "config"]
    environment = {"PATH": "/usr/local/bin:/usr/bin:/bin", "TREECAST_TOKEN": TOKEN}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return yaml.safe_load(done.stdout)["services"]


def instructions(target, word):
    """Return the arguments of each such instruction in one stage of the Dockerfile."""
    [stage] = re.findall(rf"^FROM \S+ AS {target}\n(.*?)(?=^FROM|\Z)", DOCKERFILE, re.M | re.S)
    return re.findall(rf"^{word} (.*)", stage, re.M)


class Container:
    """A service's command and environment. A volume is a folder, and the image is this checkout."""

    def __init__(self, sandbox, service, hosts):
        target = service["build"]["target"]
        self.sandbox, self._hosts, self._service = sandbox, hosts, service
        pairs = (line.split("=", 1) for line in instructions(target, "ENV"))
        self._environment = dict(pairs) | service["environment"]
        for volume in instructions(target, "VOLUME"):
            for name, value in self._environment.items():
                self._environment[name] = value.replace(volume, str(sandbox.folder / "volume"))
        default = json.loads(instructions(target, "CMD")[0])
        self._command = shlex.split(service["command"]) if "command" in service else default

    def start(self):
        with_names = f'mount --bind {shlex.quote(str(self._hosts))} /etc/hosts && exec "$@"'
        command = ["unshare", "--mount", "sh", "-c", with_names, "sh", *self._command]
        environment = self._environment | {"PYTHONUNBUFFERED": "1"}
        stdin = subprocess.PIPE if self._service.get("stdin_open") else subprocess.DEVNULL
        self.process = self.sandbox.spawn_logged(
            "log", *command, env=environment, cwd=ROOT, stdin=stdin
        )
        if "healthcheck" in self._service:
            raise_priority(self.process)

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def log(self):
        return (self.sandbox.folder / "log").read_text()

    def is_healthy(self):
        assert self.process.poll() is None, self.log()
        kind, *check = self._service["healthcheck"]["test"]
        assert kind == "CMD"
        return self.sandbox.spawn(*check, stderr=subprocess.DEVNULL).wait() == 0

    def wait_until_healthy(self):
        wait_for(self.is_healthy, "a healthy service", timeout=200, interval=0.2)

    def wait_for_text(self, text):
        wait_for(lambda: text in self.log() or self.process.poll() is not None, text, 200, 0.1)
        assert text in self.log()

    def api(self, stack):
        relay = stack.enter_context(closing(relay_in(self.sandbox, 8080)))
        return Client(f"127.0.0.1:{relay.port}", token=TOKEN)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def up(services, stack, tmp_path):
    """Start a service after those that it depends on, all on one bridge. Return them by name."""
    hub, running = stack.enter_context(closing(Sandbox())), {}
    hub.run("ip", "link", "add", "hub", "up", "type", "bridge")
    addresses = {name: f"192.0.2.{number}" for number, name in enumerate(services, start=1)}
    hosts = tmp_path / "hosts"
    hosts.write_text("".join(f"{ip} {name}\n" for name, ip in addresses.items()))

    def start(name):
        if name in running:
            return running
        needs = services[name].get("depends_on", {})
        for other in needs:
            start(other)
        for other in needs:
            if needs[other]["condition"] == "service_healthy":
                running[other].wait_until_healthy()
        sandbox = stack.enter_context(closing(Sandbox()))
        peer = "peer", "name", "eth0", "netns", sandbox.pid
        hub.run(
            "ip", "link", "add", f"to{len(running)}", "up", "master", "hub", "type", "veth", *peer
        )
        sandbox.run("ip", "address", "add", f"{addresses[name]}/24", "dev", "eth0")
        sandbox.run("ip", "link", "set", "eth0", "up")
        running[name] = container = Container(sandbox, services[name], hosts)
        container.start()
        stack.callback(lambda: print(name, container.log()[-5000:]))
        return running

    return start


def test_ports_are_on_loopback_and_state_is_on_a_volume(services):
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert len({port.split(":")[1] for port in ports}) == len(ports)
    for name in ("controller", "etcd1", "etcd2", "etcd3"):
        mounted = [volume.split(":")[1] for volume in services[name]["volumes"]]
        assert mounted == instructions(services[name]["build"]["target"], "VOLUME")
    [check] = instructions("controller", "HEALTHCHECK")
    in_image = json.loads(check.partition("CMD")[2])
    assert ["CMD", *in_image] == services["controller"]["healthcheck"]["test"]


def test_the_image_gets_every_file_that_the_package_is_made_of():
    kept = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)
    linked = [path.resolve().name for path in (ROOT / "treecast").iterdir() if path.is_symlink()]
    assert linked and set(linked) <= set(kept)
    assert all((ROOT / name).exists() for name in kept)


def test_the_controller_carries_the_testbeds_stream_and_keeps_its_state(up, stack):
    running = up("testbed")
    controller, api = running["controller"], running["controller"].api(stack)
    running["testbed"].wait_for_text("mininet>")
    [session] = api.sessions()
    wait_for(lambda: api.session(session["id"])["counters"]["packets"], "the stream")
    assert controller.stop() == 0
    assert controller.sandbox.folder.joinpath("volume", "state.sqlite3").exists()
    controller.start()
    assert not controller.is_healthy()
    controller.wait_until_healthy()
    assert [each["id"] for each in api.sessions()] == [session["id"]]


def test_the_cluster_profile_outlives_a_node_and_an_etcd_member(up, stack):
    running = up("cluster-testbed")
    running["cluster-testbed"].wait_for_text("mininet>")
    apis = {name: running[name].api(stack) for name in ("node1", "node2", "node3")}
    assert all(running[f"etcd{number}"].is_healthy() for number in (1, 2, 3))
    [session] = apis["node2"].sessions()
    leader = re.search(r"node\d", apis["node3"].request("GET", "/healthz")["leader"])[0]
    del apis[leader]
    running[leader].process.kill()
    running["etcd1"].stop()
    for api in apis.values():
        assert insist(api.change_session, session["id"], name="kept")["state"] == "active"
