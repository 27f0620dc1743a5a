"""The code that a worker serves."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from outlast import DeterminismError, OutlastError, Workflow
from outlast._code import Inspected, inspect_workflow, released_hash
from outlast._targets import load_target
from outlast_store import Store
from outlast_worker.released import Released
from outlast_worker.telemetry.metrics import Metrics, VersionMetrics

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Version:
    workflow: str
    hash: str
    entries: Mapping[str | None, Workflow[..., Any]]
    """By `Claim.entry`."""
    metrics: VersionMetrics
    signal_patterns: tuple[str, ...] | None


def load(target: str, name: str | None = None, expected_hash: str | None = None) -> dict[str, Inspected]:
    """The workflows of a TARGET, by the names they are served under. Raises unless all may be served."""
    found = [inspect_workflow(workflow) for workflow in load_target(target)]
    if len(found) > 1 and (name or expected_hash):
        names = ", ".join(inspected.inspection.workflow for inspected in found)
        raise OutlastError(f"{target} holds several workflows ({names}); choose one with TARGET:function")
    for index, inspected in enumerate(found):
        inspection = inspected.inspection
        released = None
        if expected_hash not in (None, inspection.hash):
            released = released_hash(inspected.workflows[inspection.workflow])
        if released is not None and released == expected_hash:
            found[index] = under(released, inspected)
        if inspection.errors:
            findings = "\n".join(map(str, inspection.errors))
            raise DeterminismError(f"workflow {inspection.workflow} fails the determinism check:\n{findings}")
        if expected_hash not in (None, inspection.hash, released):
            raise OutlastError(
                f"{target} has hash {inspection.hash}, not the expected {expected_hash}: "
                "the code has changed since it was inspected, as happens when an image tag moves"
            )
        for warning in inspection.findings:
            logger.warning("%s", warning)
    return {name or inspected.inspection.workflow: inspected for inspected in found}


def load_whole(target: str) -> dict[str, Inspected]:
    """Every workflow of a module or package. A shared worker checks each one when it is told to serve it."""
    found = map(inspect_workflow, load_target(target, whole=True))
    return {inspected.inspection.workflow: inspected for inspected in found}


async def register(
    store: Store,
    metrics: Metrics,
    name: str,
    inspected: Inspected,
    released: Mapping[str, Released],
    *,
    with_released: bool,
) -> dict[int, Version]:
    """Registers a workflow's version, and returns by key the versions to serve, that one first.

    `with_released` adds the versions that release 0.1.0 made of the same workflow code.
    """
    key, version = await _register(store, metrics, name, inspected)
    served = {key: version}
    if found := released.get(inspected.inspection.workflow):
        other = None if found.hash == version.hash else found.hash
        await store.contents.note_released_hash(key, other, found.source)
    for hash in await store.contents.released_versions(key) if with_released else ():
        earlier_key, earlier = await _register(store, metrics, name, under(hash, inspected))
        served[earlier_key] = earlier
    return served


async def _register(store: Store, metrics: Metrics, name: str, inspected: Inspected) -> tuple[int, Version]:
    inspection, reached = inspected.inspection, inspected.workflows
    key = await store.versions.register(inspection, reached=reached, name=name)
    units = [each.to_unit() for each in inspection.covers]
    for differing in await store.contents.record(key, units, inspected.environment):
        logger.warning(
            "%s has another value here than in this version's first worker, so open runs may drift; "
            "read it in outlast.side_effect(...), or change version= along with it",
            differing,
            extra={"workflow": name, "version": inspection.hash[:10]},
        )
    entries: dict[str | None, Workflow[..., Any]] = {None: reached[inspection.workflow]}
    entries.update(reached.items())
    version_metrics = VersionMetrics(metrics, name, inspection)
    return key, Version(name, inspection.hash, entries, version_metrics, inspection.signal_patterns)


def under(hash: str, inspected: Inspected) -> Inspected:
    return replace(inspected, inspection=inspected.inspection.model_copy(update={"hash": hash}))
