"""The `spec` and `status` of a WorkflowSet, and the spec that it gives each member."""

from collections.abc import Mapping
from datetime import datetime
from typing import TypeAlias

from pydantic import Field, JsonValue

from outlast_operator.membership import Found, Membership
from outlast_operator.spec import Document, Source, WorkflowSpec
from outlast_operator.status import Cause, Condition, SchemaIdentity, Setback

Policy: TypeAlias = dict[str, JsonValue]
"""The fields of a Workflow's spec that are not source, as their author wrote them."""


def spec_from(source: Source, policy: Policy) -> WorkflowSpec:
    return WorkflowSpec.model_validate({**policy, **source.model_dump(exclude={"release"})})


class SetSpec(Document):
    source: Source
    """Its entrypoint is a module or a package."""
    policy: Policy = Field(default_factory=dict)
    workflows: dict[str, Policy] = Field(default_factory=dict)
    """What differs for one workflow, by its name in the code."""

    def policy_of(self, workflow: str) -> Policy:
        return _merged(self.policy, self.workflows.get(workflow, {}))


def _merged(base: Mapping[str, JsonValue], over: Mapping[str, JsonValue]) -> Policy:
    merged = dict(base)
    for key, value in over.items():
        mine = merged.get(key)
        merged[key] = _merged(mine, value) if isinstance(mine, dict) and isinstance(value, dict) else value
    return merged


class MemberSpec(Document):
    """A Workflow's spec as it is written: with no image if it takes the release's."""

    source: Source
    policy: Policy
    member: Membership | None

    def means_the_same(self, other: "MemberSpec") -> bool:
        """The API server adds defaults to what was written."""
        mine, theirs = spec_from(self.source, self.policy), spec_from(other.source, other.policy)
        return self.member == other.member and mine == theirs


class SetTarget(Document):
    """What the set's jobs found in the source whose digest is `source`."""

    source: str
    image: str
    release: str
    workflows: dict[str, Found]
    """By their names in the code."""
    replayed_under: str | None = None
    """The digest of the spec at the replay. None until the replay has ended, or proved needless."""
    replayed: tuple[str, ...] = ()
    drifts: dict[str, Cause] = Field(default_factory=dict)


class PoolStatus(Document):
    source: str
    """The source's digest."""
    versions: int
    replicas: int
    surplus_since: datetime | None = None
    failure: Cause | None = None
    """Why its Deployment cannot be written."""


class SetStatus(Document):
    observed_generation: int = 0
    workflows: int = 0
    ready_workflows: int = 0
    open_runs: int = 0
    replicas: int = 0
    current_replicas: int = 0
    current_source: str | None = None
    """The digest of the source that takes the new runs of the most workflows."""
    conditions: tuple[Condition, ...] = ()
    sources: tuple[PoolStatus, ...] = ()
    target: SetTarget | None = None
    setback: Setback | None = None
    database: SchemaIdentity | None = None
    autoscaled: bool = False
