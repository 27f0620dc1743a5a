"""The state that a set's rules edit, for one call of `plan_set`."""

from datetime import datetime

from outlast_operator import actions as a
from outlast_operator.jobs import Job
from outlast_operator.planner.draft import amended
from outlast_operator.sets.actions import SetAction
from outlast_operator.sets.observed import SetDesired, SetObserved
from outlast_operator.status import Cause


class SetDraft:
    def __init__(self, desired: SetDesired, observed: SetObserved, now: datetime) -> None:
        self.desired = desired
        self.platform = observed.platform
        self.failures = observed.failures
        self.now = now
        self.status = observed.platform.status
        self.members = {
            name: view
            for name, view in observed.platform.workflows.items()
            if view.spec.source.workflow_set == desired.name
        }
        self.jobs: dict[str, Job] = {}
        self.effects: list[SetAction] = []
        self.announcements: list[a.Announce] = []
        self.troubles: list[Cause] = []
        """What stalls the set, apart from a setback and its members' own troubles."""
        self.progress: tuple[str, str] | None = None
        """The reason and the message of what the deploy waits for."""

    def amend(self, **fields: object) -> None:
        self.status = amended(self.status, **fields)

    def announce(self, reason: str, message: str, *, warning: bool = False) -> None:
        self.announcements.append(a.Announce(reason, message, warning))
