"""What a run's results depend on, besides its settings."""

import hashlib
import os
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import treecast
from experiments.table import Row

_LIBRARIES = ("highspy", "matplotlib", "networkx", "numba", "numpy", "scipy", "topohub")
_PACKAGES = ("algorithms", "controller", "experiments", "testbed", "topologies", "treecast/cli")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def versions() -> dict[str, str]:
    own = {"treecast": treecast.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


@cache
def fingerprint() -> str:
    """Return a digest of the code and its libraries. Only trials that share it are reused."""
    digest, root = hashlib.sha256(repr(versions()).encode()), Path(__file__).parent.parent
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def describe() -> Row:
    machine = {"platform": platform.platform(), "cores": cores()}
    return {"versions": versions(), "fingerprint": fingerprint(), "machine": machine}
