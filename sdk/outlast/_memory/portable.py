"""`execute` and `resume`: runs with no database, whose caller stores their snapshots."""

import contextlib
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, overload

from outlast._definitions.call_shapes import WithInput, WithoutInput
from outlast._definitions.channel import Channel, name_of
from outlast._definitions.inputs import NO_INPUT, client_input
from outlast._memory.outcome import Outcome
from outlast._memory.snapshot_platform import SnapshotPlatform
from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint
from outlast._model.names import checked_name
from outlast._snapshot import errors
from outlast._snapshot.document import Snapshot
from outlast._values.codec import encode_untyped
from outlast._workflow.decorators import Workflow, check_workflow
from outlast._workflow.signals import Decision

In = TypeVar("In")
R = TypeVar("R")


@overload
async def execute(
    workflow: WithInput[In, R],
    input: In,
    checkpoint: Checkpoint = "none",
    *,
    id: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    workflows: Iterable[Workflow[..., Any]] = (),
) -> Outcome[R]: ...
@overload
async def execute(
    workflow: WithoutInput[R],
    input: None = ...,
    checkpoint: Checkpoint = "none",
    *,
    id: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    workflows: Iterable[Workflow[..., Any]] = (),
) -> Outcome[R]: ...
async def execute(
    workflow: Any,
    input: object = NO_INPUT,
    checkpoint: Checkpoint = "none",
    *,
    id: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    workflows: Iterable[Workflow[..., Any]] = (),
) -> Outcome[Any]:
    """Runs a workflow here, with no database, until it ends or has to wait. It never sleeps.

    Nothing is durable until the caller stores the snapshot. `workflows` are the children started by name.
    """
    check_workflow(workflow)
    stored = client_input(workflow, input, lax=True)
    labels, hash = encode_untyped(dict(metadata or {}), "metadata"), _hash_of(workflow)
    async with contextlib.aclosing(SnapshotPlatform([*workflows, workflow], checkpoint, hash)) as platform:
        run_id = str(uuid.uuid4()) if id is None else checked_name(id, "a run's id")
        return await platform.outcome(platform.start(workflow, stored, run_id, hash, metadata=labels), labels)


async def resume(
    workflow: Workflow[..., R],
    snapshot: Snapshot | Mapping[str, Any] | str,
    signals: Mapping[str, object] | Mapping[Channel[Any, Any], object] | None = None,
    approval: bool | Decision | Mapping[str, Any] | None = None,
    checkpoint: Checkpoint = "none",
    *,
    review: str | None = None,
    signals_to: str | None = None,
    cancel: bool = False,
    allow_other_hash: bool = False,
    workflows: Iterable[Workflow[..., Any]] = (),
) -> Outcome[R]:
    """Carries on from a snapshot, its dict or its token. A refusal leaves the snapshot good to use.

    `approval` decides the open review; where there are several, `review` names one. `signals` go to the run
    itself, or to the child with the id `signals_to`. Resuming one snapshot twice runs its next activities
    twice, with the same idempotency keys.
    """
    check_workflow(workflow)
    snapshot, hash = _read(snapshot), _hash_of(workflow)
    _check_fit(snapshot, workflow, hash, allow_other_hash)
    async with contextlib.aclosing(SnapshotPlatform([*workflows, workflow], checkpoint, hash)) as platform:
        run = platform.restore(workflow, snapshot)
        for name, payload in (signals or {}).items():
            platform.signal_by_id(signals_to or run.id, name_of(name), payload)
        if approval is not None:
            platform.decide(approval, review)
        if cancel:
            platform.post(run, e.CancelRequested(platform.now()))
        return await platform.outcome(run, snapshot.metadata, snapshot.revision, snapshot.execution_seconds)


def _read(snapshot: object) -> Snapshot:
    if isinstance(snapshot, Snapshot):
        return snapshot
    if isinstance(snapshot, str):
        return Snapshot.deserialize(snapshot)
    if isinstance(snapshot, Mapping):
        return Snapshot.from_dict(snapshot)
    raise TypeError(f"resume takes a Snapshot, its dict or its token, not a {type(snapshot).__name__}")


def _check_fit(snapshot: Snapshot, workflow: Workflow[..., Any], hash: str, allow_other_hash: bool) -> None:
    if snapshot.finished:
        raise errors.SnapshotFinishedError(f"run {snapshot.run_id!r} has finished as {snapshot.status}")
    if not snapshot.begun:
        raise errors.SnapshotError(f"run {snapshot.run_id!r} has not begun; use outlast.execute")
    is_same_code = snapshot.hash == hash or snapshot.hash == _released_hash_of(workflow)
    # A Workflow resource may serve the same code under a name of its own.
    if snapshot.workflow != workflow.name and not is_same_code:
        raise errors.SnapshotWorkflowError(
            f"the snapshot is of workflow {snapshot.workflow!r}, not of {workflow.name!r}"
        )
    if not is_same_code and not allow_other_hash:
        raise errors.SnapshotHashError(
            f"the snapshot was taken under hash {snapshot.hash[:12]}, and this code has hash {hash[:12]}; "
            "resume it with that code, or pass allow_other_hash=True to try this one"
        )


def _hash_of(workflow: Workflow[..., Any]) -> str:
    from outlast._code import content_hash  # Slow to import, and most programs never need it.

    return content_hash(workflow)


def _released_hash_of(workflow: Workflow[..., Any]) -> str | None:
    from outlast._code import released_hash

    return released_hash(workflow)
