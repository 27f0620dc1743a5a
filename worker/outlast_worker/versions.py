"""The code that a worker serves."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from outlast import DeterminismError, OutlastError, Workflow
from outlast._code import Inspected, inspect_workflow
from outlast._targets import load_target
from outlast_worker.telemetry.metrics import VersionMetrics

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
    for inspection in (inspected.inspection for inspected in found):
        if inspection.errors:
            findings = "\n".join(map(str, inspection.errors))
            raise DeterminismError(f"workflow {inspection.workflow} fails the determinism check:\n{findings}")
        if expected_hash not in (None, inspection.hash):
            raise OutlastError(
                f"{target} has hash {inspection.hash}, not the expected {expected_hash}: "
                "the code has changed since it was inspected, as happens when an image tag moves"
            )
        for warning in inspection.findings:
            logger.warning("%s", warning)
    return {name or inspected.inspection.workflow: inspected for inspected in found}
