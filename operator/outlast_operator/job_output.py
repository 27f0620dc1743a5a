"""Reads what a finished job printed. User code ran in it, so the output is untrusted and may be anything."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from outlast._code.inspection import Inspection, Inspections, NotInspected
from outlast._engine.replay_check import ReplayReport, ReplayReports
from outlast_operator.formatting import counted
from outlast_operator.jobs import Inspected, InspectedSet, JobState, Replayed, ReplayedSet
from outlast_operator.status import Cause

_MESSAGE_LENGTH = 900
"""A Kubernetes Event holds 1,024 characters."""

_Report = TypeVar("_Report", bound=BaseModel)


def conclude(key: str, exit_code: int, output: str, pinned_image: str | None = None) -> JobState:
    """The state of the finished job `key`. `output` may mix both streams, as a pod's log does."""
    if (inspection := last_report(Inspection, output)) is not None:
        return from_inspection(inspection, pinned_image)
    if (inspections := last_report(Inspections, output)) is not None and inspections.workflows:
        return from_inspections(inspections, pinned_image)
    if (reports := last_report(ReplayReports, output)) is not None:
        return ReplayedSet({name: _from_replay(each) for name, each in reports.by_workflow.items()})
    if (refusal := last_report(NotInspected, output)) is not None:
        return _cause("LoadFailed", refusal.error.message)
    if (report := last_report(ReplayReport, output)) is not None:
        return _from_replay(report)
    message = f"the job {key} ended with status {exit_code} and no report: {last_line(output)}"
    return _cause("JobFailed", message, transient=True)


def from_inspection(inspection: Inspection, pinned_image: str | None = None) -> Inspected | Cause:
    if inspection.errors:
        findings = (f"{e.file}:{e.line}: {e.message} (instead: {e.replacement})" for e in inspection.errors)
        return _cause("NotDeterministic", "; ".join(findings))
    return Inspected(
        inspection.hash, pinned_image, inspection.schedules, inspection.release, inspection.released_hash
    )


def from_inspections(inspections: Inspections, pinned_image: str | None = None) -> InspectedSet | Cause:
    if not (release := inspections.workflows[0].release):
        message = "the image holds release 0.1.0 of Outlast, whose workers cannot be shared; use a later one"
        return _cause("ImageTooOld", message)
    found = {each.workflow: from_inspection(each, pinned_image) for each in inspections.workflows}
    return InspectedSet(found, pinned_image, release)


def last_report(model: type[_Report], output: str) -> _Report | None:
    """The last line that parses as `model`. Libraries may log after the report, even in JSON."""
    for line in reversed(output.split("\n")):
        if line.startswith("{"):
            try:
                return model.model_validate_json(line)
            except ValidationError:
                continue
    return None


def last_line(output: str) -> str:
    """The last line with a letter or digit. A task group's traceback ends in a line of dashes."""
    lines = [line for line in output.splitlines() if any(map(str.isalnum, line))]
    return lines[-1].strip(" |")[:_MESSAGE_LENGTH] if lines else "it printed nothing"


def _from_replay(report: ReplayReport) -> Replayed | Cause:
    if not report.misfits:
        return Replayed()
    share = f"{len(report.misfits)} of {counted(report.replayed, 'sampled run')}"
    return _cause("ReplayDrift", f"the new source does not replay {share}; {report.misfits[0]}")


def _cause(reason: str, message: str, *, transient: bool = False) -> Cause:
    cut = message if len(message) <= _MESSAGE_LENGTH else message[: _MESSAGE_LENGTH - 1] + "…"
    return Cause(reason=reason, message=cut, transient=transient)
