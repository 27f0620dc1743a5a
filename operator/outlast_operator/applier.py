"""What the reconciler asks of a place that runs workers: a cluster, or this machine."""

from typing import Protocol

from outlast_operator.actions import PlatformAction
from outlast_operator.observed import Platform, Wanted


class Applier(Protocol):
    """Calls for one workflow never overlap."""

    async def observe(self, workflow: str) -> tuple[Wanted, Platform] | None:
        """None if there is no such workflow. Status is the planner's memory: show your own last writes."""

    async def apply(self, workflow: str, action: PlatformAction) -> None:
        """Raising abandons the rest of the plan, and the workflow is planned again shortly."""
