"""Runs the algorithm on the modules that release 0.1.0 would have had loaded."""

from typing import Any

from outlast._code.first_hash.reach import reach_of
from outlast._code.first_hash.writers import writers_of
from outlast._code.names import Names
from outlast._code.project import Module, Project
from outlast._code.units import AnyWorkflow


class _AsReleased(Project):
    """Hides the modules that today's hash got from a module's `__getattr__`, as that release did not."""

    def __init__(self, project: Project) -> None:
        vars(self).update(vars(project))
        self.hidden = set(project.imported_lazily)

    def loaded(self) -> list[Module]:
        return [module for module in super().loaded() if module.name not in self.hidden]


class _Names(Names):
    project: _AsReleased

    def _load(self, name: str) -> dict[str, Any] | None:
        self.project.hidden.discard(name)
        return super()._load(name)


def hash_as_released(workflow: AnyWorkflow, project: Project) -> str:
    return reach_of(workflow, _Names(_AsReleased(project), importing=True), writers_of(project)).hash
