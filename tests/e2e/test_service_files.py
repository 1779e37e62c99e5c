"""The alert rules and the systemd unit, by their own projects' checkers."""

import re
import subprocess
import sys
from pathlib import Path

import networkx as nx

from tests.controller.rig import Rig
from tests.e2e.support import need

PACKAGING = Path(__file__).parents[2] / "packaging"
SCENARIO = """
rule_files: [{rules}]
tests:
  - interval: 1m
    input_series:
      - {{series: 'treecast_leader{{instance="a"}}', values: 1 1 1 1 1 1 0 0 0 0}}
      - {{series: 'treecast_link_load_mbps{{instance="a",link="k",src="1"}}', values: 95+1x10}}
      - {{series: 'treecast_link_capacity_mbps{{instance="a",link="k"}}', values: 100+1x10}}
    promql_expr_test:
      - expr: count(ALERTS{{alertstate="firing"}})
        eval_time: 4m
      - expr: count by (alertname) (ALERTS{{alertstate="firing"}})
        eval_time: 9m
        exp_samples:
          - {{labels: '{{alertname="TreecastHasNoLeader"}}', value: 1}}
          - {{labels: '{{alertname="TreecastLinkNearlyFull"}}', value: 1}}
"""


def passes(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_alerts_fire_and_use_only_metrics_that_exist(tmp_path):
    need(promtool="prometheus")
    passes("promtool", "check", "rules", rules := PACKAGING / "alerts.yml")
    (scenario := tmp_path / "scenario.yml").write_text(SCENARIO.format(rules=rules))
    passes("promtool", "test", "rules", scenario)

    rig = Rig(nx.path_graph(2))
    metrics = rig.send("GET", "/metrics").text
    rig.close()
    used = set(re.findall(r"treecast_\w+", rules.read_text()))
    assert used and {name for name in used if not re.search(rf"\b{name}\b", metrics)} == set()


def test_the_unit_is_valid(tmp_path):
    need(**{"systemd-analyze": "systemd"})
    text = (PACKAGING / "treecast.service").read_text().replace("/opt/treecast", sys.prefix)
    (unit := tmp_path / "treecast.service").write_text(text)
    assert "treecast.service" not in passes("systemd-analyze", "verify", unit)
