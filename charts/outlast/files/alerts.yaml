# Prometheus rules for Outlast. docs/runbook.md has a section for each alert.
#
# Every selector has the same matcher on the namespace, which the chart narrows to that of its release.
# Metrics from Postgres are read with last_over_time, which covers the gap when another gateway becomes
# leader.
groups:
  - name: outlast-runs
    rules:
      - alert: OutlastRunsBlocked
        expr: |
          max by (namespace, workflow, version) (
            last_over_time(outlast_open_runs{namespace=~".*", status="blocked"}[2m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.workflow }} {{ $labels.version }} has blocked runs: {{ $value }}"
          runbook_url: docs/runbook.md#outlastrunsblocked

      # increase() cannot see a series' first value, and a woken worker does its work before its first
      # scrape. So a series that is new counts in full.
      - record: outlast:activity_attempts:increase10m
        expr: |
          sum by (namespace, workflow, version, activity, outcome) (
            (
              last_over_time(outlast_activity_attempts_total{namespace=~".*"}[10m])
              unless last_over_time(outlast_activity_attempts_total{namespace=~".*"}[10m] offset 10m)
            )
            or increase(outlast_activity_attempts_total{namespace=~".*"}[10m]))

      - alert: OutlastActivityFailing
        expr: |
          sum without (outcome) (outlast:activity_attempts:increase10m{namespace=~".*", outcome!="completed"})
            >= 5
            > 0.5 * sum without (outcome) (outlast:activity_attempts:increase10m{namespace=~".*"})
        labels: {severity: warning}
        annotations:
          summary: "Most attempts at {{ $labels.activity }} fail in {{ $labels.workflow }} {{ $labels.version }}"
          runbook_url: docs/runbook.md#outlastactivityfailing

      - alert: OutlastRunsFailing
        expr: |
          max by (namespace, workflow) (increase(outlast_runs_ended_total{namespace=~".*", status="failed"}[10m]))
            >= 3
            > 0.1 * sum without (status) (
              max by (namespace, workflow, status) (increase(outlast_runs_ended_total{namespace=~".*"}[10m])))
        labels: {severity: warning}
        annotations:
          summary: "More than a tenth of the runs of {{ $labels.workflow }} fail"
          runbook_url: docs/runbook.md#outlastrunsfailing

      # Only a live worker frees the leases of a dead one, so leased runs count as waiting too.
      - alert: OutlastNoWorker
        expr: |
          max by (namespace, workflow, version) (
            last_over_time(outlast_backlog_runs{namespace=~".*"}[2m])
            + last_over_time(outlast_leased_runs{namespace=~".*"}[2m])
            and last_over_time(outlast_version_workers{namespace=~".*"}[2m]) == 0) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.workflow }} {{ $labels.version }} has work and no worker"
          runbook_url: docs/runbook.md#outlastnoworker

      - alert: OutlastBacklogLate
        expr: |
          max by (namespace, workflow, version) (
            last_over_time(outlast_backlog_age_seconds{namespace=~".*"}[2m])
            and last_over_time(outlast_version_workers{namespace=~".*"}[2m]) > 0) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Runs of {{ $labels.workflow }} {{ $labels.version }} wait over a minute for their workers"
          runbook_url: docs/runbook.md#outlastbackloglate

      - record: outlast:draining_open_runs:sum
        expr: |
          max by (namespace, workflow, version) (
            sum without (status) (last_over_time(outlast_open_runs{namespace=~".*"}[2m]))
            and ignoring (phase)
            last_over_time(outlast_version_phase{namespace=~".*", phase=~"Draining|Failed"}[2m]))

      - alert: OutlastDrainStuck
        expr: |
          outlast:draining_open_runs:sum{namespace=~".*"}
            > 0
            >= last_over_time(outlast:draining_open_runs:sum{namespace=~".*"}[1h] offset 1d)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.workflow }} {{ $labels.version }} has not drained for a day; open runs: {{ $value }}"
          runbook_url: docs/runbook.md#outlastdrainstuck

  - name: outlast-services
    rules:
      - alert: OutlastDatabaseUnreachable
        expr: max by (namespace) (outlast_database_up{namespace=~".*"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No gateway reaches Postgres
          runbook_url: docs/runbook.md#outlastdatabaseunreachable

      - alert: OutlastFiguresAbsent
        expr: |
          absent(outlast_database_size_bytes{namespace=~".*"})
          unless on () max(outlast_database_up{namespace=~".*"}) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No gateway exports the metrics of runs, so the alerts on them cannot fire
          runbook_url: docs/runbook.md#outlastfiguresabsent

      - alert: OutlastGatewayErrors
        expr: |
          sum by (namespace) (
            rate(outlast_http_requests_total{namespace=~".*", route!~"/healthz|/readyz|/metrics", status=~"5.."}[5m]))
          > 0.05 * sum by (namespace) (
            rate(outlast_http_requests_total{namespace=~".*", route!~"/healthz|/readyz|/metrics"}[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The gateway fails more than one request in twenty
          runbook_url: docs/runbook.md#outlastgatewayerrors

      - alert: OutlastEventLoopBlocked
        expr: rate(outlast_event_loop_lag_seconds_sum{namespace=~".*"}[5m]) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The event loop of {{ $labels.component }} {{ $labels.instance }} is often held up"
          runbook_url: docs/runbook.md#outlasteventloopblocked

      - alert: OutlastCommitsSlow
        expr: |
          sum by (namespace) (rate(outlast_commit_duration_seconds_sum{namespace=~".*"}[5m]))
          > 0.25 * sum by (namespace) (rate(outlast_commit_duration_seconds_count{namespace=~".*"}[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Commits take more than 250 ms on average
          runbook_url: docs/runbook.md#outlastcommitsslow

      - alert: OutlastVacuumHeldBack
        expr: max by (namespace) (last_over_time(outlast_vacuum_lag_transactions{namespace=~".*"}[2m])) > 100000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: An old transaction holds vacuum back
          runbook_url: docs/runbook.md#outlastvacuumheldback

  - name: outlast-operator
    rules:
      - alert: OutlastNoOperator
        expr: absent(outlast_operator_leader{namespace=~".*"}) or max by (namespace) (outlast_operator_leader{namespace=~".*"}) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No operator leads, so nothing rolls out and parked versions stay parked
          runbook_url: docs/runbook.md#outlastnooperator

      - alert: OutlastVersionStranded
        expr: max by (namespace, workflow) (outlast_operator_stranded_versions{namespace=~".*"}) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Runs of {{ $labels.workflow }} cannot get a worker"
          runbook_url: docs/runbook.md#outlastversionstranded

      - alert: OutlastRolloutStalled
        expr: |
          max by (namespace, workflow) (
            outlast_operator_workflow_condition{namespace=~".*", condition="Stalled"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The rollout of {{ $labels.workflow }} is stalled"
          runbook_url: docs/runbook.md#outlastrolloutstalled

      - alert: OutlastDrainOverdue
        expr: max by (namespace, workflow) (outlast_operator_overdue_versions{namespace=~".*"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A version of {{ $labels.workflow }} is past its drain deadline"
          runbook_url: docs/runbook.md#outlastdrainoverdue

      - alert: OutlastReconcilesFailing
        expr: sum by (namespace) (rate(outlast_operator_reconciles_total{namespace=~".*", outcome="error"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The operator's passes keep failing
          runbook_url: docs/runbook.md#outlastreconcilesfailing
