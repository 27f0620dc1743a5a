"""Runs the analyses on a workflow, and combines its hash, schemas and findings in an `Inspection`."""

import ast
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from pydantic import PydanticUserError

from outlast._code.check.findings import findings_in, is_exempt, under
from outlast._code.check.settings import settings_for
from outlast._code.check.trace import Trace
from outlast._code.contents import covered_by, environment_of
from outlast._code.failure import LoadError, shown_path, target_error
from outlast._code.first_hash.recognition import hash_as_released
from outlast._code.hashing.walk import Reach, reach_of
from outlast._code.inspection import Finding, Inspection, JsonSchema, LoadFailure
from outlast._code.loading import loaded_from
from outlast._code.names import Names
from outlast._code.signals import Signals, signals_of
from outlast._code.source_digest import source_digest
from outlast._code.units import AnyActivity, AnyWorkflow, file_of, outline_of, project_for
from outlast._definitions.schedule import six_fields_warning
from outlast._model.release import installed_release
from outlast._values.codec import CodecError, codec_for
from outlast._workflow.decorators import Activity

_signals: WeakKeyDictionary[AnyWorkflow, Signals | None] = WeakKeyDictionary()
_released_hashes: WeakKeyDictionary[AnyWorkflow, str | None] = WeakKeyDictionary()
_source_digests: WeakKeyDictionary[AnyWorkflow, str] = WeakKeyDictionary()
_hashes: WeakKeyDictionary[AnyWorkflow, str] = WeakKeyDictionary()


@dataclass(frozen=True)
class Inspected:
    inspection: Inspection
    workflows: dict[str, AnyWorkflow]
    """By name: the workflow itself and every workflow that it reaches by reference."""
    environment: dict[str, bytes] = field(default_factory=dict, repr=False)
    """An unkeyed digest of each value that it reads from outside its source. Never store or show one."""
    activities: tuple[AnyActivity, ...] = ()


def content_hash(workflow: AnyWorkflow) -> str:
    """The hash alone, without the check. It is computed once for each workflow object."""
    if workflow not in _hashes:
        _hashes[workflow] = reach_of(workflow, _names_for(workflow)).hash
    return _hashes[workflow]


def released_hash(workflow: AnyWorkflow) -> str | None:
    """The hash that release 0.1.0 gives the workflow. None if that release could not have served it.

    It is slow. It also imports more than today's hash does, so inspect a project's other workflows first.
    """
    if workflow not in _released_hashes:
        content_hash(workflow)
        try:
            _released_hashes[workflow] = hash_as_released(workflow, _names_for(workflow).project)
        except Exception:  # It imports and reads more of the project, and any of that may fail.
            _released_hashes[workflow] = None
    return _released_hashes[workflow]


def digest_of_source(workflow: AnyWorkflow) -> str:
    """While this stays the same, so does the source that `released_hash` reads. It is much quicker."""
    if workflow not in _source_digests:
        _source_digests[workflow] = source_digest(_names_for(workflow).project)
    return _source_digests[workflow]


def inspect_workflow(workflow: AnyWorkflow) -> Inspected:
    """Raises `LoadError` if the workflow could not run at all. Determinism errors are only findings."""
    names = _names_for(workflow)
    reach = reach_of(workflow, names)
    entrypoint, target = loaded_from(workflow)
    folders = [file.parent for file in (target, file_of(workflow.fn)) if file]
    settings = settings_for([*folders, Path.cwd()])
    workflows = _by_name(reach)
    if fault := _type_fault(workflow):
        message = f"{fault.file}:{fault.line}: {fault.message}"
        raise LoadError(LoadFailure(kind="import", message=message, file=fault.file, line=fault.line))
    faults = filter(None, [*map(_type_fault, reach.workflows[1:]), *map(_type_fault, reach.activities)])
    signals = signals_of(reach.workflows, names)
    findings = [
        *findings_in(Trace(names).walk(workflow), reach, names, settings),
        *faults,
        *_schedule_faults(workflow, names),
    ]
    inspection = Inspection(
        workflow=workflow.name,
        # Captured values may change once runs have begun; a workflow object keeps its first hash.
        hash=_hashes.setdefault(workflow, reach.hash),
        entrypoint=entrypoint,
        input_schema=workflow.input.schema() if workflow.takes_input else None,
        input_required=workflow.input_required,
        output_schema=workflow.output.schema(),
        signals={name: _schema_of(declared) for name, declared in signals.types.items()},
        signal_patterns=signals.patterns,
        channels=signals.channels,
        activities=tuple(sorted({activity.name for activity in reach.activities})),
        children=tuple(sorted(workflows.keys() - {workflow.name})),
        findings=tuple(under(settings, finding) for finding in findings),
        covers=covered_by(reach.units),
        timeout=workflow.timeout,
        max_concurrent_runs=workflow.max_concurrent_runs,
        schedules=workflow.schedules,
        graph=outline_of(workflow),
        release=installed_release(),
    )
    return Inspected(inspection, workflows, environment_of(reach.blind_spots), reach.activities)


