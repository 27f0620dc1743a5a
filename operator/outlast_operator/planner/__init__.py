"""Every rule of a rollout, as one pure function.

The rules fill in a `Draft`: the state that one workflow should be in now. `changes.py` turns the
difference between that and the observation into actions, so a settled workflow gets none.

    recovery   what is rebuilt from Postgres
    target     which hash the spec asks for
    staging    whether a new source with the current hash must first prove itself
    roll       which source each version's workers run
    routing    where new runs go; `steps` and `analysis` judge a canary
    drain      what happens to the versions that take no new runs
    scaling    how many workers each version has
    sharing    how those are asked for where a set's workers are shared
    troubles   which runs cannot get a worker, and which actions fail
    report     what status says
"""

from datetime import datetime

from outlast_operator.actions import Action
from outlast_operator.observed import Desired, Observed, Outage
from outlast_operator.planner import (
    changes,
    drain,
    outage,
    recovery,
    report,
    roll,
    routing,
    scaling,
    sharing,
    staging,
    target,
    troubles,
)
from outlast_operator.planner.draft import Draft

__all__ = ["plan"]


def plan(desired: Desired, observed: Observed, now: datetime) -> list[Action]:
    """The next actions for one workflow. Plan again once they are carried out, or as soon as one fails."""
    platform, stored, failures = observed.platform, observed.store, observed.failures
    if isinstance(stored, Outage):
        return outage.plan(desired, platform, stored, failures, now)
    if cause := outage.other_schema(desired, platform, stored):
        return outage.plan(desired, platform, cause, failures, now)
    draft = Draft(desired, sharing.with_shared_workers(platform, stored), stored, failures, now)
    recovery.restore(draft)
    target.resolve(draft)
    staging.advance(draft)
    for version in draft.versions.values():
        roll.advance(draft, version)
    routing.decide(draft)
    routing.postpone_if_failing(draft)
    scaling.note_autoscaler(draft)
    for version in draft.versions.values():
        drain.advance(draft, version)
        scaling.size(draft, version)
        staging.size(draft, version)
    drain.prune(draft)
    effects = sharing.redirect(draft, platform, changes.effects(draft))
    warnings = report.describe(draft, troubles.find(draft, changes.failing(draft, effects)))
    return changes.to_apply(draft, effects, warnings)
