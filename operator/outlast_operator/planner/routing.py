"""Where new runs go: to a new version once its workers are ready, through any canary steps.

Also decides which schedules apply.
"""

from outlast._definitions.schedule import six_fields_warning
from outlast_operator.actions import Action, KeepSource, SetRoute
from outlast_operator.observed import Route
from outlast_operator.planner import steps
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.status import CanaryProgress, Cause, Outcomes


def decide(draft: Draft) -> None:
    if draft.desired.deleting:
        draft.route = Route()
        draft.schedules = ()
        draft.amend(canary=None)
        return
    if draft.desired.invalid:
        return
    # While a new source is inspected, it may yet turn out to be the canary's own hash.
    if draft.target is not None or draft.status.setback is not None:
        _route(draft)
    _schedule(draft)


def _route(draft: Draft) -> None:
    target, current = draft.target, draft.route.current
    starting = target is not None and target.status.roll is not None and not draft.routes_to(target)
    if target is None or target.hash == current or starting:
        _settle(draft, current)
    elif current is not None and draft.spec.rollout.steps:
        _try_canary(draft, target, current)
    elif target.status.roll is None:
        _settle(draft, target.hash)


def _settle(draft: Draft, current: str | None) -> None:
    draft.route = Route(current)
    if draft.status.staged_roll is None:
        draft.amend(canary=None)


def _try_canary(draft: Draft, canary: Version, current: str) -> None:
    baseline = draft.versions[current].stored.outcomes if current in draft.versions else Outcomes()
    match steps.advance(draft, canary, canary.stored.outcomes, baseline):
        case CanaryProgress() as progress:
            draft.route = Route(current, canary.hash, progress.weight)
        case Cause() as cause:
            draft.give_up(cause)
            _settle(draft, current)
        case steps.Passed():
            _settle(draft, canary.hash)


def postpone_if_failing(draft: Draft) -> None:
    """Leaves the route as it is while it cannot be written, or the source of a version on it cannot be."""
    if draft.route == draft.stored.route:
        return
    needed: list[Action] = [
        KeepSource(version.hash, version.source)
        for version in draft.versions.values()
        if draft.routes_to(version) and version.source and version.stored.source_digest is None
    ]
    if held := [action for action in (*needed, SetRoute(draft.route)) if draft.is_held(action)]:
        draft.postponed += held
        draft.route = draft.stored.route


def _schedule(draft: Draft) -> None:
    """The spec's schedules apply at once, and the code's once that code is the current version.

    If both have a schedule of the same name, the spec's wins.
    """
    version, target = draft.target, draft.status.target
    is_rolling = draft.status.staged_roll or (version and version.status.roll)
    if version and target and version.hash == draft.route.current and not is_rolling:
        draft.amend(declared_schedules=target.schedules)
    if draft.route.current is not None:
        named = {each.name: each for each in (*draft.status.declared_schedules, *draft.spec.schedules)}
        draft.schedules = tuple(named[name] for name in sorted(named))
    for schedule in draft.spec.schedules:
        is_new = schedule in draft.schedules and schedule not in draft.stored.schedules
        if is_new and (message := six_fields_warning(schedule, draft.now)):
            draft.announce("SixFieldCron", message, warning=True)
