"""Gives each workflow of the code a Workflow, and tells those that have left the code to drain."""

from collections.abc import Collection
from difflib import get_close_matches

from outlast._code.target import split_target
from outlast_operator.formatting import slug
from outlast_operator.membership import Membership, Results
from outlast_operator.planner.draft import amended
from outlast_operator.sets.actions import WriteMember
from outlast_operator.sets.documents import MemberSpec, Policy, SetTarget, spec_from
from outlast_operator.sets.draft import SetDraft
from outlast_operator.sets.observed import WorkflowView
from outlast_operator.spec import Source
from outlast_operator.status import Cause


def advance(draft: SetDraft, stored: Collection[str]) -> None:
    """`stored` are the members that Postgres knows of. Any without a Workflow gets one, whatever the code."""
    desired, target = draft.desired, draft.status.target
    if not desired.exists:
        return
    names = {*draft.members, *(name for name in stored if name not in draft.platform.workflows)}
    if desired.deleting:
        wanted = {
            name: _deleted(draft, name)
            for name in names
            if name in draft.members or not _orphans(draft, name)
        }
    elif (
        target
        and target.replayed_under
        and not desired.invalid
        and _has_only_known_names(draft, target, names)
    ):
        wanted = _deployed(draft, target, names)
    else:
        wanted = {name: _as_it_is(draft, name) for name in names}
    for name, spec in sorted(wanted.items()):
        view = draft.platform.workflows.get(name)
        if view is None or (_may_write(draft, view, spec) and not view.spec.means_the_same(spec)):
            draft.effects.append(WriteMember(name, spec))


def _may_write(draft: SetDraft, view: WorkflowView, spec: MemberSpec) -> bool:
    """Writing an entrypoint undoes a deletion, which is right only for a workflow that the code has."""
    if not view.is_deleted or draft.desired.deleting:
        return True
    is_wanted = spec.member is not None and not spec.member.leaving and not spec.member.is_alias
    return is_wanted and not view.spec.source.entrypoint


def _deployed(draft: SetDraft, target: SetTarget, names: Collection[str]) -> dict[str, MemberSpec]:
    wanted = {}
    for name in target.workflows:
        if (conflict := _conflict(draft, name, name)) is not None:
            draft.troubles.append(conflict)
            continue
        wanted[name] = _serving(draft, target, name, name)
        alias = slug(name)
        if alias in target.workflows or not _is_alias(draft, alias, name, names):
            continue
        if (conflict := _conflict(draft, alias, name)) is not None:
            draft.troubles.append(conflict)
            del wanted[name]  # Both would run the code's schedules.
        else:
            wanted[alias] = _serving(draft, target, alias, name)
    for name in names:
        if name not in wanted and name not in target.workflows:
            wanted[name] = _left(draft, name)
    return wanted


def _left(draft: SetDraft, name: str) -> MemberSpec:
    """It drains, whatever deleting the set would do, unless a person asks by name to cancel its runs."""
    kept, asked = _as_it_is(draft, name), draft.desired.spec.workflows.get(name, {}).get("deletionPolicy")
    if kept.member is not None and not kept.member.leaving:
        draft.announce("Left", f"{name} is no longer in the source, and takes no new runs")
    policy = _policy(draft, name) | {"deletionPolicy": "Cancel" if asked == "Cancel" else "Drain"}
    return amended(kept, policy=policy, member=_leaving(name, kept))


def _serving(draft: SetDraft, target: SetTarget, name: str, in_code: str) -> MemberSpec:
    """A schedule fires only under the code's name, or an alias would start each run a second time."""
    found, policy, is_alias = target.workflows[in_code], _policy(draft, in_code), name != in_code
    results = Results(
        source=target.source,
        image=target.image,
        release=target.release,
        found=amended(found, schedules=()) if is_alias else found,
        replayed=name in target.replayed,
        drift=target.drifts.get(name),
    )
    member = Membership(
        name=name, results=results, is_alias=is_alias, accepted_schema=draft.desired.accepted_schema
    )
    return MemberSpec(
        source=_written_source(draft),
        policy=policy | {"schedules": []} if is_alias else policy,
        member=member,
    )


