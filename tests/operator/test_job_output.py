"""What a job printed, as the planner's input."""

import pytest

from outlast._code.inspection import Finding, Inspection, LoadFailure, NotInspected
from outlast._engine.replay_check import Misfit, ReplayReport
from outlast_operator.job_output import conclude
from outlast_operator.jobs import Inspected, Replayed
from outlast_operator.status import Cause


def inspection(*severities):
    place = {"file": "flows.py", "line": 7, "kind": "clock", "path": ()}
    findings = [
        Finding(severity=severity, message="reads the clock", replacement="outlast.now()", **place)
        for severity in severities
    ]
    return Inspection(workflow="checkout", hash="ab", entrypoint="flows:checkout", findings=findings)


DRIFT = Misfit(run="order-7", message="drift at flows.py:9", expected="activity a", asked="activity b")


@pytest.mark.parametrize(
    ("report", "state"),
    [
        (inspection("warning"), Inspected("ab", "shop@sha256:0")),
        (
            inspection("error", "warning"),
            Cause(reason="NotDeterministic", message="flows.py:7: reads the clock (instead: outlast.now())"),
        ),
        (
            NotInspected(error=LoadFailure(kind="import", message="x" * 5000)),
            Cause(reason="LoadFailed", message="x" * 899 + "…"),
        ),
        (ReplayReport(replayed=3, misfits=()), Replayed()),
        (
            ReplayReport(replayed=3, misfits=(DRIFT,)),
            Cause(
                reason="ReplayDrift",
                message="the new source does not replay 1 of 3 sampled runs; run 'order-7': drift at "
                "flows.py:9: the journal expects activity a, but the code asked for activity b",
            ),
        ),
    ],
)
def test_the_report_is_found_among_what_user_code_printed(report, state):
    output = f'loading\n{{not json\n{report.model_dump_json()}\r\n{{"level": "info", "error": "none"}}\nbye'
    assert conclude("job", 0, output, "shop@sha256:0") == state


def test_a_job_that_died_gives_its_last_words_and_may_be_tried_again():
    message = "the job inspect-1 ended with status 137 and no report: MemoryError"
    state = conclude("inspect-1", 137, "Traceback\n  | MemoryError\n  +-----\n")
    assert state == Cause(reason="JobFailed", message=message, transient=True)
