"""File transfers on the testbed: stripes beside one tree and uftp, and six sessions. Needs root."""

import argparse
import json
import math
import os
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import treecast
from benchmarks.report import BenchmarkError, Cell, Report
from treecast.testbed.client import Json
from treecast.testbed.fct import Experiment, Method, Runner
from treecast.testbed.lab import Lab
from treecast.testbed.machine import LabError, require_lab, require_programs
from treecast.testbed.members import MemberChooser
from treecast.testbed.sandbox import python_module
from treecast.testbed.waiting import wait_for

_TREECAST = python_module("treecast")
_RATE_MBPS, _SIZE, _RUNS = 10, 10_000_000, 3
_SOURCE, _DESTINATIONS = "h1", ("h4", "h7", "h8", "h10", "h12", "h13", "h15")
_UFTP_KBPS = (9_400, 9_650, 9_900)  # of UDP payload, so the last overfills the links
_STRIPED, _TREE = "treecast send, 3 stripes", "treecast send, one tree"
_PACKED = Method("packed", "auto", fields={"stripes": 4, "objective": "congestion"})
_COMPETING_SIZE, _DRAWS = 3_000_000, 5
_LARGE_SIZE = 2_000_000_000


def _received(folder: Path, file: Path) -> None:
    for host in _DESTINATIONS:
        copy = folder / host / file.name
        if not copy.exists() or copy.read_bytes() != file.read_bytes():
            raise BenchmarkError(f"{host} did not get the file")
        copy.unlink()


def _session(lab: Lab, **fields: Any) -> Json:
    wait_for(lambda: not lab.api.loads(), "the links to be idle")
    hosts: Json = {"sources": lab.ips(_SOURCE), "destinations": lab.ips(*_DESTINATIONS)}
    return lab.api.create_session(**hosts | fields)


def _by_treecast(lab: Lab, file: Path, stripes: int) -> float:
    """Return the seconds from the start of the sending program to its end."""
    session, folder = _session(lab, stripes=stripes), file.parent
    (described := folder / "session.json").write_text(json.dumps(session))
    receivers = [
        lab.spawn(
            *_TREECAST,
            "receive",
            folder / h,
            "--session",
            described,
            host=h,
            stderr=subprocess.PIPE,
        )
        for h in _DESTINATIONS
    ]
    for receiver in receivers:
        assert receiver.stderr
        receiver.stderr.readline()
    began = time.monotonic()
    lab.run(*_TREECAST, "send", file, "--session", described, host=_SOURCE)
    seconds = time.monotonic() - began
    for receiver in receivers:
        receiver.communicate(timeout=30)
    lab.api.delete_session(session["id"])
    _received(folder, file)
    return seconds


def _by_uftp(lab: Lab, file: Path, kbps: int) -> float:
    """It is told its receivers and a short round trip, so that it waits no longer than it must."""
    session, folder = _session(lab), file.parent
    group, daemons = session["group"], []
    for host in _DESTINATIONS:
        (folder / host).mkdir(exist_ok=True)
        flags = "-d", "-q", "-x", "0", "-D", folder / host, "-M", group, "-I", lab.interface(host)
        daemons.append(lab.spawn("uftpd", *flags, host=host, stderr=subprocess.DEVNULL))
    for host in _DESTINATIONS:
        wait_for(lambda: group in lab.run("ip", "maddress", host=host), "uftpd to join")  # noqa: B023
    addresses = "-M", group, "-P", group, "-H", ",".join(lab.ips(*_DESTINATIONS))
    tuning = "-R", kbps, "-r", "0.02:0.01:1", "-b", 1420, "-I", lab.interface(_SOURCE), "-x", 0
    began = time.monotonic()
    try:
        lab.run("uftp", *addresses, *tuning, file, host=_SOURCE)
        seconds = time.monotonic() - began
        _received(folder, file)
    except LabError:  # it loses its receivers behind a full queue
        seconds = math.inf
    for daemon in daemons:
        daemon.terminate()
        daemon.wait()
    for host in _DESTINATIONS:
        shutil.rmtree(folder / host)
    lab.api.delete_session(session["id"])
    return seconds


