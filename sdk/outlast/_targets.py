"""Loads the workflows that a TARGET names, from a Python module or a graph file."""

from types import ModuleType
from typing import Any

from outlast._code.failure import import_error, target_error
from outlast._code.loading import enter_project, import_module, note_loaded_from
from outlast._code.packages import modules_with_workflows
from outlast._code.target import Location, locate, split_target
from outlast._workflow.decorators import Activity, Workflow


def load_target(target: str, *, whole: bool = False) -> list[Workflow[Any, Any]]:
    """The workflow that TARGET names or, with no `:function`, all that its module defines or imports.

    A package's modules are searched too if `whole`, or if its `__init__.py` does not have what is asked for.

    Raises `LoadError`. One project is loaded at a time: loading from another root, or after an
    edit, imports afresh, so inspect what one call gives before making the next.
    """
    location = locate(target)
    where, _ = split_target(target)
    enter_project(location)
    if location.is_graph:
        return [_graph(where, location)]
    module = _imported(where, location)
    found = _workflows_in(module)
    if (whole and not location.function) or not _has_what_is_asked(module, location.function, found):
        for each in modules_with_workflows(location):
            inner = _workflows_in(_imported(".".join(each.parts), each))
            found |= {workflow: workflow.name for workflow in inner if workflow not in found}
    if location.function:
        found = {_named(where, module, location.function, found): location.function}
    if not found:
        raise target_error(f"{where} has no workflow: put @outlast.workflow on an async function in it")
    _refuse_shared_names(where, found)
    for workflow, name in found.items():
        workflow.adopt_context()  # The import may have set more since the decorator ran.
        note_loaded_from(workflow, f"{where}:{name}", location.file)
    return list(found)


def _imported(where: str, location: Location) -> ModuleType:
    try:
        return import_module(location)
    except (Exception, SystemExit) as error:
        raise import_error(where, error, location.root) from error


def _workflows_in(module: ModuleType) -> dict[Workflow[Any, Any], str]:
    """Each with the first of its names in the module."""
    names = {value: name for name, value in reversed(vars(module).items()) if isinstance(value, Workflow)}
    return dict(reversed(names.items()))


def _has_what_is_asked(
    module: ModuleType, function: str | None, found: dict[Workflow[Any, Any], str]
) -> bool:
    if function is None:
        return bool(found)
    return isinstance(_attribute(module, function), Workflow) or any(each.name == function for each in found)


def _attribute(module: ModuleType, function: str) -> object:
    value: object = module
    for part in function.split("."):
        value = getattr(value, part, None)
    return value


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
    value = _attribute(module, function)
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
    seen: dict[str, Workflow[Any, Any]] = {}
    for workflow in found:
        if (first := seen.setdefault(workflow.name, workflow)) is not workflow:
            both = [found[first], found[workflow]]
            if both[0] == both[1]:
                both = [
                    f"one in {getattr(each.fn, 'func', each.fn).__module__}" for each in (first, workflow)
                ]
            raise target_error(
                f"{where} has two workflows named {workflow.name!r}, {both[0]} and {both[1]}: "
                "give one another name with @outlast.workflow(name=...)"
            )
