"""The interface between the reconciler and a platform that runs workers: Kubernetes, or local mode."""

from typing import Protocol

from outlast_operator.actions import PlatformAction
from outlast_operator.observed import Desired, Platform


class Applier(Protocol):
    """Calls for one workflow never overlap."""

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        """The desired and the actual state, or None if there is no such workflow.

        The planner keeps its state in status, so this must reflect every earlier `apply`.
        """

    async def apply(self, workflow: str, action: PlatformAction) -> None:
        """Raising abandons the rest of the plan, and the workflow is planned again shortly."""
