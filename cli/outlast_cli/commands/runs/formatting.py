"""Formats runs for the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from outlast_cli.display import clipped, one_line, print_table, relative
from outlast_operator.formatting import short

if TYPE_CHECKING:
    from outlast._model.records import KeptSignal, Run, Wait

CHILDREN_COUNTED = 200
_DETAIL_SHOWN = 300
_WAITS_SHOWN = 3
_CHILDREN_SHOWN = 3


def status_detail(run: "Run") -> str:
    """What the run waits for, or why it ended without a result."""
    if run.erased_at:
        return "erased"
    if run.error:
        return f"{run.error.type}: {run.error.message}".removesuffix(": ")
    if run.ended:
        return ""
    if run.blocked:
        return run.blocked.message
    notes = []
    if run.status == "paused" and run.cursor:
        notes.append(f"at {run.cursor}")
    elif run.retry:
        cause = f" with {run.retry.error.type}" if run.retry.error else ""
        notes.append(f"{run.retry.activity}: attempt {run.retry.attempts} failed{cause}")
    elif run.waiting_on:
        waits = [_awaited(wait) for wait in run.waiting_on[:_WAITS_SHOWN]]
        notes.append(", ".join([*waits, "…"] if len(run.waiting_on) > _WAITS_SHOWN else waits))
    if run.cancel_requested:
        notes.append("cancel requested")
    if run.no_worker:
        notes.append("no worker has loaded its version")
    if run.warnings:
        notes.append(_count(len(run.warnings), "warning"))
    return "; ".join(notes)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _awaited(wait: "Wait") -> str:
    if wait.kind == "request":
        return f"request {wait.name} to {wait.run}"
    return wait.kind if wait.name in ("", wait.kind) else f"{wait.kind} {wait.name}"


def print_runs(runs: Sequence["Run"]) -> None:
    print_table(
        ["ID", "WORKFLOW", "VERSION", "STATUS", "CREATED", "ENDED", "DETAIL"],
        (
            [
                run.id,
                run.workflow,
                short(run.version),
                run.status,
                relative(run.created_at),
                relative(run.ended_at),
                clipped(status_detail(run), _DETAIL_SHOWN),
            ]
            for run in runs
        ),
    )


def print_run(run: "Run", children: Sequence["Run"] = ()) -> None:
    print_table(None, ([label, text] for label, text in _facts(run, children) if text))


def print_unread_signals(signals: Iterable["KeptSignal"]) -> None:
    print_table(
        ["RECEIVED", "SIGNAL", "PAYLOAD", "WHY"],
        ([relative(one.received_at), one.name, one_line(one.payload), one.message] for one in signals),
    )


def _children_facts(children: Sequence["Run"]) -> Iterator[tuple[str, str]]:
    counts = ", ".join(
        f"{count} {status}" for status, count in Counter(one.status for one in children).items()
    )
    yield "Children", counts + (f" of the newest {CHILDREN_COUNTED}" * (len(children) == CHILDREN_COUNTED))
    troubled = [one for one in children if one.status in ("failed", "blocked", "retrying")]
    for child in troubled[:_CHILDREN_SHOWN]:
        yield "", f"{child.id} is {child.status}: {clipped(status_detail(child), _DETAIL_SHOWN)}"


def _facts(run: "Run", children: Sequence["Run"]) -> Iterator[tuple[str, str | None]]:
    from outlast._model.tracebacks import raised_at, traceback_text

    failure = run.error or (run.retry.error if run.retry else None)
    yield from (("ID", run.id), ("Workflow", run.workflow), ("Version", run.version), ("Status", run.status))
    yield "Error" if run.error else "Detail", status_detail(run)
    yield "Raised at", raised_at(failure) if failure else None
    yield from _children_facts(children)
    for warning in run.warnings:
        yield "Warning", warning.message
    for group in run.unread_signals:
        yield "Unread", f"{_count(group.count, 'signal')} {group.name!r}: {group.message}"
    yield from (("Parent", run.parent), ("Started by", run.started_by), ("Moved from", run.moved_from))
    moments = {
        "Created": run.created_at,
        "Wakes": run.wake_at,
        "Deadline": run.deadline,
        "Ended": run.ended_at,
    }
    for label, moment in moments.items():
        if moment is not None:
            yield label, f"{moment.astimezone():%Y-%m-%d %H:%M:%S %Z} ({relative(moment)})"
    yield "Journal", f"{run.events} events in generation {run.generation}"
    for label, payload, empty in (
        ("Metadata", run.metadata, "{}"),
        ("Input", run.input, "null"),
        ("State", run.state, "null"),
        ("Result", run.result, "" if run.status == "completed" else "null"),
    ):
        if (text := one_line(payload)) != empty:
            yield label, text
    if failure and (failure.traceback or failure.cause or not run.error):
        for number, line in enumerate(traceback_text(failure).splitlines()):
            yield "" if number else "Traceback", line
