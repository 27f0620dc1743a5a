"""Fills in a set's status. It is `Ready` only while each of its Workflows is, on the set's present spec."""

from collections.abc import Sequence

from outlast_operator.formatting import counted, short
from outlast_operator.observed import ActionKey, Outage
from outlast_operator.planner.report import RELEASE_ADVICE, State, conditions_for, joined
from outlast_operator.planner.troubles import stalls
from outlast_operator.sets.actions import WriteMember
from outlast_operator.sets.draft import SetDraft
from outlast_operator.sets.observed import WorkflowView
from outlast_operator.status import Cause, Condition


def describe(draft: SetDraft, failing: Sequence[ActionKey], unknown: Outage | Cause | None) -> None:
    """`unknown` is why the set's runs are unknown, if they are."""
    views, generation = draft.members.values(), draft.desired.generation
    state, reason, message = _state(draft, failing, unknown)
    before = next((each for each in draft.status.conditions if each.status == "True"), None)
    is_warning = state == "Stalled" or reason == "DatabaseUnreachable"
    if is_warning and (before is None or (before.type, before.reason) != (state, reason)):
        draft.announce(reason, message, warning=True)
    draft.amend(
        observed_generation=generation,
        conditions=conditions_for(draft.status.conditions, generation, draft.now, state, reason, message),
        workflows=len(views),
        ready_workflows=sum(
            (each := _condition(view)) is not None and each.type == "Ready" for view in views
        ),
        open_runs=sum(view.status.open_runs for view in views),
    )


def _condition(view: WorkflowView) -> Condition | None:
    """The one that is true, once its status describes its spec."""
    if view.status.observed_generation != view.generation:
        return None
    return next((each for each in view.status.conditions if each.status == "True"), None)


def _is_leaving(view: WorkflowView) -> bool:
    return view.is_deleted or (view.spec.member is not None and view.spec.member.leaving)


def _state(
    draft: SetDraft, failing: Sequence[ActionKey], unknown: Outage | Cause | None
) -> tuple[State, str, str]:
    desired, setback = draft.desired, draft.status.setback
    if isinstance(unknown, Cause):
        return "Stalled", unknown.reason, unknown.message
    if isinstance(unknown, Outage):
        message = f"Postgres cannot be read, so nothing is rolled out, scaled or removed: {unknown.message}"
        advice = f"; {RELEASE_ADVICE} Orphan" if desired.deleting else ""
        return "Reconciling", "DatabaseUnreachable", message + advice

    failed = [
        (draft.failures[key], f"source {short(key.hash)}" if key.hash else key.subject or key.action)
        for key in failing
    ]
    own = [desired.invalid, setback.cause if setback else None, *draft.troubles, draft.platform.trouble]
    causes = [*filter(None, own), *(each.cause.about(subject) for each, subject in failed if stalls(each))]
    waits = [("Retrying", each.cause.about(subject).message) for each, subject in failed if not stalls(each)]
    waits += [draft.progress] if draft.progress else []
    rewritten = {each.name for each in draft.effects if isinstance(each, WriteMember)}
    for name in sorted({*draft.members, *rewritten}):
        view = None if name in rewritten else draft.members[name]
        if view is None or (condition := _condition(view)) is None:
            waits.append(("RollingOut", f"{name} has yet to take up its spec"))
        elif condition.type == "Stalled" or view.status.stranded_versions:
            cause = Cause(reason=condition.reason, message=condition.message).about(name)
            causes.insert(0 if view.status.stranded_versions else len(causes), cause)
        # A workflow that has left the code may drain for months, as an old version does.
        elif condition.type != "Ready" and not (_is_leaving(view) and condition.reason == "Deleting"):
            waits.append((condition.reason, f"{name}: {condition.message}"))

    if desired.deleting:
        open_runs = counted(sum(view.status.open_runs for view in draft.members.values()), "open run")
        message = f"held by {open_runs}; {RELEASE_ADVICE} Cancel or Orphan"
        return "Reconciling", "Deleting", joined([message, *(each.message for each in causes)])
    if causes:
        return "Stalled", causes[0].reason, joined([each.message for each in causes])
    if waits:
        return "Reconciling", waits[0][0], joined([message for _, message in waits])
    leaving = sorted(name for name, view in draft.members.items() if _is_leaving(view))
    message = f"serving {counted(len(draft.members) - len(leaving), 'workflow')}"
    return "Ready", "Serving", message + (f"; draining {', '.join(leaving)}" if leaving else "")
