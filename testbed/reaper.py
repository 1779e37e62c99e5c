"""The process that holds a lab's network namespaces and clears up after it.

It prints the name of a new folder, then reads process ids, one a line, and holds their network
namespaces too. When the input ends, which it does however the lab's owner dies, it kills every
process in those namespaces and removes the folder. Devices vanish with their namespace.
"""

import os
import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress

_TIMEOUT_S = 10


def _hold(pid: str) -> int:
    """Keep a namespace open, so that no stranger's can be given its number, and return that."""
    return os.fstat(os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)).st_ino


def _kill_inhabitants(namespaces: set[int]) -> bool:
    """Return whether there were any."""
    found = False
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with suppress(OSError):
            if pid != os.getpid() and os.stat(f"/proc/{pid}/ns/net").st_ino in namespaces:
                os.kill(pid, signal.SIGKILL)
                found = True
    return found


def _keep(machine_namespace: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    namespaces = {_hold("self")}
    folder = tempfile.mkdtemp(prefix="treecast-lab-")
    try:
        print(folder, flush=True)
        while pid := sys.stdin.readline().strip():
            with suppress(OSError):
                namespaces.add(_hold(pid))
    finally:
        deadline = time.monotonic() + _TIMEOUT_S
        while _kill_inhabitants(namespaces - {machine_namespace}) and time.monotonic() < deadline:
            time.sleep(0.01)
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _keep(int(sys.argv[1]))
