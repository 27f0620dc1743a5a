"""The shipped rules at their own durations, under `promtool test rules`."""

import re

import pytest
import yaml

from tests.support.cluster import ROOT
from tests.support.prometheus import RULES, alerts, promtool

SHOP = 'namespace="shop"'
WORKFLOW = f'{SHOP}, workflow="w"'
VERSION = f'{WORKFLOW}, version="v"'
ACTIVITY = f'{VERSION}, activity="a"'
FIRST, SECOND = 'instance="1"', 'instance="2"'

# By alert and case: the labels it fires with; series, a sample a minute; and whether it fires, by minute.
CASES = {
    "OutlastRunsBlocked while gateways change": (
        VERSION,
        {
            f'open_runs{{{VERSION}, status="blocked", {FIRST}}}': "0 1 1 stale",
            f'open_runs{{{VERSION}, status="blocked", {SECOND}}}': "_ _ _ _ 1 1 1 0 0",
            f'open_runs{{{VERSION}, status="waiting", {FIRST}}}': "9x10",
        },
        {0: False, 1: True, 3: True, 6: True, 7: False},
    ),
    "OutlastActivityFailing in a worker that has long run": (
        ACTIVITY,
        {
            f'activity_attempts_total{{{ACTIVITY}, outcome="retried"}}': "0+1x29 30+30x9 330x20",
            f'activity_attempts_total{{{ACTIVITY}, outcome="completed"}}': "0+5x60",
        },
        {5: False, 29: False, 33: True, 55: False},
    ),
    "OutlastActivityFailing in a worker that is scraped once": (
        ACTIVITY,
        {
            f'activity_attempts_total{{{ACTIVITY}, outcome="retried"}}': "_ _ 4 stale",
            f'activity_attempts_total{{{ACTIVITY}, outcome="failed"}}': "_ _ 1 stale",
        },
        {1: False, 2: True, 10: True, 13: False},
    ),
    "OutlastRunsFailing but not for what another gateway counted": (
        WORKFLOW,
        {
            f'runs_ended_total{{{WORKFLOW}, status="failed", {FIRST}}}': "500x4 stale",
            f'runs_ended_total{{{WORKFLOW}, status="failed", {SECOND}}}': "_x5 500+1x14 515+20x4 595x20",
            f'runs_ended_total{{{WORKFLOW}, status="completed", {SECOND}}}': "_x5 1000+20x40",
        },
        {6: False, 19: False, 23: True, 40: False},
    ),
    "OutlastNoWorker for a backlog, but not while parked or waking": (
        VERSION,
        {
            f"backlog_runs{{{VERSION}}}": "0x9 1 1 0 0 0 1x9",
            f"leased_runs{{{VERSION}}}": "0x24",
            f"version_workers{{{VERSION}}}": "0x19 1x4",
        },
        {9: False, 11: False, 17: False, 18: True, 20: False},
    ),
    "OutlastNoWorker for the runs of the last worker to die": (
        VERSION,
        {
            f"backlog_runs{{{VERSION}}}": "0x12",
            f"leased_runs{{{VERSION}}}": "2x12",
            f"version_workers{{{VERSION}}}": "1x4 0x4 1x2",
        },
        {4: False, 8: True, 10: False},
    ),
    "OutlastBacklogLate only with workers": (
        VERSION,
        {
            f"backlog_age_seconds{{{VERSION}}}": "90x19 5x2",
            f"version_workers{{{VERSION}}}": "0x9 2x12",
        },
        {9: False, 14: False, 15: True, 20: False},
    ),
    "OutlastDrainStuck a day after the last run ended": (
        VERSION,
        {
            f'open_runs{{{VERSION}, status="waiting"}}': "3x199 2x1499 1x9",
            f'version_phase{{{VERSION}, phase="Draining"}}': "1x1709",
            f'open_runs{{{WORKFLOW}, version="new", status="waiting"}}': "3x1709",
            f'version_phase{{{WORKFLOW}, version="new", phase="Current"}}': "1x1709",
            f'open_runs{{{WORKFLOW}, version="empty", status="waiting"}}': "0x1709",
            f'version_phase{{{WORKFLOW}, version="empty", phase="Draining"}}': "1x1709",
        },
        {1000: False, 1639: False, 1641: True, 1701: False},
    ),
    "OutlastDatabaseUnreachable from every gateway": (
        SHOP,
        {f"database_up{{{SHOP}, {FIRST}}}": "0x9", f"database_up{{{SHOP}, {SECOND}}}": "1x3 0x3 1x1"},
        {3: False, 5: True, 8: False},
    ),
    "OutlastFiguresAbsent unless Postgres is the cause": (
        "",
        {
            f"database_size_bytes{{{SHOP}}}": "1 stale _x13 1",
            f"database_up{{{SHOP}}}": "1 0x6 stale _x6 1",
        },
        {7: False, 12: True, 15: False},
    ),
    "OutlastGatewayErrors but for those of probes": (
        SHOP,
        {
            f'http_requests_total{{{SHOP}, route="/readyz", status="503"}}': "0+50x40",
            f'http_requests_total{{{SHOP}, route="/runs", status="201"}}': "0+50x40",
            f'http_requests_total{{{SHOP}, route="/runs", status="503"}}': "0x14 0+20x9 180x15",
        },
        {14: False, 23: True, 32: False},
    ),
    "OutlastEventLoopBlocked": (
        SHOP,
        {f"event_loop_lag_seconds_sum{{{SHOP}}}": "0+1x9 10+40x9 370x10"},
        {9: False, 19: True, 26: False},
    ),
    "OutlastCommitsSlow": (
        SHOP,
        {
            f"commit_duration_seconds_sum{{{SHOP}}}": "0+1x9 10+60x9 550x10",
            f"commit_duration_seconds_count{{{SHOP}}}": "0+100x30",
        },
        {9: False, 19: True, 26: False},
    ),
    "OutlastVacuumHeldBack": (
        SHOP,
        {f"vacuum_lag_transactions{{{SHOP}}}": "0+20000x29 10x2"},
        {20: False, 22: True, 30: False},
    ),
    "OutlastNoOperator that leads": (
        SHOP,
        {f"operator_leader{{{SHOP}, {FIRST}}}": "1x4 stale", f"operator_leader{{{SHOP}, {SECOND}}}": "0x9 1"},
        {4: False, 8: True, 10: False},
    ),
    "OutlastNoOperator at all": (
        "",
        {f"operator_leader{{{SHOP}}}": "1 stale _x4 1"},
        {0: False, 4: True, 6: False},
    ),
    "OutlastVersionStranded": (
        WORKFLOW,
        {f"operator_stranded_versions{{{WORKFLOW}}}": "0 1 0 1x4 0"},
        {2: False, 5: False, 7: True, 8: False},
    ),
    "OutlastRolloutStalled": (
        WORKFLOW,
        {
            f'operator_workflow_condition{{{WORKFLOW}, condition="Stalled"}}': "0 0 1 1 0",
            f'operator_workflow_condition{{{WORKFLOW}, condition="Ready"}}': "1 1 0 0 1",
        },
        {1: False, 3: True, 4: False},
    ),
    "OutlastDrainOverdue": (
        WORKFLOW,
        {f"operator_overdue_versions{{{WORKFLOW}}}": "0 1x11 0"},
        {5: False, 12: True, 13: False},
    ),
    "OutlastReconcilesFailing but not for one pass": (
        SHOP,
        {f'operator_reconciles_total{{{SHOP}, outcome="error"}}': "0 1x13 1+2x14 29x10"},
        {12: False, 28: True, 37: False},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_alert_fires_and_clears(case, tmp_path):
    name, (labels, series, fires) = case.split()[0], CASES[case]
    assert list(fires.values())[:: len(fires) - 1] == [False, False] and any(fires.values())
    firing = (
        f'sum without (alertname, alertstate, severity) (ALERTS{{alertname="{name}", alertstate="firing"}})'
    )
    test = {
        "interval": "1m",
        "input_series": [{"series": f"outlast_{one}", "values": values} for one, values in series.items()],
        "promql_expr_test": [
            {
                "expr": firing,
                "eval_time": f"{minute}m",
                "exp_samples": [{"labels": f"{{{labels}}}", "value": 1}] if expected else [],
            }
            for minute, expected in fires.items()
        ],
    }
    (tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "test.yaml")


def test_every_alert_has_a_case_and_a_section_of_the_runbook():
    assert "SUCCESS" in promtool("check", "rules", "--lint-fatal", RULES)
    assert {case.split()[0] for case in CASES} == alerts().keys()
    assert re.findall(r"^## (Outlast\w+)$", (ROOT / "docs" / "runbook.md").read_text(), re.M) == list(
        alerts()
    )
    for name, rule in alerts().items():
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"


def test_every_selector_can_be_narrowed_to_a_namespace():
    rules = [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]
    for rule in rules:
        assert not re.findall(r'outlast[\w:]++(?!\{namespace=~"\.\*")', rule["expr"]), rule
