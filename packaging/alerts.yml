# Prometheus alert rules. They expect the scrape job to be named "treecast".

groups:
  - name: treecast
    rules:
      - alert: TreecastHasNoLeader
        expr: absent(treecast_leader == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller is in charge. Streams go on, but nothing is repaired.

      - alert: TreecastControllerDown
        expr: up{job="treecast"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The controller at {{ $labels.instance }} does not answer.

      - alert: TreecastSessionsDegraded
        expr: treecast_sessions{state="degraded"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Sessions lack destinations. Run 'treecast session list --state degraded'.

      - alert: TreecastSessionsPending
        expr: treecast_sessions{state="pending"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Sessions are waiting for switches that have not connected.

      - alert: TreecastNetworkDown
        expr: treecast_down > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A {{ $labels.kind }} is down. The dashboard shows which.

      - alert: TreecastLinksFlapping
        expr: increase(treecast_events_total{kind="link-down"}[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: Links keep going down. Run 'treecast events --kind link-down'.

      - alert: TreecastLinkNearlyFull
        expr: treecast_link_load_mbps / on (instance, link) group_left treecast_link_capacity_mbps > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Link {{ $labels.link }} is over 90% full.

      - alert: TreecastSlowRepairs
        expr: histogram_quantile(0.9, rate(treecast_repair_seconds_bucket[15m])) > 1
        labels: {severity: warning}
        annotations:
          summary: Repairs take over a second.

      - alert: TreecastSwitchRefusesRules
        expr: increase(treecast_openflow_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A switch sent {{ $labels.type }}. The controller's log names it.
