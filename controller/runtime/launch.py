"""Runs the app as ``ryu-manager`` would. os-ken has no such command."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from treecast.controller.openflow import framework

_APP = "treecast.controller.mcast_app"


def launch(flags: Sequence[str]) -> None:
    if framework.NAME == "ryu":
        framework.load("cmd.manager").main([*flags, _APP], "treecast controller")
    else:
        _manage(flags)


def _manage(flags: Sequence[str]) -> None:
    hub = framework.load("lib.hub")
    hub.patch(thread=False)  # everything but threads
    hub.patch(thread=True)
    cfg, log = framework.load("cfg"), framework.load("log")
    manager = framework.load("base.app_manager").AppManager.get_instance()
    framework.load("controller.controller")  # for its flags
    cfg.CONF.register_cli_opts(
        [
            cfg.MultiStrOpt("app", positional=True, default=[], required=False, help="other apps"),
            cfg.StrOpt("pid-file", help="pid file name"),
        ]
    )
    cfg.CONF(args=list(flags), prog="treecast controller", project="os_ken")
    log.init_log()
    if cfg.CONF.pid_file:
        Path(cfg.CONF.pid_file).write_text(str(os.getpid()))
    manager.load_apps([*cfg.CONF.app, _APP])
    services = manager.instantiate_apps(**manager.create_contexts())
    try:
        hub.joinall(services)
    finally:
        manager.close()


if __name__ == "__main__":
    launch(sys.argv[1:])
