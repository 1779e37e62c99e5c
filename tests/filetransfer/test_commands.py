"""``treecast send`` and ``treecast receive``, as programs, over loopback."""

import json
import random
import resource
import socket
import subprocess
from contextlib import ExitStack
from functools import partial
from hashlib import sha256
from pathlib import Path

import pytest

from treecast.filetransfer.packets import DATA, HEADER, Offer
from treecast.testbed.machine import free_ports
from treecast.testbed.sandbox import python_module
from treecast.testbed.waiting import wait_for

GROUPS = "239.255.77.1", "239.255.77.2"
CONTENT = random.Random(0).randbytes(600_001)


class Scene:
    def __init__(self, folder, processes):
        self.folder, self._processes, [self.port] = folder, processes, free_ports(1)
        (folder / "data.bin").write_bytes(CONTENT)
        self.describe(1)

    def describe(self, destinations, rate=50):
        hosts = [f"02:00:00:00:77:{n:02}" for n in range(destinations)]
        forest = {"source_of": dict.fromkeys(hosts, "127.0.0.1")}
        stripes = [{"group": g, "share": 0.5, "rate_mbps": rate, "forest": forest} for g in GROUPS]
        session = {"sources": ["127.0.0.1"], "destinations": hosts, "stripes": stripes}
        (self.folder / "session.json").write_text(json.dumps(session))

    def start(self, *words, **options):
        flags = "--session", "session.json", "--interface", "lo", "--port", str(self.port)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [*python_module("treecast"), *words, *flags]
        process = subprocess.Popen(command, cwd=self.folder, **pipes, **options)
        self._processes.enter_context(process)
        self._processes.callback(process.kill)
        return process

    def receiver(self, name="in", *flags, **options):
        process = self.start("receive", name, *flags, **options)
        assert "waiting for a file" in process.stderr.readline()
        return process

    def offer(self, offer, *blocks):
        """Play a source that sends just this."""
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind(("127.0.0.1", 0))
            sock.setsockopt(
                socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1")
            )
            data = (HEADER.pack(DATA, offer.transfer, 2 + n, n) + b for n, b in enumerate(blocks))
            for packet in (b"", b"\xc3junk", offer.pack(1), *data):
                sock.sendto(packet, (GROUPS[0], self.port))

    def files(self, name="in"):
        return {path.name: path.read_bytes() for path in (self.folder / name).iterdir()}


@pytest.fixture
def scene(tmp_path):
    with ExitStack() as processes:
        yield Scene(tmp_path, processes)


def ended(process, code, words=""):
    out, err = process.communicate(timeout=40)
    assert (process.returncode, words in out + err, "Traceback" in err) == (code, True, False), err
    return out


def is_writing(process, folder):
    links = (link.resolve() for link in Path(f"/proc/{process.pid}/fd").iterdir())
    return any(link.parent == folder for link in links)


@pytest.mark.parametrize("size", [0, 1, len(CONTENT)])
def test_every_receiver_gets_the_file(scene, size):
    scene.describe(2)
    (scene.folder / "data.bin").write_bytes(CONTENT[:size])
    receivers = [scene.receiver(name) for name in "ab"]
    assert json.loads(ended(scene.start("send", "data.bin", "--json"), 0))["received_by"] == 2
    for name, receiver in zip("ab", receivers, strict=True):
        ended(receiver, 0, "received")
        assert scene.files(name) == {"data.bin": CONTENT[:size]}


def test_a_late_receiver_catches_up_and_a_dead_one_holds_nobody_up(scene):
    scene.describe(2, rate=1)
    dead, sender = scene.receiver("dead"), scene.start("send", "data.bin", "--timeout", "3")
    wait_for(lambda: is_writing(dead, scene.folder / "dead"), "the transfer to begin")
    late = scene.receiver("late")
    dead.kill()
    ended(late, 0)
    ended(sender, 0, "sent data.bin to 1 receiver")  # on one address, it is the same one again
    assert (scene.files("late"), scene.files("dead")) == ({"data.bin": CONTENT}, {})


def test_a_receiver_that_is_stopped_is_named(scene):
    scene.describe(1, rate=0.2)
    dead, sender = scene.receiver(), scene.start("send", "data.bin", "--timeout", "2")
    wait_for(lambda: is_writing(dead, scene.folder / "in"), "the transfer to begin")
    dead.terminate()
    ended(sender, 1, "127.0.0.1 gave up")
    assert scene.files() == {}


def test_a_file_is_replaced_only_on_request(scene):
    (scene.folder / "in").mkdir()
    (scene.folder / "in" / "data.bin").symlink_to(other := scene.folder / "other")
    other.write_bytes(b"mine")
    receiver = scene.receiver()
    ended(scene.start("send", "data.bin"), 1, "has a file of that name")
    ended(receiver, 1, "--force")
    receiver = scene.receiver("in", "--force")
    ended(scene.start("send", "data.bin"), 0)
    ended(receiver, 0)
    assert (scene.files(), other.read_bytes()) == ({"data.bin": CONTENT}, b"mine")


@pytest.mark.parametrize(
    ("name", "size", "content", "words"),
    [
        (b"../outside", 4, b"data", "no plain file name"),
        (b"..", 4, b"data", "no plain file name"),
        (b"damaged", 4, b"dada", "fails its SHA-256"),
        (b"half", 2000, bytes(1000), "timed out"),
        (b"huge", 1 << 40, b"", "the disk is full"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_taken_leaves_nothing(scene, name, size, content, words):
    receiver = scene.receiver("in", "--timeout", "2")
    scene.offer(Offer(name, size, 1000, sha256(b"data").digest()), content)
    ended(receiver, 1, words)
    assert scene.files() == {} and not (scene.folder / "outside").exists()


def test_a_failed_write_is_told_at_both_ends(scene):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1000, 1000))
    receiver = scene.receiver(preexec_fn=limit)
    ended(scene.start("send", "data.bin"), 1, "cannot write the file")
    ended(receiver, 1, "cannot be written")
    assert scene.files() == {}


@pytest.mark.parametrize(
    ("text", "words"), [("{", "is not JSON"), ("[]", "not the API's answer"), ("{}", "it has no")]
)
def test_a_faulty_session_file_is_refused(scene, text, words):
    (scene.folder / "session.json").write_text(text)
    ended(scene.start("send", "data.bin"), 2, words)
