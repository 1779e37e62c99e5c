"""``treecast lab`` as a user meets it, and what the commands leave behind."""

import json
import os
import re
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.e2e.support import TREECAST, need_delay
from treecast.testbed.client import Client
from treecast.testbed.waiting import wait_for

RING = "source,target,delay\nOslo,Bergen,20\nBergen,Stavanger,1\nStavanger,Oslo,30\n"


class Command:
    """A ``treecast`` command as a shell starts it, whose processes and files can be found."""

    def __init__(self, folder, *arguments):
        self.folder = folder
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(
            [*TREECAST, *map(str, arguments)],
            env=os.environ | {"TMPDIR": str(folder), "HOME": str(folder.parent)},
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **pipes,
        )

    def read_until(self, pattern, stream="stdout"):
        """Return the lines up to and including the first that matches."""
        text = ""
        for line in getattr(self.process, stream):
            text += line
            if re.search(pattern, line):
                return text
        raise AssertionError(f"no {pattern!r} in:\n{text}{self.process.stderr.read()}")

    def type(self, line, until):
        print(line, file=self.process.stdin, flush=True)
        return self.read_until(until)

    def traces(self):
        mark, found = f"TMPDIR={self.folder}\0".encode(), list(self.folder.iterdir())
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if mark in (process / "environ").read_bytes():
                    found.append((process / "cmdline").read_bytes())
        return found


@pytest.fixture
def start(tmp_path_factory):
    commands = []

    def start(*arguments):
        commands.append(Command(tmp_path_factory.mktemp("tmp"), *arguments))
        return commands[-1]

    devices = os.listdir("/sys/class/net")
    yield start
    for command in commands:
        command.process.kill()
        command.process.communicate()
    assert not [
        name for name in os.listdir("/sys/class/net") if name not in devices and "-eth" in name
    ]


def row(table, host):
    return re.search(rf"^{host} .*", table, re.MULTILINE)[0].split()


def test_a_stream_on_a_file_reroutes_and_the_browser_can_follow(start, tmp_path):
    need_delay()
    (file := tmp_path / "ring.csv").write_text(RING)
    lab = start("lab", file, "--port", 0)
    url = re.search(r"Dashboard: (\S+)", lab.read_until("Ctrl-D"))[1]
    with build_opener(ProxyHandler({})).open(url + "healthz") as answer:
        assert answer.status == 200
    api = Client(url)
    assert sorted(link["delay_ms"] for link in api.topology()["links"]) == [1, 20, 30]

    assert "from h1 to h2, over 1 link" in lab.type("stream oslo to Bergen", until="Sending")
    assert float(row(lab.type("watch", until="session is"), "h2")[-1]) >= 20
    after = lab.type("cut", until="session is")
    assert "between s1 and s2" in after and "active, over 2 links" in after
    assert row(after, "h2")[4] == "0"
    assert float(row(lab.type("watch", until="session is"), "h2")[-1]) >= 31
    assert row(lab.type("cut s2 s3", until="degraded"), "h2")[-2:] == ["cut", "off"]
    assert "2 cables" in lab.type("mend", until="Mended")
    wait_for(lambda: next(api.sessions())["state"] == "active", "the session to heal")

    assert lab.traces()
    script = "cut s1 s9\nlink s1 nowhere down\nstream stop\nsh ovs-vsctl list-br\npingall\nexit\n"
    output, errors = lab.process.communicate(script, timeout=60)
    assert "'s9' is no switch" in errors and "Traceback" not in errors
    assert "s1\ns2\ns3\n" in output and "0% dropped" in output + errors
    assert (lab.process.returncode, lab.traces()) == (0, [])


def test_a_lab_on_a_controller_elsewhere(start):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        lab = start("lab", "regular:3,2", "--controller", address, "--no-prompt")
        listener.settimeout(60)
        with listener.accept()[0] as switch:
            assert switch.recv(2, socket.MSG_WAITALL) == b"\x04\x00"  # OpenFlow 1.3 hello
    lab.read_until("ready")
    assert lab.traces()
    lab.process.kill()
    wait_for(lambda: not lab.traces(), "the reaper to clear up after kill -9")


def test_sigterm_while_the_lab_starts_leaves_nothing(start):
    lab = start("lab")
    wait_for(lambda: any(lab.folder.glob("*/s1.mgmt")), "the first switch", 60)
    lab.process.terminate()
    errors = lab.process.communicate(timeout=60)[1]
    assert (lab.process.returncode, lab.traces()) == (143, []) and "Traceback" not in errors


def test_ctrl_c_keeps_the_results_so_far_and_leaves_nothing(start, tmp_path):
    flags = "--size", "500kB", "--rate", 10, "--repeats", 50, "--json", "--csv", tmp_path / "a.csv"
    fct = start("fct", "regular:4,2", *flags)
    fct.read_until(r"\(2 of", "stderr")
    os.killpg(fct.process.pid, signal.SIGINT)
    output, errors = fct.process.communicate(timeout=60)
    assert (fct.process.returncode, fct.traces()) == (130, []) and "Traceback" not in errors
    document = json.loads(output)
    assert not document["complete"] and document["results"][0]["algorithm"] == "smt"
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("smt,1,3,1,0,")
