"""The part of a Workflow's spec that is not source: in local mode, flags and an optional `--spec` file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_operator.sets import documents
from outlast_operator.sets.documents import SetSpec
from outlast_operator.spec import Bounds, Source, WorkflowSpec

_WAKE_AHEAD = timedelta(seconds=4)
_SOURCE_FIELDS = {*Source.model_fields, "graph"}
_NO_SOURCE = {"entrypoint": ""}


@dataclass(frozen=True)
class Policy:
    park_after: float | None = None
    specs: dict[str | None, WorkflowSpec] = field(default_factory=dict)
    """By workflow. Under None is the spec of every workflow that has none of its own."""

    def spec_for(self, workflow: str | None, source: Source) -> WorkflowSpec:
        spec = self.specs.get(workflow) or self.specs.get(None) or WorkflowSpec.model_validate(_NO_SOURCE)
        scaling = spec.scaling
        local = _one_worker(scaling) | {
            "draining": scaling.draining.model_copy(update=_one_worker(scaling.draining))
        }
        if "wake_ahead" not in scaling.model_fields_set:
            local["wake_ahead"] = _WAKE_AHEAD
        if self.park_after is not None:
            local["park_after"] = timedelta(seconds=self.park_after)
        return spec.model_copy(update=dict(source) | {"scaling": scaling.model_copy(update=local)})

    def set_spec(self, workflows: Collection[str], source: Source) -> SetSpec:
        own = {name: policy_of(self.spec_for(name, source)) for name in workflows if name in self.specs}
        return SetSpec(source=source, policy=policy_of(self.spec_for(None, source)), workflows=own)


def policy_of(spec: WorkflowSpec) -> documents.Policy:
    return spec.model_dump(mode="json", exclude=set(Source.model_fields))


def _one_worker(bounds: Bounds) -> dict[str, object]:
    return {} if "max_replicas" in bounds.model_fields_set else {"max_replicas": max(bounds.min_replicas, 1)}


def read_policy(file: Path | None, park_after: float | None) -> Policy:
    """The file holds Workflows or a WorkflowSet, among other manifests, or one bare spec for all."""
    policy = Policy(park_after)
    for document in _documents(file) if file else ():
        match document:
            case {"kind": "Workflow", "metadata": {"name": str(name)}, "spec": dict(spec)}:
                policy.specs[name] = _validated(spec, f"{file}: workflow {name}")
            case {"kind": "Workflow"}:
                raise CommandError(f"{file}: a Workflow needs metadata.name and spec", ExitCode.USAGE)
            case {"kind": "WorkflowSet", "spec": dict(spec)}:
                policy.specs.update(_specs_of_set(spec, f"{file}: WorkflowSet"))
            case dict() if "kind" not in document:
                policy.specs[None] = _validated(document, str(file))
            case _:
                pass
    if file and not policy.specs:
        raise CommandError(f"{file} holds neither a `kind: Workflow` nor the spec of one", ExitCode.USAGE)
    return policy


def _specs_of_set(spec: dict[object, object], where: str) -> dict[str | None, WorkflowSpec]:
    shared = {key: value for key, value in spec.items() if key != "workflows" and value is not None}
    specs: dict[str | None, WorkflowSpec] = {None: _validated(shared, where)}
    fields = {"source": _NO_SOURCE, "policy": shared, "workflows": spec.get("workflows") or {}}
    try:
        whole = SetSpec.model_validate(fields)
    except ValidationError as error:
        raise _refusal(error, where) from None
    for name in whole.workflows:
        specs[name] = _validated({**whole.policy_of(name)}, f"{where}: workflows.{name}")
    return specs


def _documents(file: Path) -> list[object]:
    try:
        return list(yaml.safe_load_all(file.read_bytes()))
    except OSError as error:
        raise CommandError(f"{file} cannot be read: {error.strerror}", ExitCode.USAGE) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        problem = " ".join(str(error).replace(' in "<byte string>",', " at").split())
        raise CommandError(f"{file} is not YAML in UTF-8 or UTF-16: {problem}", ExitCode.USAGE) from None


def _validated(spec: Mapping[Any, object], where: str) -> WorkflowSpec:
    given = {key: value for key, value in spec.items() if key not in _SOURCE_FIELDS and value is not None}
    try:
        return WorkflowSpec.model_validate({**given, **_NO_SOURCE}, extra="forbid")
    except ValidationError as error:
        raise _refusal(error, where) from None


def _refusal(error: ValidationError, where: str) -> CommandError:
    problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
    return CommandError(f"{where}: {'; '.join(problems)}", ExitCode.USAGE)
