"""The one module that names the framework: Ryu where it is the host, else os-ken."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def _choose() -> str:
    for name in ("ryu", "os_ken"):
        if f"{name}.lib.hub" in sys.modules:
            return name
    asked = os.environ.get("TREECAST_FRAMEWORK")
    return "ryu" if asked != "os-ken" and find_spec("ryu") else "os_ken"


NAME = _choose()
os.environ.setdefault("OSKEN_HUB_TYPE", "eventlet")


def load(module: str) -> Any:
    """Import one of the framework's modules, such as ``"controller.ofp_event"``."""
    return import_module(f"{NAME}.{module}")


def app_base() -> Any:
    return getattr(load("base.app_manager"), "RyuApp" if NAME == "ryu" else "OSKenApp")