def _as_it_is(draft: SetDraft, name: str) -> MemberSpec:
    """While the set's source cannot be deployed. After a setback the rest of the spec still applies."""
    if (view := draft.members.get(name)) is None:
        member = Membership(name=name, accepted_schema=draft.desired.accepted_schema)
        return MemberSpec(source=_written_source(draft), policy=_policy(draft, name), member=member)
    spec, member = view.spec, view.spec.member or Membership(name=name)
    if draft.status.setback and not (draft.desired.invalid or member.leaving or member.is_alias):
        spec = amended(spec, policy=_policy(draft, name))
    return amended(spec, member=amended(member, accepted_schema=draft.desired.accepted_schema))


def _orphans(draft: SetDraft, name: str) -> bool:
    return draft.desired.spec.policy_of(name).get("deletionPolicy") == "Orphan"


def _deleted(draft: SetDraft, name: str) -> MemberSpec:
    policy = draft.desired.spec.policy_of(name).get("deletionPolicy", "Drain")
    kept = _as_it_is(draft, name)
    if name not in draft.members and not kept.source.entrypoint:
        # A deleted set has no entrypoint. A new Workflow needs one, although it will only drain.
        kept = amended(kept, source=amended(kept.source, entrypoint=name))
    return amended(kept, policy=kept.policy | {"deletionPolicy": policy}, member=_leaving(name, kept))


def _leaving(name: str, spec: MemberSpec) -> Membership:
    return amended(spec.member or Membership(name=name), leaving=True)


def _written_source(draft: SetDraft) -> Source:
    source = draft.desired.spec.source
    return source.with_image("") if draft.desired.has_default_image else source


def _policy(draft: SetDraft, name: str) -> Policy:
    """An autoscaler sizes the pools. A member then only asks for the one worker that its runs need."""
    policy = draft.desired.spec.policy_of(name)
    if not isinstance(scaling := policy.get("scaling"), dict):
        return policy
    own = {key: value for key, value in scaling.items() if key not in ("external", "externalReplicas")}
    bounds: Policy = {"minReplicas": 0, "maxReplicas": 1} if scaling.get("external") else {}
    return policy | {"scaling": own | bounds}


def _is_alias(draft: SetDraft, alias: str, name: str, names: Collection[str]) -> bool:
    """Whether a Workflow runs this workflow under the name that `outlast manifest` gave its resource."""
    if (view := draft.platform.workflows.get(alias)) is None:
        return alias in names
    if alias in draft.members:
        member = view.spec.member
        return member is None or member.is_alias or (member.results is None and not member.leaving)
    function = split_target(view.spec.source.entrypoint)[1]
    return not view.is_deleted and not view.spec.source.workflow_set and function == name


def _conflict(draft: SetDraft, deployed: str, name: str) -> Cause | None:
    """Why an existing Workflow cannot join."""
    if (view := draft.platform.workflows.get(deployed)) is None or deployed in draft.members:
        return None
    source, member = view.spec.source, view.spec.member
    if source.workflow_set:
        if member is not None and member.leaving:
            return None
        message = (
            f"the workflow {deployed} belongs to the WorkflowSet {source.workflow_set}; "
            "take it out of one of the two, or give one another name with @outlast.workflow(name=...)"
        )
        return Cause(reason="NameTaken", message=message)
    kept = {each.name for each in spec_from(source, _policy(draft, name)).schedules}
    lost = [each.name for each in spec_from(source, view.spec.policy).schedules if each.name not in kept]
    if not lost or view.is_deleted:
        return None
    message = (
        f"the Workflow {deployed} would lose its schedules ({', '.join(lost)}) by joining; "
        f"add them to spec.workflows.{name}.schedules, or remove them from the Workflow"
    )
    return Cause(reason="SchedulesWouldBeLost", message=message)


def _has_only_known_names(draft: SetDraft, target: SetTarget, members: Collection[str]) -> bool:
    """Under a mistyped name, a workflow would roll out without the steps that were meant for it."""
    unknown = sorted(draft.desired.spec.workflows.keys() - {*target.workflows, *members})
    for name in unknown:
        close = get_close_matches(name, target.workflows, n=1)
        advice = f"did you mean {close[0]}?" if close else "remove it"
        message = (
            f"spec.workflows.{name}: {draft.desired.spec.source.entrypoint} has no such workflow; {advice}"
        )
        draft.troubles.append(Cause(reason="UnknownWorkflow", message=message))
    return not unknown
