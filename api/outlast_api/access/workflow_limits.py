"""Keeps a token that is limited to named workflows away from all others.

A run belongs to the workflow that its version is deployed as. So a child that is started by reference belongs
to its parent's workflow, whatever its own function is called.
"""

from collections.abc import Collection
from enum import Enum, auto

from outlast._model.refusals import ForbiddenError
from outlast_store import Store, validation
from outlast_store.runs.read import run_not_found


class Guard(Enum):
    """What a route does with a limited token."""

    RUN = auto()
    """The run in the path must belong to one of the token's workflows."""
    WORKFLOW = auto()
    """The workflow in the path must be one of them."""
    HANDLER = auto()
    """The handler applies `request.workflows` itself."""
    CLOSED = auto()
    """The token is refused."""


def guard_for(path: str, handler_limits: bool) -> Guard:
    """A route that names neither a run nor a workflow is closed, unless its handler applies the limit."""
    if handler_limits:
        return Guard.HANDLER
    if path.startswith("/runs/{id:"):
        return Guard.RUN
    return Guard.WORKFLOW if path.startswith("/workflows/{name:") else Guard.CLOSED


async def enforce(guard: Guard, workflows: Collection[str], path: dict[str, str], store: Store) -> None:
    """The refusal is the same whether or not the run or the workflow exists."""
    if guard is Guard.RUN and await store.runs.owner(path["id"]) not in workflows:
        raise run_not_found(path["id"])
    if guard is Guard.WORKFLOW:
        validation.workflow_within(path["name"], workflows)
    if guard is Guard.CLOSED:
        raise ForbiddenError("this route covers all workflows, and the token is limited to some")
