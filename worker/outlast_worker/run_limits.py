"""Logs and counts the runs that wait for a slot of `max_concurrent_runs`."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from datetime import timedelta

from outlast._model.refusals import UnavailableError
from outlast_store.leases.run_limits import RunLimits, Waiters
from outlast_worker.versions import Version

logger = logging.getLogger(__name__)


async def report_waiters(limits: RunLimits, versions: Mapping[int, Version], after: float) -> None:
    """Reports each run that has waited `after` seconds, until cancelled. `versions` may change meanwhile."""
    while True:
        await asyncio.sleep(after)
        served = dict(versions)
        workflows = [
            name or version.workflow
            for version in served.values()
            for name, workflow in version.entries.items()
            if workflow.max_concurrent_runs
        ]
        if not workflows:
            continue
        with contextlib.suppress(UnavailableError):
            for waiters in await limits.newly_waiting(list(served), workflows, timedelta(seconds=after)):
                _report(waiters, served[waiters.version])


def _report(waiters: Waiters, version: Version) -> None:
    version.metrics.run_limit_waits.inc(waiters.runs)
    logger.warning(
        "the run%s must wait for another to end, as max_concurrent_runs=%d is reached",
        f" and {waiters.runs - 1:,} more" if waiters.runs > 1 else "",
        waiters.limit,
        extra={"run": waiters.first_run, "workflow": waiters.workflow, "version": version.hash[:10]},
    )