def _one_session(lab: Lab, folder: Path, report: Report) -> None:
    (file := folder / "data").write_bytes(os.urandom(_SIZE))
    chooser = MemberChooser(lab.graph, [_SOURCE], _DESTINATIONS)
    methods = [Method("one tree", "auto"), Method("3 stripes", "auto", fields={"stripes": 3})]
    experiment = Experiment(lab.graph, chooser, methods, [1], [7], rate_mbps=_RATE_MBPS)
    runner, seconds = Runner(lab, experiment), defaultdict(list)
    for number in range(_RUNS):
        report.progress(f"one session, round {number + 1} of {_RUNS}")
        for trial in experiment.trials():
            seconds[f"FCT, {trial.method.label}"].append(_longest(runner.run(trial)))
        seconds[_TREE].append(_by_treecast(lab, file, 1))
        seconds[_STRIPED].append(_by_treecast(lab, file, 3))
        for kbps in _UFTP_KBPS:
            seconds[f"uftp, {kbps / 1000:g} Mbit/s"].append(_by_uftp(lab, file, kbps))
    typical = {name: median(times) for name, times in seconds.items()}
    title = f"10 MB to 7 destinations on links of 10 Mbit/s, median of {_RUNS} runs"
    report.table(title, ["Method", "Seconds"], typical.items())
    uftp = min(each for name, each in typical.items() if name.startswith("uftp"))
    for name, ratio in (
        ("FCT, beside one tree", typical["FCT, one tree"] / typical["FCT, 3 stripes"]),
        ("the command, beside one tree", typical[_TREE] / typical[_STRIPED]),
        ("the command, beside uftp", uftp / typical[_STRIPED]),
    ):
        report.target(f"Stripes finish sooner: {name}", ratio, " times", at_least=2.5)


def _longest(result: Json) -> float:
    if result["failed"]:
        raise BenchmarkError(f"{result['algorithm']}: a destination did not get the file")
    return float(result["longest_fct_s"])


def _six_sessions(lab: Lab, report: Report) -> None:
    report.progress("six sessions")
    methods = [Method("e-mcf", "e-mcf", {"threshold": 2}), _PACKED]
    sizes: Json = {"size_bytes": _COMPETING_SIZE, "rate_mbps": _RATE_MBPS, "repeats": _DRAWS}
    experiment = Experiment(
        lab.graph, MemberChooser(lab.graph, [], []), methods, [3], [5], [6], **sizes
    )
    results = list(map(Runner(lab, experiment).run, experiment.trials()))
    rows: list[list[Cell]] = []
    ratios = []
    for theirs, ours in zip(results[::2], results[1::2], strict=True):
        ratios.append(_longest(theirs) / _longest(ours))
        bound = "yes" if ours["cpu_bound"] else "no"
        rows.append([ours["repeat"], _longest(theirs), _longest(ours), ratios[-1], bound])
    columns = ["Draw", "E-MCF (s)", "Packed (s)", "Sooner", "CPU-bound"]
    report.table("Six sessions of 3 MB, from 3 sources to 5 destinations", columns, rows)
    report.target("Six sessions finish sooner, median", median(ratios), " times", at_least=1.7)


def _over_loopback(folder: Path, size: int) -> tuple[float, float]:
    """Return the sending program's seconds, and the larger of the two programs' peak MB."""
    forest = {"source_of": {"127.0.0.1": "127.0.0.1"}}
    hosts = {"sources": ["127.0.0.1"], "destinations": ["127.0.0.1"]}
    (folder / "loopback.json").write_text(
        json.dumps({"group": "239.255.77.9", "forest": forest, **hosts})
    )
    with open(folder / "large", "wb") as file:
        file.truncate(size)

    def start(*words: str) -> subprocess.Popen[bytes]:
        command = [*_TREECAST, *words, "--session", "loopback.json", "--interface", "lo"]
        return subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )

    def peak_mb(process: subprocess.Popen[bytes]) -> float:
        peak = 0.0  # not its rusage, which counts what it was forked from
        while process.poll() is None:
            words = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
            peak = max(peak, int(words[0]) / 1024 if words else 0)
            time.sleep(0.005)
        if process.returncode:
            raise BenchmarkError(f"a transfer over loopback failed: {process.communicate()[1]!r}")
        return peak

    with start("receive", "in") as receiver, ThreadPoolExecutor(1) as thread:
        assert receiver.stderr
        receiver.stderr.readline()
        receiving, began = thread.submit(peak_mb, receiver), time.monotonic()
        with start("send", "large") as sender:
            sending = peak_mb(sender)
        result = time.monotonic() - began, max(sending, receiving.result())
    shutil.rmtree(folder / "in")
    return result


def run(options: argparse.Namespace, report: Report) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start_s = median(_over_loopback(folder, 1)[0] for _ in range(5))
        report.target("Sending one byte, start to end", start_s, " s", at_most=0.5)
        report.progress("2 GB over loopback")
        seconds, megabytes = _over_loopback(folder, _LARGE_SIZE)
        report.table("2 GB over loopback", ["Seconds", "Peak MB"], [[seconds, megabytes]])
        report.target("2 GB: memory of either program", megabytes, " MB", at_most=200)
        try:
            require_lab()
            require_programs({"uftp": "uftp"}, "this benchmark")
        except LabError as error:
            report.skip(str(error))
            return
        with Lab(treecast.read("testbed"), rate_mbps=_RATE_MBPS) as lab:
            _one_session(lab, folder, report)
            _six_sessions(lab, report)
