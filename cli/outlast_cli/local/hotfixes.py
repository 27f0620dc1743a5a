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
            applier.edit_version(VersionSpec.model_validate_json(request.read_bytes()))
            request.unlink(missing_ok=True)
        await asyncio.sleep(_POLL_SECONDS)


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
    before = workflow.records[hash].spec
    entrypoint = project.entrypoint(like=before.entrypoint)
    workflow_set = None if split_target(entrypoint)[1] else before.workflow_set
    image = Sources(folder.sources).freeze(project)
    source = Source(entrypoint=entrypoint, image=image, workflow_set=workflow_set)
    request = folder.hotfixes / f"{uuid.uuid4()}.json"
    write_atomically(request, VersionSpec.of(name, hash, source).model_dump_json())
    _await_taken(request, folder)

    while (record := _workflow(folder, name).records.get(hash)) and record.status.open_runs:
        # Inspection adds the release of Outlast to the source, so the record's is the one to wait for.
        roll, source = record.status.roll, source.as_inspected(source.image, record.spec.release)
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
