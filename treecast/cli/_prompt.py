"""The Mininet prompt of ``treecast lab``, with commands for a stream."""

import select
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

from mininet.cli import CLI
from mininet.log import output, setLogLevel

from treecast.algorithms.errors import InvalidInput, TreecastError
from treecast.cli._text import counted, print_table, say
from treecast.testbed import machine
from treecast.testbed.client import Client, Json
from treecast.testbed.lab import Lab
from treecast.testbed.playground import PACKETS_PER_S, Playground
from treecast.testbed.stream import Report
from treecast.testbed.waiting import wait_for

_IPERF_PORT = 5999


def describe_stream(lab: Lab, session: Json) -> str:
    sources, destinations = (
        ", ".join(map(lab.host_name, session[role])) for role in ("sources", "destinations")
    )
    return (
        f"Sending {PACKETS_PER_S} packets a second to {session['group']}, from {sources} to "
        f"{destinations}, over {counted(len(session['forest']['links']), 'link')}."
    )


def _reception(report: Report, flowing: bool) -> list[str]:
    got = list(report.sources.values())
    return [
        " then ".join(report.sources) or "-",
        str(report.packets),
        str(got[0].lost) if flowing and len(got) == 1 else "-",
        str(sum(each.duplicated for each in got)),
        f"{report.gap_ms:.0f}" if flowing else "-",
        f"{got[-1].delay_ms:.1f}" if got else "-",
        "" if flowing else "cut off",
    ]


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        raise InvalidInput(str(error).lower()) from None


class Prompt(CLI):
    """Making one runs it, until ``exit`` or the end of the input."""

    def __init__(self, lab: Lab, api: Client | None, playground: Playground) -> None:
        self._lab, self._api, self._play = lab, api, playground
        setLogLevel("output")
        super().__init__(lab.net, stdin=sys.stdin)

    def preloop(self) -> None:
        self.locals.update(lab=self._lab, api=self._api)

    def cmdloop(self) -> None:
        try:
            super().cmdloop()
        except KeyboardInterrupt:
            if not self.isatty():
                sys.exit(128 + signal.SIGINT)
            print("\n'exit' or Ctrl-D removes the lab.", end="", flush=True)
            raise

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except TreecastError as error:
            say(str(error))
        except Exception as error:  # Mininet raises bare ones for a slip such as an unknown node
            say(f"{type(error).__name__}: {error}")
        finally:
            sys.stdout.flush()
        return None

    def waitForNode(self, node: Any) -> None:
        if self.isatty():
            super().waitForNode(node)
        while node.waiting:  # in a script, the lines that follow are no input for the node
            select.select([node.stdout], [], [])
            output(node.monitor())

    def do_stream(self, line: str) -> None:
        """Keep a multicast stream flowing, in place of the last one.
        Usage: stream                     between members picked for you
               stream h1 h2 to h7 h9      between these; labels and 'to all' work too
               stream 239.1.1.1           on a session made in the dashboard or by REST
               stream stop"""
        match words := _words(line):
            case ["stop"]:
                self._play.stop()
                return
            case [group] if group.count(".") == 3 and not group.startswith("10."):
                session = self._play.feed(group)
            case _:
                middle = words.index("to") if "to" in words else len(words)
                session = self._play.start(words[:middle], words[middle + 1 :])
        print(describe_stream(self._lab, session))

    def do_cut(self, line: str) -> None:
        """Pull a cable, and show what the stream's destinations noticed.
        Usage: cut          a cable that the stream uses
               cut s1 s3    the cable between these switches"""
        if len(words := _words(line)) not in (0, 2):
            raise InvalidInput("cut takes two switches, as in 'cut s1 s3', or nothing")
        cable = self._lab.cable(words[0], words[1]) if words else self._play.cable_in_use()
        print(f"Cutting the cable between {cable.src.switch} and {cable.dst.switch}.", flush=True)
        if self._play.streaming:
            self._show(lambda: self._play.cut(cable))
        else:
            self._play.cut(cable)

    def do_mend(self, line: str) -> None:
        """Plug in every cable that 'cut' pulled."""
        print(f"Mended {counted(self._play.mend(), 'cable')}.")

    def do_watch(self, line: str) -> None:
        """Show what the stream's destinations receive."""
        self._show(lambda: None)

    def _show(self, event: Callable[[], object]) -> None:
        rows = [[host, *_reception(*seen)] for host, seen in self._play.observe(event).items()]
        header = ["destination", "source", "packets", "lost", "twice", "gap ms", "delay ms", ""]
        print_table(header, rows, text=[0, 1, 7])
        session = self._play.session()
        links = counted(len(session["forest"]["links"]), "link")
        print(f"The session is {session['state']}, over {links}.")

    def do_hosts(self, line: str) -> None:
        """List the hosts with their addresses, switches, and nodes in the topology."""
        switches = self._lab.switches
        rows = (
            [h.name, h.ip, h.switch, switches[h.switch].label] for h in self._lab.hosts.values()
        )
        print_table(["host", "address", "switch", "node"], rows, text=range(4))

    def do_log(self, line: str) -> None:
        """Print the controller's log."""
        print(self._lab.controller.log(), end="")

    def do_sh(self, line: str) -> None:
        """Run a shell command beside the switches, where ovs-ofctl and treecast reach this lab.
        Usage: sh treecast session list"""
        sandbox, controllers = self._lab.sandbox, self._lab.controllers
        environment = sandbox.environment | (controllers[0].settings if controllers else {})
        stdin = None if self.isatty() else subprocess.DEVNULL
        subprocess.run(sandbox.command("sh", "-c", line), env=environment, stdin=stdin, check=False)

    def do_iperf(self, line: str) -> None:
        """Measure TCP throughput between two hosts, by default the first and the last.
        Usage: iperf [h1 h2]"""
        self._iperf(_words(line))

    def do_iperfudp(self, line: str) -> None:
        """Send UDP between two hosts, by default 10M between the first and the last.
        Usage: iperfudp [10M h1 h2]"""
        bandwidth, *hosts = _words(line) or ["10M"]
        self._iperf(hosts, ["-u"], ["-b", bandwidth])

    def _iperf(
        self, hosts: list[str], both: Sequence[str] = (), sender: Sequence[str] = ()
    ) -> None:
        """Mininet's own begins by killing every iperf on the machine."""
        machine.require_programs({"iperf": "iperf"}, "this")
        lab, names = self._lab, list(self._lab.hosts)
        hosts = hosts or names[:1] + names[-1:]
        if len(hosts) != 2 or not set(hosts) <= set(names):
            raise InvalidInput(f"name two hosts from h1 to h{len(names)}")
        client, server = hosts
        iperf = ("iperf", "-p", _IPERF_PORT, *both)
        with lab.spawn(*iperf, "-s", host=server, stdout=subprocess.DEVNULL) as listener:
            try:
                listening = ("ss", "-Hlntu", f"sport = {_IPERF_PORT}")
                wait_for(lambda: lab.run(*listening, host=server), "iperf to listen", 5)
                print(lab.run(*iperf, *sender, "-c", lab.ip(server), "-t", 5, host=client), end="")
            finally:
                listener.kill()
