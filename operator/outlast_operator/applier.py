"""The interface between the reconciler and a platform that runs workers: Kubernetes, or local mode."""

from typing import Protocol

from outlast._model.errors import OutlastError
from outlast_operator.actions import PlatformAction
from outlast_operator.observed import Desired, Platform
from outlast_operator.sets.actions import SetAction
from outlast_operator.sets.observed import SetDesired, SetPlatform
from outlast_operator.status import Cause


class ActionRefusedError(OutlastError):
    """The platform rejected a pod or its settings. The rollout that asked for it fails with `cause`."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause.message)
        self.cause = cause


class PlatformUnavailableError(OutlastError):
    """The platform takes no request just now. That says nothing about the action, and ends the pass."""


class Applier(Protocol):
    """Calls for one workflow never overlap."""

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        """The desired and the actual state, or None if there is no such workflow.

        The planner keeps its state in status, so this must reflect every earlier `apply`.
        """

    async def apply(self, workflow: str, action: PlatformAction) -> None:
        """If this raises, the workflow is planned again at once, and goes on without the action for now."""


class SetApplier(Protocol):
    """Calls for one set never overlap."""

    async def observe(self, name: str) -> tuple[SetDesired, SetPlatform]:
        """As `Applier.observe`. A set that does not exist may still have pools."""

    async def apply(self, name: str, action: SetAction) -> None:
        """A member that it writes must be queued for a pass of its own."""

    def forget(self, name: str) -> None:
        """Called once nothing is left of the set."""
