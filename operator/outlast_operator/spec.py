"""What a person asks for: the `spec` of a Workflow and of a WorkflowVersion.

The schemas in `crds/` describe the same fields. Local mode builds these models from its flags.
"""

import hashlib
import json
from collections import Counter
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    field_validator,
    model_validator,
)
from pydantic.alias_generators import to_camel

from outlast._definitions.schedule import Schedule
from outlast._model.duration import Duration, to_seconds


def _to_timedelta(duration: Duration) -> timedelta:
    return timedelta(seconds=to_seconds(duration))


Span = Annotated[timedelta, BeforeValidator(_to_timedelta), PlainSerializer(timedelta.total_seconds)]


def digest_of(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


class Document(BaseModel):
    """Part of a resource: snake_case in Python, camelCase in YAML."""

    model_config = ConfigDict(
        frozen=True, alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True
    )


class _HasSource(Document):
    entrypoint: str
    image: str = ""
    files: dict[str, str] = Field(default_factory=dict)
    template: dict[str, JsonValue] = Field(default_factory=dict)
    workflow_set: str | None = None
    """The WorkflowSet whose shared workers run this source. `entrypoint` then holds all its workflows."""

    @property
    def source(self) -> "Source":
        return Source.model_validate(self.model_dump(include=set(Source.model_fields)))


class Source(_HasSource):
    """Everything that a worker is started from. Many sources can have one content hash."""

    release: str = ""
    """The release of Outlast in the image, once inspected. Release 0.1.0 does not report it."""

    @property
    def digest(self) -> str:
        """Workers restart when this changes, so a field left at its default never counts."""
        return digest_of(self.model_dump(exclude_defaults=True))

    def with_image(self, image: str) -> "Source":
        return self.model_copy(update={"image": image})

    def as_inspected(self, image: str, release: str) -> "Source":
        return self.model_copy(update={"image": image, "release": release})


class Bounds(Document):
    min_replicas: int = Field(default=0, ge=0)
    max_replicas: int = Field(default=10, ge=1)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_replicas > self.max_replicas:
            raise ValueError(
                f"minReplicas ({self.min_replicas}) is above maxReplicas ({self.max_replicas}): "
                "lower the one or raise the other"
            )
        return self


class Scaling(Bounds):
    """The replica bounds of the versions that take new runs, and how every version scales."""

    min_replicas: int = Field(default=1, ge=0)
    draining: Bounds = Bounds()
    runs_per_replica: int = Field(default=200, ge=1)
    scale_down_after: Span = timedelta(minutes=5)
    park_after: Span = timedelta(minutes=1)
    wake_ahead: Span = timedelta(seconds=30)
    external: bool = False
    """Leaves the replicas to an HPA or KEDA."""
    external_replicas: int = Field(default=1, ge=0)
    """What an autoscaler that targets the Workflow asks for, through the `scale` subresource."""


class CanaryStep(Document):
    """The canary takes `weight` percent of new runs for at least `pause`, or until it is promoted."""

    weight: int = Field(ge=0, le=100)
    pause: Span = timedelta(0)
    manual: bool = False


class Analysis(Document):
    min_runs: int = Field(default=20, ge=1)
    tolerance_percent: int = Field(default=5, ge=0, le=100)


class Rollout(Document):
    steps: tuple[CanaryStep, ...] = ()
    analysis: Analysis = Analysis()
    replay_sample: int = Field(default=50, ge=0)
    """Open runs replayed against a new source before it replaces a version's workers; 0 skips that."""
    progress_deadline: Span = timedelta(minutes=10)


class Drain(Document):
    deadline: Span | None = None
    on_deadline: Literal["Warn", "Move", "Cancel"] = "Warn"


class WorkflowSpec(_HasSource):
    scaling: Scaling = Scaling()
    rollout: Rollout = Rollout()
    open_runs: Literal["Pin", "MoveWhenCompatible"] = "Pin"
    drain: Drain = Drain()
    deletion_policy: Literal["Drain", "Cancel", "Orphan"] = "Drain"
    history_limit: int = Field(default=10, ge=0)
    schedules: tuple[Schedule, ...] = ()

    @field_validator("schedules")
    @classmethod
    def _named_apart(cls, schedules: tuple[Schedule, ...]) -> tuple[Schedule, ...]:
        for name, count in Counter(schedule.name for schedule in schedules).items():
            if count > 1:
                raise ValueError(f"two schedules are named {name!r}: give each a name of its own")
        return schedules


class VersionSpec(_HasSource):
    """The source that a version should run. Editing it on an old version is a hotfix."""

    workflow: str
    hash: str
    release: str = ""

    @classmethod
    def of(cls, workflow: str, hash: str, source: Source) -> Self:
        return cls(workflow=workflow, hash=hash, **source.model_dump(by_alias=False))
