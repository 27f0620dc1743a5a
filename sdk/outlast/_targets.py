"""Loads the workflows that a TARGET names, from a Python module or a graph file."""

from types import ModuleType
from typing import Any

from outlast._code.failure import import_error, target_error
from outlast._code.loading import enter_project, import_module, note_loaded_from
from outlast._code.target import Location, locate, split_target
from outlast._workflow.decorators import Activity, Workflow


def load_target(target: str) -> list[Workflow[Any, Any]]:
    """The workflow that TARGET names or, with no `:function`, all that its module defines or imports.

    Raises `LoadError`. One project is loaded at a time: loading from another root, or after an
    edit, imports afresh, so inspect what one call gives before making the next.
    """
    location = locate(target)
    where, _ = split_target(target)
    enter_project(location)
    if location.is_graph:
        return [_graph(where, location)]
    try:
        module = import_module(location)
    except (Exception, SystemExit) as error:
        raise import_error(where, error, location.root) from error
    names = {value: name for name, value in reversed(vars(module).items()) if isinstance(value, Workflow)}
    found = dict(reversed(names.items()))
    if location.function:
        found = {_named(where, module, location.function, found): location.function}
    if not found:
        raise target_error(f"{where} has no workflow: put @outlast.workflow on an async function in it")
    _refuse_shared_names(where, found)
    for workflow, name in found.items():
        workflow.adopt_context()  # The import may have set more since the decorator ran.
        note_loaded_from(workflow, f"{where}:{name}", location.file)
    return list(found)


def _graph(where: str, location: Location) -> Workflow[Any, Any]:
    from outlast.graphs import load  # Imported late, so that Python workflows do not load YAML and CEL.

    workflow = load(location.file)
    if location.function not in (None, workflow.name):
        raise target_error(f"{where} is one graph, named {workflow.name}: leave out :{location.function}")
    note_loaded_from(workflow, where, location.file)
    return workflow


def _named(
    where: str, module: ModuleType, function: str, found: dict[Workflow[Any, Any], str]
) -> Workflow[Any, Any]:
    value: object = module
    for part in function.split("."):
        value = getattr(value, part, None)
    if isinstance(value, Workflow):
        return value
    if by_name := [workflow for workflow in found if workflow.name == function]:
        return by_name[0]
    choices = f"its workflows are {', '.join(found.values())}" if found else "it has no workflow"
    if value is None:
        raise target_error(f"{where} has no {function!r}: {choices}")
    if isinstance(value, Activity):
        raise target_error(f"{where}:{function} is an activity, not a workflow: {choices}")
    raise target_error(f"{where}:{function} is not a workflow: it needs @outlast.workflow outermost")


def _refuse_shared_names(where: str, found: dict[Workflow[Any, Any], str]) -> None:
    seen: dict[str, str] = {}
    for workflow, function in found.items():
        if seen.setdefault(workflow.name, function) != function:
            raise target_error(
                f"{where} has two workflows named {workflow.name!r}, {seen[workflow.name]} and {function}: "
                "give one another name with @outlast.workflow(name=...)"
            )