def awaited_signals(workflow: AnyWorkflow) -> Signals | None:
    """What an inspection says of signals and channels, or None where the source cannot be read."""
    if workflow not in _signals:
        try:
            names = _names_for(workflow)
            _signals[workflow] = signals_of(reach_of(workflow, names).workflows, names)
        except LoadError:
            _signals[workflow] = None
    return _signals[workflow]


def _names_for(workflow: AnyWorkflow) -> Names:
    return Names(project_for(workflow, loaded_from(workflow)[1]), importing=True)


def _by_name(reach: Reach) -> dict[str, AnyWorkflow]:
    workflows: dict[str, AnyWorkflow] = {}
    for workflow in reach.workflows:
        if (other := workflows.setdefault(workflow.name, workflow)) is not workflow:
            places = " and ".join(":".join(map(str, _place_of(each))) for each in (other, workflow))
            raise target_error(
                f"workflow {reach.workflows[0].name} reaches two workflows named {workflow.name!r} "
                f"({places}): give each its own name with @outlast.workflow(name=...)"
            )
    return workflows


def _type_fault(definition: AnyWorkflow | AnyActivity) -> Finding | None:
    """A warning if the codec refuses one of the annotations, which would fail every call."""
    try:
        if isinstance(definition, Activity):
            definition.signature  # noqa: B018 - building it is the test
        else:
            definition.input.schema(), definition.output.schema()
    except Exception as error:  # Evaluating an annotation runs the user's code.
        file, line = _place_of(definition)
        return Finding(
            severity="warning",
            kind="types",
            file=file,
            line=line,
            message=f"{definition.name} cannot be called: {error}",
            replacement="annotate it with plain data, dataclasses or pydantic models",
            path=(definition.name,),
        )
    return None


def _schedule_faults(workflow: AnyWorkflow, names: Names) -> Iterator[Finding]:
    """Each warning stands where the expression is written, or else at the workflow."""
    for schedule in workflow.schedules:
        if (message := six_fields_warning(schedule, datetime.now(UTC))) is None:
            continue
        file, line = _place_of(workflow)
        modules = sorted(names.project.loaded(), key=lambda module: module.file != file_of(workflow.fn))
        nodes = [(module, node) for module in modules for node in ast.walk(module.source.tree)]
        written = (
            each for each in nodes if isinstance(each[1], ast.Constant) and each[1].value == schedule.cron
        )
        decorators = (
            (module, node)
            for module, node in nodes
            if isinstance(node, ast.Call) and node.lineno == line and module.file == file_of(workflow.fn)
        )
        module, node = next(written, None) or next(decorators, (None, None))
        if module and module.file and isinstance(node, ast.expr):
            if is_exempt(module.source, node, "schedule"):
                continue
            file, line = shown_path(module.file), node.lineno
        yield Finding(
            severity="warning",
            kind="schedule",
            file=file,
            line=line,
            message=message,
            replacement="five fields (minute, hour, day, month, day of week), unless you mean seconds",
            path=(workflow.name,),
        )


def _schema_of(declared: Any) -> JsonSchema:
    try:
        return codec_for(declared).schema()
    except (CodecError, PydanticUserError, SyntaxError):  # Text in a type is compiled as a forward reference.
        return {}  # Accept any payload: `outlast.signal` raises the same error in the run.


def _place_of(definition: AnyWorkflow | AnyActivity) -> tuple[str, int]:
    code = getattr(inspect.unwrap(definition.fn), "__code__", None)
    return (shown_path(Path(code.co_filename)), code.co_firstlineno) if code else (definition.name, 1)
