"""A worker's life: join, claim and renew, leave."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Mapping
from typing import Any

from outlast import Workflow
from outlast._code import Inspected
from outlast._refusals import UnavailableError
from outlast_store import Store
from outlast_store.work import Claim
from outlast_worker.activities import Slots
from outlast_worker.metrics import Metrics, VersionMetrics
from outlast_worker.mover import Mover
from outlast_worker.settings import Settings
from outlast_worker.tenure import Tenure
from outlast_worker.traces import Traces
from outlast_worker.versions import Version
from outlast_worker.workplace import Workplace

logger = logging.getLogger(__name__)

_UPKEEP_SECONDS = 1.0
_POLL_SECONDS = 2.0
_POLL_SECONDS_WITHOUT_HINTS = 0.25
_RELEASE_SECONDS = 3.0


class Worker:
    """Serves the runs of `workflows`, given by the names they are deployed under, until `stop`."""

    _place: Workplace

    def __init__(
        self,
        store: Store,
        workflows: Mapping[str, Inspected],
        settings: Settings,
        promote: bool = False,
        traces: Traces | None = None,
    ) -> None:
        self.metrics = Metrics()
        self.ready = asyncio.Event()
        self._store = store
        self._workflows = workflows
        self._settings = settings
        self._promote = promote
        self._traces = traces or Traces()
        self._tenures: dict[int, Tenure] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._work = asyncio.Event()
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Claims no more, gives attempts in flight the grace period, and releases every run."""
        self._stopping.set()

    async def run(self) -> None:
        self._place = place = await self._join()
        self.metrics.held.labels("lingering").set_function(lambda: len(place.lingering))
        self.metrics.held.labels("active").set_function(lambda: len(self._tenures) - len(place.lingering))
        hints, mover = self._store.hints, Mover(self._store, place.versions)
        subscriptions = [hints.subscribe("work", self._on_work), hints.subscribe("mail", self._on_mail)]
        try:
            async with asyncio.TaskGroup() as services:
                claiming = services.create_task(self._keep_claiming())
                duties = (self._keep_leases, self._keep_progress, self.metrics.process.watch_loop, mover.run)
                upkeep = [services.create_task(duty()) for duty in duties]
                self.ready.set()
                await self._stopping.wait()
                self.ready.clear()
                claiming.cancel()
                await self._release_all()
                for service in upkeep:
                    service.cancel()
            with contextlib.suppress(UnavailableError, TimeoutError):
                await asyncio.wait_for(place.session.leave(), _RELEASE_SECONDS)
        finally:
            for unsubscribe in subscriptions:
                unsubscribe()
            for task in self._tasks:
                task.cancel()
            place.slots.threads.shutdown(wait=False, cancel_futures=True)

    async def _join(self) -> Workplace:
        store, versions = self._store, {}
        for name, inspected in self._workflows.items():
            inspection, reached = inspected.inspection, inspected.workflows
            key = await store.versions.register(inspection, reached=reached, name=name)
            entries: dict[str | None, Workflow[..., Any]] = {None: reached[inspection.workflow]}
            entries.update(reached.items())
            versions[key] = Version(
                name, inspection.hash, entries, VersionMetrics(self.metrics, name, inspection)
            )
        session = await store.workers.join(list(versions), lease=self._settings.lease)
        session.on_commit = self.metrics.observe_commit
        for version in versions.values():
            if self._promote:
                await store.versions.set_route(version.workflow, version.hash)
                await store.schedules.replace(
                    version.workflow, self._workflows[version.workflow].inspection.schedules
                )
            logger.info("serving", extra={"workflow": version.workflow, "version": version.hash[:10]})
        return Workplace(self._settings, session, versions, Slots(self._settings.threads), self._traces)

    async def _keep_claiming(self) -> None:
        place = self._place
        while True:
            while (room := place.settings.concurrency - len(self._tenures) + len(place.lingering)) <= 0:
                place.vacancy.clear()
                await place.vacancy.wait()
            self._work.clear()
            pause = _POLL_SECONDS if self._store.hints.listening else _POLL_SECONDS_WITHOUT_HINTS
            with contextlib.suppress(UnavailableError):
                pause = min(pause, await self._claim(room))
            if pause > 0:
                timer = asyncio.get_running_loop().call_later(pause, self._work.set)
                await self._work.wait()
                timer.cancel()

    async def _claim(self, limit: int) -> float:
        """Returns the seconds until more is due."""
        asked_at = time.monotonic()
        claimed = await self._place.session.claim(limit)
        self._place.clock.observe(claimed.now, asked_at)
        for claim in claimed.claims:
            self._hold(claim)
        if claimed.next_due is None:
            return _POLL_SECONDS
        # What is due but was not claimed is in another worker's hands, or over a concurrency limit.
        return max((claimed.next_due - claimed.now) / 1000, 0 if claimed.claims else 0.02)

    def _hold(self, claim: Claim) -> None:
        # A run can be claimed again before the reply to its release has been read, or before a renewal
        # has told that the earlier lease was lost.
        if earlier := self._tenures.get(claim.run):
            earlier.driver.leave(at_once=True)
        tenure = self._tenures[claim.run] = Tenure(self._place, claim)
        self._tasks.add(tenure.task)

        def let_go(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if self._tenures.get(claim.run) is tenure:
                del self._tenures[claim.run]
            self._place.vacancy.set()

        tenure.task.add_done_callback(let_go)

    async def _keep_leases(self) -> None:
        reachable = True
        while True:
            await asyncio.sleep(min(_UPKEEP_SECONDS, self._settings.lease / 4))
            try:
                await self._renew()
            except UnavailableError as error:
                if reachable:
                    logger.warning("cannot renew leases; still trying: %s", error)
                reachable = False
            else:
                reachable = True

    async def _renew(self) -> None:
        asked_at = time.monotonic()
        renewal = await self._place.session.renew()
        self._place.clock.observe(renewal.now, asked_at)
        for claim in renewal.lost:
            if (tenure := self._tenures.get(claim.run)) and tenure.claim.lease == claim.lease:
                tenure.lose()
        for run, number in renewal.mail.items():
            if tenure := self._tenures.get(run):
                tenure.driver.notice_mail(number)

    async def _keep_progress(self) -> None:
        while True:
            await asyncio.sleep(_UPKEEP_SECONDS)
            await self._save_progress()

    async def _save_progress(self) -> None:
        everyone = [tenure.driver.activities for tenure in self._tenures.values()]
        saving = [activities.save_progress() for activities in everyone if activities.unsaved_progress()]
        with contextlib.suppress(UnavailableError):
            await asyncio.gather(*saving)

    def _on_work(self, versions: set[int] | None) -> None:
        if versions is None or not versions.isdisjoint(self._place.versions):
            self._work.set()

    def _on_mail(self, runs: set[int] | None) -> None:
        for run in runs or ():  # After missed hints, the next renewal tells.
            if tenure := self._tenures.get(run):
                tenure.driver.notice_mail()

    async def _release_all(self) -> None:
        for at_once, seconds in ((False, self._settings.grace), (True, _RELEASE_SECONDS)):
            for tenure in self._tenures.values():
                tenure.driver.leave(at_once)
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=seconds)
        for task in self._tasks:
            task.cancel()
