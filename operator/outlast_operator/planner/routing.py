"""Where new runs go: to a new version once its workers are ready, through any canary steps.

Also decides which schedules apply.
"""

from outlast._definitions.schedule import six_fields_warning
from outlast_operator.formatting import span
from outlast_operator.observed import Outcomes, Route
from outlast_operator.planner.analysis import Bad, Undecided, judge
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.status import CanaryProgress, Cause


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
    draft.amend(canary=None)


def _try_canary(draft: Draft, canary: Version, current: str) -> None:
    progress = draft.status.canary
    if progress is None or progress.hash != canary.hash:
        _enter_canary_step(draft, canary, 0, None)
        return
    steps = draft.spec.rollout.steps
    index = min(progress.step, len(steps) - 1)
    step = steps[index]
    decision = canary.stored.decision
    verb = decision.verb if decision and decision.at > progress.step_since else None
    baseline = draft.versions[current].stored.outcomes if current in draft.versions else Outcomes()
    verdict = judge(canary.stored.outcomes, baseline, draft.spec.rollout.analysis)

    if decision and decision.verb == "abort" and decision.at > progress.since:
        _roll_back(draft, Cause(reason="CanaryAborted", message=f"the canary, {canary}, was aborted"))
        return
    if isinstance(verdict, Bad) and verb is None:
        message = f"the canary, {canary}, was rolled back: {verdict.why}"
        _roll_back(draft, Cause(reason="CanaryFailed", message=message))
        return

    if canary.status.roll is not None:
        waits_for = "its new source"
    elif verb is not None:
        waits_for = None
    elif step.manual:
        waits_for = "`outlast versions promote`"
    elif draft.now - progress.step_since < step.pause:
        waits_for = f"a pause of {span(step.pause)}"
    else:
        waits_for = verdict.needs if isinstance(verdict, Undecided) else None

    if waits_for is not None:
        draft.route = Route(current, canary.hash, step.weight)
        draft.amend(canary=progress.model_copy(update={"step": index, "weight": step.weight}))
        draft.progress = f"{_canary_progress(draft, canary, index)}, and waits for {waits_for}"
    elif verb == "promote_fully" or index + 1 == len(steps):
        _settle(draft, canary.hash)
    else:
        _enter_canary_step(draft, canary, index + 1, progress)


def _enter_canary_step(draft: Draft, canary: Version, index: int, before: CanaryProgress | None) -> None:
    weight = draft.spec.rollout.steps[index].weight
    since = before.since if before else draft.now
    draft.route = Route(draft.route.current, canary.hash, weight)
    draft.amend(
        canary=CanaryProgress(hash=canary.hash, step=index, weight=weight, since=since, step_since=draft.now)
    )
    draft.progress = _canary_progress(draft, canary, index)
    draft.announce("CanaryStep", draft.progress)


def _canary_progress(draft: Draft, canary: Version, index: int) -> str:
    steps = draft.spec.rollout.steps
    return f"{canary} takes {steps[index].weight}% of new runs (step {index + 1} of {len(steps)})"


def _roll_back(draft: Draft, cause: Cause) -> None:
    draft.give_up(cause)
    _settle(draft, draft.route.current)


def _schedule(draft: Draft) -> None:
    """The spec's schedules apply at once, and the code's once that code is the current version.

    If both have a schedule of the same name, the spec's wins.
    """
    version, target = draft.target, draft.status.target
    if version and target and version.hash == draft.route.current and version.status.roll is None:
        draft.amend(declared_schedules=target.schedules)
    if draft.route.current is not None:
        named = {each.name: each for each in (*draft.status.declared_schedules, *draft.spec.schedules)}
        draft.schedules = tuple(named[name] for name in sorted(named))
    for schedule in draft.spec.schedules:
        is_new = schedule in draft.schedules and schedule not in draft.stored.schedules
        if is_new and (message := six_fields_warning(schedule, draft.now)):
            draft.announce("SixFieldCron", message, warning=True)
