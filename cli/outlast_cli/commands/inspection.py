"""`outlast inspect` and `outlast check`."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from outlast_cli.display import printable
from outlast_cli.exit_codes import ExitCode
from outlast_cli.options import AsJson
from outlast_operator.formatting import counted

if TYPE_CHECKING:
    from outlast._code.inspection import Finding, Inspection

Target = Annotated[
    str,
    typer.Argument(metavar="TARGET", help="A file or a module, with an optional :function, or a graph file."),
]
_STDOUT, _STDERR = 1, 2


def inspect(
    target: Target,
    every: Annotated[bool, typer.Option("--all", help="Inspect every workflow in TARGET.")] = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="List what the hash covers, and by which path.")
    ] = False,
    released: Annotated[
        bool,
        typer.Option(
            "--released-hash", envvar="OUTLAST_RELEASED_HASH", help="Add the hash that release 0.1.0 gives."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show a workflow's content hash, schemas and determinism findings."""
    from outlast._code.inspection import Inspections

    inspections = inspected(target, as_json=as_json, only_one=not every, released=released)
    if not explain:
        inspections = tuple(each.model_copy(update={"covers": ()}) for each in inspections)
    if as_json:
        document = Inspections(workflows=inspections) if every else inspections[0]
        _print_json(document.model_dump(mode="json"))
    else:
        typer.echo("\n\n".join(map(_described, inspections)))
    if any(inspection.errors for inspection in inspections):
        raise typer.Exit(ExitCode.FAILED)


def check(target: Target, as_json: AsJson = False) -> None:
    """Find what would keep the workflows in TARGET from replaying alike."""
    inspections = inspected(target, as_json=as_json, only_one=False)
    places: dict[tuple[str, int, str], Finding] = {}
    for inspection in inspections:
        for finding in inspection.findings:
            places.setdefault((finding.file, finding.line, finding.message), finding)
    findings = [places[place] for place in sorted(places)]
    errors = sum(finding.severity == "error" for finding in findings)
    if as_json:
        names = [inspection.workflow for inspection in inspections]
        _print_json({"workflows": names, "findings": [each.model_dump(mode="json") for each in findings]})
    else:
        for finding in findings:
            typer.echo(str(finding))
        counts = f"{counted(errors, 'error')}, {counted(len(findings) - errors, 'warning')}"
        typer.echo(
            f"Checked {counted(len(inspections), 'workflow')}: {counts if findings else 'no findings'}."
        )
    if errors:
        raise typer.Exit(ExitCode.FAILED)


def inspected(
    target: str, *, as_json: bool, only_one: bool, released: bool = False
) -> "tuple[Inspection, ...]":
    from outlast._code import LoadError, inspect_workflow, released_hash
    from outlast._code.failure import target_error
    from outlast._code.inspection import NotInspected
    from outlast._targets import load_target

    try:
        with output_to_stderr():
            workflows = load_target(target, whole=not only_one)
            if only_one and workflows[1:]:
                names = ", ".join(workflow.name for workflow in workflows)
                raise target_error(
                    f"{target} has several workflows ({names}): "
                    f"name one, as in {target}:{workflows[0].name}, or pass --all"
                )
            found = {workflow: inspect_workflow(workflow).inspection for workflow in workflows}
            return tuple(
                each.model_copy(update={"released_hash": released_hash(workflow)}) if released else each
                for workflow, each in found.items()
            )
    except LoadError as error:
        if as_json:
            _print_json(NotInspected(error=error.failure).model_dump(mode="json"))
        else:
            typer.echo(f"{error.failure.traceback or ''}error: {error}", err=True)
        raise typer.Exit(ExitCode.NOT_LOADED) from None


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keeps what the user's modules print, by any means, out of the command's own output."""
    sys.stdout.flush()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for stream in filter(None, (sys.__stdout__, sys.stderr)):
            stream.flush()
        os.dup2(saved, _STDOUT)
        os.close(saved)
        atexit.register(os.dup2, _STDERR, _STDOUT)  # Runs before the user modules' exit handlers.


def _print_json(document: object) -> None:
    """On one line, so that it can be picked from a pod's log."""
    import json

    typer.echo(json.dumps(document))


def _described(inspection: "Inspection") -> str:
    rows = {
        "workflow": inspection.workflow,
        "hash": inspection.hash,
        "in 0.1.0": inspection.released_hash,
        "entrypoint": inspection.entrypoint,
        "nodes": ", ".join(node.id for node in inspection.graph.nodes) if inspection.graph else "",
        "activities": ", ".join(inspection.activities),
        "children": ", ".join(inspection.children),
        "signals": ", ".join(inspection.signals),
        "schedules": ", ".join(schedule.name for schedule in inspection.schedules),
    }
    lines = [f"{label:<11} {value}" for label, value in rows.items() if value]
    return "\n".join([*lines, *_covered(inspection), *map(str, inspection.findings)])


def _covered(inspection: "Inspection") -> list[str]:
    rows = [
        (
            each.kind,
            printable(each.name),
            f"{each.file}:{each.line}" if each.file else "",
            " -> ".join(each.path[:-1]),
        )
        for each in inspection.covers
    ]
    widths = [max((len(row[column]) for row in rows), default=0) for column in range(3)]
    lines = [
        f"  {kind:<{widths[0]}}  {name:<{widths[1]}}  {place:<{widths[2]}}  {printable(path)}".rstrip()
        for kind, name, place, path in rows
    ]
    return ["covers", *lines] if lines else []
