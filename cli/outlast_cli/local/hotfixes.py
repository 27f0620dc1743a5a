"""Local mode's way to edit a WorkflowVersion: a request left in the state folder for `outlast dev`."""

import asyncio
import time
import uuid
from pathlib import Path

from outlast._code.target import split_target
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.local.applier import LocalApplier
from outlast_cli.local.project import scan_project
from outlast_cli.local.sources import Sources
from outlast_cli.local.state import LocalWorkflow, StateFolder, write_atomically
from outlast_operator.formatting import short
from outlast_operator.spec import Source, VersionSpec

_POLL_SECONDS = 0.25
_TAKEN_SECONDS = 10


async def take_hotfixes(folder: StateFolder, applier: LocalApplier) -> None:
    """Applies the hotfix requests that appear in the state folder, until cancelled."""
    while True:
        for request in folder.hotfixes.glob("*.json"):
            applier.edit_version(_in_its_set(VersionSpec.model_validate_json(request.read_bytes()), applier))
            request.unlink(missing_ok=True)
        await asyncio.sleep(_POLL_SECONDS)


def _in_its_set(spec: VersionSpec, applier: LocalApplier) -> VersionSpec:
    """A source that names no function stays with the version's set. Release 0.1.0's requests name no set."""
    workflow = applier.state.workflows.get(spec.workflow)
    if workflow is None or spec.hash not in workflow.records or split_target(spec.entrypoint)[1]:
        return spec
    return spec.model_copy(update={"workflow_set": workflow.records[spec.hash].spec.workflow_set})


def hotfix(folder: StateFolder, name: str, version: str, target: str) -> str:
    """Waits until the version's workers run TARGET, and gives its hash. Raises if the edit is refused."""
    workflow = _workflow(folder, name)
    hashes = [
        hash
        for hash, record in workflow.records.items()
        if hash.startswith(version) and record.status.open_runs
    ]
    if len(hashes) != 1 or workflow.records[hashes[0]].status.phase not in ("Draining", "Failed"):
        message = f"{version!r} is not one draining version of {name}; `outlast versions list` shows them"
        raise CommandError(message, ExitCode.NOT_FOUND)
    hash, project = hashes[0], scan_project(target, folder.path)
    entrypoint = project.entrypoint(like=workflow.records[hash].spec.entrypoint)
    source = Source(entrypoint=entrypoint, image=Sources(folder.sources).freeze(project))
    request = folder.hotfixes / f"{uuid.uuid4()}.json"
    write_atomically(request, VersionSpec.of(name, hash, source).model_dump_json())
    _await_taken(request, folder)

    while (record := _workflow(folder, name).records.get(hash)) and record.status.open_runs:
        # `outlast dev` adds the set and the release of Outlast to the source.
        added = {"workflow_set": record.spec.workflow_set, "release": record.spec.release}
        roll, source = record.status.roll, source.model_copy(update=added)
        if record.status.serving == source:
            return hash
        if roll is not None and roll.source == source.digest and roll.cause is not None:
            raise CommandError(f"the hotfix was refused: {roll.cause.message}", ExitCode.CONFLICT)
        time.sleep(_POLL_SECONDS)
    raise CommandError(f"version {short(hash)} drained before the hotfix reached it", ExitCode.CONFLICT)


def _workflow(folder: StateFolder, name: str) -> LocalWorkflow:
    workflow = folder.read().workflows.get(name)
    if workflow is None:
        raise CommandError(f"the state folder {folder.path} has no workflow {name!r}", ExitCode.NOT_FOUND)
    return workflow


def _await_taken(request: Path, folder: StateFolder) -> None:
    deadline = time.monotonic() + _TAKEN_SECONDS
    while request.exists():
        if time.monotonic() > deadline:
            request.unlink(missing_ok=True)
            raise CommandError(f"no `outlast dev` is running on {folder.path}", ExitCode.UNAVAILABLE)
        time.sleep(_POLL_SECONDS)
