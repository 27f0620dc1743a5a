"""The output of a set's planner. In `RunWorkers` and `RemoveWorkers`, `hash` is the digest of a source."""

from dataclasses import dataclass
from typing import TypeAlias

from outlast_operator import actions as a
from outlast_operator.observed import ActionKey
from outlast_operator.sets.documents import MemberSpec, SetStatus


@dataclass(frozen=True)
class WriteMember:
    """Creates a Workflow, or replaces its spec and makes the set its owner."""

    name: str
    spec: MemberSpec


@dataclass(frozen=True)
class WriteSetStatus:
    status: SetStatus


SetAction: TypeAlias = (
    a.StartJob
    | a.RemoveJob
    | a.RunWorkers
    | a.RemoveWorkers
    | WriteMember
    | WriteSetStatus
    | a.Announce
    | a.Release
)


def key_of(action: SetAction) -> ActionKey:
    if isinstance(action, WriteMember | WriteSetStatus):
        return ActionKey(type(action).__name__, None, getattr(action, "name", None))
    return a.key_of(action)
