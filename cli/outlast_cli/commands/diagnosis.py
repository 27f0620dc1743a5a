"""The checks of `outlast doctor`: each problem that the database shows, and how to fix it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from outlast._model.records import VersionView, WorkflowView
from outlast._model.refusals import UnavailableError
from outlast_operator.formatting import counted, short, span
from outlast_store import SchemaError, Store
from outlast_store.health.doctor import DoctorReport, read_doctor_report
from outlast_store.postgres.database import DEADLINE_SECONDS
from outlast_store.postgres.requirements import Setup, encoding_problem, read_setup

_LONG_TRANSACTION = timedelta(minutes=10)
_NAMED_PRIVILEGES = 5
_WHEN_OFF = {
    "fsync": "a crash of its machine can corrupt the database",
    "synchronous_commit": "a crash can lose steps that were reported as committed",
    "autovacuum": "claims get slower with every run",
}

_CURE_OF_AN_OUTAGE = "check that Postgres runs, and that the URL is its own"
_CURES = {
    "too many c": "raise the role's or the server's connection limit, or put PgBouncer in front",
    "authentication failed": "correct the user or the password in the URL or its file",
    "read-only": "name the primary in the URL, or promote this standby",
    "certificate": "correct the host name or sslrootcert in the URL",
}


@dataclass(frozen=True)
class Finding:
    """One problem.

    An `error` stops runs. The fields and each `code` are `--json` output, and never change.
    """

    severity: Literal["error", "warning"]
    code: str
    problem: str
    cure: str


async def examine(url: str, schema: str, late: timedelta) -> list[Finding]:
    """The findings, errors first. Work counts as late only once it is overdue by more than `late`."""
    findings: list[Finding] = []
    try:
        async with Store(url, schema, connections=1) as store:
            setup = await read_setup(store.database)
            findings += _of_setup(setup)
            if setup.can_read:
                findings += await _of_contents(store, late)
    except UnavailableError as error:
        cure = next((cure for sign, cure in _CURES.items() if sign in str(error)), _CURE_OF_AN_OUTAGE)
        findings.append(Finding("error", "database", str(error), cure))
    except SchemaError as error:
        problem, _, cure = str(error).partition("; ")
        findings.append(Finding("error", "schema", problem, cure))
    return sorted(findings, key=lambda finding: finding.severity)


def _of_setup(setup: Setup) -> Iterator[Finding]:
    if wrong_encoding := encoding_problem(setup.encoding):
        problem, _, cure = wrong_encoding.partition("; ")
        yield Finding("error", "encoding", problem, cure)
    if missing := setup.missing_privileges:
        more = f", and {len(missing) - _NAMED_PRIVILEGES} more" if len(missing) > _NAMED_PRIVILEGES else ""
        yield Finding(
            "error",
            "privileges",
            f"role {setup.role} lacks {', '.join(missing[:_NAMED_PRIVILEGES])}{more}",
            "as the schema's owner, give it the grants under Roles in docs/database.md",
        )
    for setting, timeout in setup.timeouts.items():
        if timeout.total_seconds() < DEADLINE_SECONDS:
            yield Finding(
                "warning",
                "statement_timeout",
                f"role {setup.role} has a {setting} of {timeout.total_seconds():g}s, "
                "so large commits, listings and retention can be cut off",
                f"set {setting} to {DEADLINE_SECONDS:g}s or more, or to 0; Outlast has deadlines of its own",
            )


async def _of_contents(store: Store, late: timedelta) -> list[Finding]:
    await store.check()
    workflows = await store.stats.workflows()
    report = await read_doctor_report(store.database)
    return [
        *(finding for workflow in workflows for finding in _of_workflow(workflow, report, late)),
        *_of_services(report, late),
        *_of_postgres(report),
    ]


def _of_workflow(workflow: WorkflowView, report: DoctorReport, late: timedelta) -> Iterator[Finding]:
    if workflow.current is None:
        yield Finding(
            "warning",
            "no_current_version",
            f"{workflow.name} has no current version, so its starts are refused",
            "see why in `kubectl describe workflows.outlast.dev`; "
            "with no operator, start its worker with --promote",
        )
    for version in workflow.versions:
        yield from _of_version(workflow.name, version, report, late)


def _of_version(
    workflow: str, version: VersionView, report: DoctorReport, late: timedelta
) -> Iterator[Finding]:
    name = f"{workflow} version {short(version.hash)}"
    filters = shlex.join(["--workflow", workflow, "--version", short(version.hash)])
    overdue = report.now - (version.runnable_since or report.now)
    due = f"{counted(version.runnable, 'run')} due, the oldest for {_span(overdue)}"
    outdated = [x for x in report.outdated_workers if (x.workflow, x.hash) == (workflow, version.hash)]
    if outdated:
        yield Finding(
            "error",
            "no_worker",
            f"{name} has no worker for {counted(outdated[0].runs, 'run')} begun by a later release",
            "run a worker of that version on the later release; until then those runs wait, unharmed",
        )
    elif overdue > late and not version.replicas:
        yield Finding(
            "error",
            "no_worker",
            f"{name} has no worker, and {due}",
            "check that the operator runs and that the Workflow is applied, "
            "and see why in `kubectl describe workflows.outlast.dev`; "
            "or start `outlast worker` on that version's code; "
            "if the code is lost, `outlast versions move` takes its runs to the current version",
        )
    elif overdue > late:
        yield Finding(
            "error",
            "late",
            f"timers and starts of {name} are late: it has {counted(version.replicas, 'worker')}, and {due}",
            "add workers (scaling.maxReplicas) or raise their --concurrency; "
            "if they are idle, look for an `async def` activity that blocks",
        )
    elif version.open_runs and not version.replicas:
        yield Finding(
            "warning",
            "no_worker",
            f"{name} has no worker for its {counted(version.open_runs, 'open run')}; none is late yet",
            "none if it is parked, as the operator or `outlast dev` will wake it; otherwise start its worker",
        )
    if blocked := version.runs.get("blocked"):
        yield Finding(
            "error",
            "blocked",
            f"{name} has {counted(blocked, 'blocked run')}",
            f"`outlast runs list {filters} --status blocked` says why; "
            "deploy code that fits, then retry them",
        )


def _of_services(report: DoctorReport, late: timedelta) -> Iterator[Finding]:
    for worker in report.lapsed_workers:
        if (overdue := report.now - worker.since) > late:
            yield Finding(
                "error",
                "stale_leases",
                f"the worker with pid {worker.pid} on {worker.host} still holds "
                f"{counted(worker.runs, 'run')}, though its leases lapsed {_span(overdue)} ago",
                "start a worker: a live one frees the leases of dead ones",
            )
    for schedule in report.due_schedules:
        if (overdue := report.now - schedule.since) > late:
            yield Finding(
                "error",
                "late_schedule",
                f"schedule {schedule.name} of {schedule.workflow} should have fired {_span(overdue)} ago",
                "gateways fire schedules: start `outlast api`, or read its log",
            )


def _of_postgres(report: DoctorReport) -> Iterator[Finding]:
    for setting in report.settings_off:
        problem = f"Postgres has {setting} off, so {_WHEN_OFF[setting]}"
        yield Finding("warning", "postgres_setting", problem, f"set {setting} = on")
    if (age := report.longest_transaction) > _LONG_TRANSACTION:
        yield Finding(
            "warning",
            "long_transaction",
            f"a transaction has been open for {_span(age)}, and holds vacuum back",
            "find it in pg_stat_activity by its xact_start, and end it",
        )


def _span(time: timedelta) -> str:
    return span(timedelta(seconds=round(time.total_seconds())))
