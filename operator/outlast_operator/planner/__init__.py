"""Every rule of a rollout, as one pure function.

The rules fill in a `Draft`: the state that one workflow should be in now. `changes.py` turns the
difference between that and the observation into actions, so a settled workflow gets none.

    target     which hash the spec asks for
    roll       which source each version's workers run
    routing    where new runs go; `analysis` judges a canary
    drain      what happens to the versions that take no new runs
    scaling    how many workers each version has
    report     what status says
"""

from datetime import datetime

from outlast_operator.actions import Action
from outlast_operator.observed import Desired, Observed, Outage
from outlast_operator.planner import changes, drain, outage, report, roll, routing, scaling, target
from outlast_operator.planner.draft import Draft

__all__ = ["plan"]


def plan(desired: Desired, observed: Observed, now: datetime) -> list[Action]:
    """The next actions for one workflow. Plan again once they are carried out."""
    if isinstance(observed.store, Outage):
        return outage.plan(desired, observed.platform, observed.store, now)
    draft = Draft(desired, observed.platform, observed.store, now)
    target.resolve(draft)
    for version in draft.versions.values():
        roll.advance(draft, version)
    routing.decide(draft)
    for version in draft.versions.values():
        drain.advance(draft, version)
        scaling.size(draft, version)
    drain.prune(draft)
    report.describe(draft)
    return changes.between(draft)
