"""A shared worker's list of versions. The operator keeps it in Postgres, so it changes without a restart.

The code alone does not say what to serve: an old source also holds current hashes, with stale activities.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection, Mapping

from outlast import DeterminismError, OutlastError
from outlast._code import Inspected, released_hash
from outlast._model.refusals import UnavailableError
from outlast_store import Store
from outlast_worker.context import WorkerContext
from outlast_worker.released import Released
from outlast_worker.telemetry.metrics import Metrics
from outlast_worker.versions import Version, register, under

logger = logging.getLogger(__name__)

_POLL_SECONDS = 10.0
_POLL_SECONDS_WITHOUT_NOTIFICATIONS = 1.0


class AssignedVersions:
    """Keeps `served` equal to the list of the pool `pool`.

    `context.versions` only grows, since a run may still be leased when its version is taken away.
    """

    def __init__(
        self,
        store: Store,
        pool: str,
        code: Mapping[str, Inspected],
        released: Mapping[str, Released],
        context: WorkerContext,
        metrics: Metrics,
    ) -> None:
        self.served: dict[int, Version] = {}
        self.on_change: Callable[[Collection[int]], None] = lambda removed: None
        """Called after each change, with the keys of the versions that were taken away."""
        self._store = store
        self._pool = pool
        self._code = code
        self._released = released
        self._context = context
        self._metrics = metrics

    async def follow(self, on_fault: Callable[[Exception], None]) -> None:
        """Until cancelled, or until it is given a version that its code does not hold."""
        notifications, changed = self._store.notifications, asyncio.Event()
        unsubscribe = notifications.subscribe("versions", lambda _: changed.set())
        try:
            while True:
                changed.clear()
                pause = _POLL_SECONDS if notifications.listening else _POLL_SECONDS_WITHOUT_NOTIFICATIONS
                try:
                    await self.update()
                except UnavailableError:
                    pause = _POLL_SECONDS_WITHOUT_NOTIFICATIONS
                except OutlastError as error:
                    on_fault(error)
                    return
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await changed.wait()
        finally:
            unsubscribe()

    async def update(self) -> None:
        wanted = await self._store.assignments.of_pool(self._pool)
        have = {(version.workflow, version.hash): key for key, version in self.served.items()}
        # Claiming stops before Postgres is told, so the operator never takes a stale worker for gone.
        if removed := [key for pair, key in have.items() if pair not in wanted]:
            for key in removed:
                _log("no longer serving", self.served.pop(key))
            self.on_change(removed)
        added: dict[int, Version] = {}
        for workflow, hash in wanted:
            if (workflow, hash) not in have:
                inspected = self._code_of(workflow, hash)
                added |= await register(
                    self._store, self._metrics, workflow, inspected, self._released, with_released=False
                )
        self._context.versions |= added
        await self._context.session.serve([*self.served, *added])
        if added:
            self.served |= added
            for version in added.values():
                _log("serving", version)
            self.on_change(())

    def _code_of(self, workflow: str, hash: str) -> Inspected:
        """A workflow that joined its set under another name than the code's is known by its hash alone."""
        named = [self._code[workflow]] if workflow in self._code else list(self._code.values())
        found = next((each for each in named if each.inspection.hash == hash), None) or next(
            (each for each in named if released_hash(each.workflows[each.inspection.workflow]) == hash), None
        )
        if found is None:
            raise OutlastError(
                f"this code does not hold version {hash[:10]} of {workflow}: "
                "it has changed since it was inspected, as happens when an image tag moves"
            )
        if errors := found.inspection.errors:
            findings = "\n".join(map(str, errors))
            raise DeterminismError(f"workflow {workflow} fails the determinism check:\n{findings}")
        return under(hash, found)


def _log(message: str, version: Version) -> None:
    logger.info(message, extra={"workflow": version.workflow, "version": version.hash[:10]})
