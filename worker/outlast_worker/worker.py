"""A worker: it registers its versions, claims due runs until it is stopped, and then releases them."""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Callable, Collection, Mapping

from outlast._attempts.scope import keep_tasks_apart
from outlast._code import Inspected
from outlast._model.errors import OutlastError
from outlast._model.records import RunWarning
from outlast._model.refusals import UnavailableError
from outlast_store import Store
from outlast_store.leases.run_limits import RunLimits
from outlast_store.leases.types import Claim
from outlast_worker.assigned import AssignedVersions
from outlast_worker.context import WorkerContext
from outlast_worker.mover import Mover
from outlast_worker.outage import Outage
from outlast_worker.released import Released, find_released
from outlast_worker.renewal import Renewer
from outlast_worker.run.activities import Activities
from outlast_worker.run.lease import Lease
from outlast_worker.run_limits import report_waiters
from outlast_worker.settings import Settings
from outlast_worker.slots import WorkerSlots
from outlast_worker.telemetry.metrics import Metrics
from outlast_worker.telemetry.traces import Traces
from outlast_worker.versions import Version, register

logger = logging.getLogger(__name__)

_SAVE_PROGRESS_SECONDS = 1.0
_POLL_SECONDS = 2.0
_POLL_SECONDS_WITHOUT_NOTIFICATIONS = 0.25
_FIRST_FUTILE_PAUSE = 0.02
_LAST_FUTILE_PAUSE = 0.25
_RELEASE_SECONDS = 3.0


class Worker:
    """Serves the runs of `workflows`, given by the names they are deployed under, until `stop`."""

    _context: WorkerContext
    _served: dict[int, Version]
    """The versions whose runs it claims."""
    _mover: Mover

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
        self.on_stuck: Callable[[], None] | None = None
        """Called from another thread when the event loop seems stuck for good. Set it before `run`."""
        self.released: Mapping[str, Released] | None = None
        """What `find_released` gave. `run` calls that itself unless this is set."""
        self._renewer: Renewer | None = None
        self._store = store
        self._workflows = workflows
        self._settings = settings
        self._promote = promote
        self._traces = traces or Traces()
        self._leases: dict[int, Lease] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._futile_pause = _FIRST_FUTILE_PAUSE
        self._work = asyncio.Event()
        self._stopping = asyncio.Event()
        self._fault: Exception | None = None
        self._claim_outage = Outage("claim runs", settings.lease / 3)
        self.metrics.ready.set_function(lambda: self.not_ready_because is None)

    @property
    def not_ready_because(self) -> str | None:
        """Any thread may ask."""
        if self._renewer is None or not self.ready.is_set():
            return "starting or stopping"
        return self._renewer.outage.cause or self._claim_outage.cause

    @property
    def stuck_in(self) -> str | None:
        """What has blocked the worker for longer than `Settings.stuck_after`. Any thread may ask."""
        watchdog = self._renewer and self._renewer.watchdog
        if watchdog and watchdog.is_stuck:
            return str(watchdog.stall)
        return "the thread that renews leases is blocked" if watchdog and watchdog.is_silent else None

    def stop(self) -> None:
        """Claims no more, gives attempts in flight the grace period, and releases every run."""
        self._stopping.set()

    def _fail(self, error: Exception) -> None:
        self._fault = error
        self.stop()

    async def run(self) -> None:
        keep_tasks_apart()
        self._context = context = await self._join()
        self.metrics.runs_in_memory.labels("lingering").set_function(lambda: len(context.lingering))
        self.metrics.runs_in_memory.labels("queueing").set_function(lambda: len(context.room.queueing))
        self.metrics.runs_in_memory.labels("active").set_function(
            lambda: len(self._leases) - len(context.lingering) - len(context.room.queueing)
        )
        assigned = await self._assigned_versions()
        self._served = assigned.served if assigned else context.versions
        notifications, self._mover = self._store.notifications, Mover(self._store, self._served)
        self._renewer = Renewer(context, self._leases, self._store.database, self.on_stuck, self._fail)
        subscriptions = [
            notifications.subscribe("work", self._on_work),
            notifications.subscribe("mail", self._on_message),
        ]
        try:
            async with asyncio.TaskGroup() as services:
                claiming = services.create_task(self._keep_claiming())
                loops = (
                    self._renewer.run,
                    self._keep_progress,
                    self.metrics.process.watch_loop,
                    self._mover.run,
                )
                upkeep = [services.create_task(loop()) for loop in loops]
                limits = RunLimits(self._store.database, context.session.key)
                waiters = report_waiters(limits, self._served, self._settings.queue_warning)
                upkeep.append(services.create_task(waiters))
                if assigned:
                    assigned.on_change = self._on_assignment
                    upkeep.append(services.create_task(assigned.follow(self._fail)))
                self.ready.set()
                await self._stopping.wait()
                self.ready.clear()
                claiming.cancel()
                await self._release_all()
                for service in upkeep:
                    service.cancel()
            with contextlib.suppress(UnavailableError, TimeoutError):
                await asyncio.wait_for(context.session.leave(), _RELEASE_SECONDS)
        finally:
            for unsubscribe in subscriptions:
                unsubscribe()
            for task in self._tasks:
                task.cancel()
            context.slots.threads.close()
        if self._fault is not None:
            raise OutlastError(f"{self._fault}; start the worker again, and it registers anew")

    async def _join(self) -> WorkerContext:
        store, with_released = self._store, self._settings.serve_released
        versions: dict[int, Version] = {}
        if self.released is None:
            self.released = await find_released(store, self._workflows, fork=False)
        for name, inspected in () if self._settings.pool else self._workflows.items():
            versions |= await register(
                store, self.metrics, name, inspected, self.released, with_released=with_released
            )
        session = await store.workers.join(list(versions), lease=self._settings.lease)
        session.on_commit = self.metrics.observe_commit
        session.on_delay = self._on_delay
        for version in versions.values():
            if self._promote and version.hash == self._workflows[version.workflow].inspection.hash:
                await store.versions.set_route(version.workflow, version.hash)
                await store.schedules.replace(
                    version.workflow, self._workflows[version.workflow].inspection.schedules
                )
            logger.info("serving", extra={"workflow": version.workflow, "version": version.hash[:10]})
        return WorkerContext(
            self._settings,
            session,
            versions,
            WorkerSlots(self._settings.threads, self.metrics),
            self._traces,
            self.metrics.stalls,
        )

    async def _assigned_versions(self) -> AssignedVersions | None:
        if self._settings.pool is None:
            return None
        assigned = AssignedVersions(
            self._store,
            self._settings.pool,
            self._workflows,
            self.released or {},
            self._context,
            self.metrics,
        )
        await assigned.update()
        return assigned

    def _on_assignment(self, removed: Collection[int]) -> None:
        """The runs of a version that was taken away are released as at a stop."""
        for lease in self._leases.values():
            if lease.claim.version in removed:
                lease.driver.leave()
                leave_at_once = functools.partial(lease.driver.leave, at_once=True)
                timer = asyncio.get_running_loop().call_later(self._settings.grace, leave_at_once)
                lease.task.add_done_callback(functools.partial(_cancel, timer))
        self._mover.wake()
        self._context.has_room.set()
        self._work.set()

    async def _keep_claiming(self) -> None:
        context = self._context
        while True:
            room, versions = context.room.for_some(self._counted_runs(), self._served)
            if not room:
                self._claim_outage.ended()
                context.has_room.clear()
                await context.has_room.wait()
                continue
            self._work.clear()
            pause = (
                _POLL_SECONDS if self._store.notifications.listening else _POLL_SECONDS_WITHOUT_NOTIFICATIONS
            )
            asked_at = time.monotonic()
            try:
                pause = min(pause, await self._claim(room, versions))
            except UnavailableError as error:
                self._claim_outage.failed(error, asked_at)
            else:
                self._claim_outage.ended()
            if pause > 0:
                timer = asyncio.get_running_loop().call_later(pause, self._work.set)
                await (self._work.wait() if len(versions) == len(self._served) else self._work_or_room())
                timer.cancel()

    def _counted_runs(self) -> int:
        return len(self._leases) - len(self._context.lingering)

    async def _work_or_room(self) -> None:
        """After a claim that left versions out. Their runs are already due, so no notification will come."""
        context = self._context

        async def wake_on_room() -> None:
            while context.room.for_any_version(self._counted_runs()) <= 0:
                context.has_room.clear()
                await context.has_room.wait()
            self._work.set()

        waking = asyncio.create_task(wake_on_room())
        try:
            await self._work.wait()
        finally:
            waking.cancel()

    async def _claim(self, limit: int, versions: list[int]) -> float:
        """Returns the seconds until more is due."""
        asked_at = time.monotonic()
        claimed = await self._context.session.claim(limit, versions)
        self._context.clock.observe(claimed.now, asked_at)
        for claim in claimed.claims:
            self._start_lease(claim)
        if claimed.next_due is None:
            return _POLL_SECONDS
        if claimed.claims or claimed.next_due > claimed.now:
            self._futile_pause = _FIRST_FUTILE_PAUSE
            return max((claimed.next_due - claimed.now) / 1000, 0 if claimed.claims else _FIRST_FUTILE_PAUSE)
        # What is due but was not claimed is locked: by another worker's claim, or for long by a caller.
        pause, self._futile_pause = self._futile_pause, min(1.5 * self._futile_pause, _LAST_FUTILE_PAUSE)
        return pause

    def _start_lease(self, claim: Claim) -> None:
        # A run can be claimed again before the reply to its release has been read, or before a renewal
        # has shown that the earlier lease was lost.
        if earlier := self._leases.get(claim.run):
            earlier.driver.leave(at_once=True)
        lease = self._leases[claim.run] = Lease(self._context, claim)
        self._tasks.add(lease.task)
        if claim.version not in self._served:  # It was taken away during the claim.
            lease.driver.leave()

        def forget(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if self._leases.get(claim.run) is lease:
                del self._leases[claim.run]
            self._context.has_room.set()

        lease.task.add_done_callback(forget)

    async def _keep_progress(self) -> None:
        """Each run saves in a task of its own, since its row may be locked."""
        saving: set[Activities] = set()

        async def save(activities: Activities) -> None:
            with contextlib.suppress(UnavailableError):
                await activities.save_progress()
            saving.remove(activities)

        async with asyncio.TaskGroup() as tasks:
            while True:
                await asyncio.sleep(_SAVE_PROGRESS_SECONDS)
                for activities in [lease.driver.activities for lease in self._leases.values()]:
                    if activities not in saving and activities.unsaved_progress():
                        saving.add(activities)
                        tasks.create_task(save(activities))

    def _on_delay(self, claim: Claim, warning: RunWarning) -> None:
        self._context.versions[claim.version].metrics.count_warnings([warning])
        logger.warning("%s", warning.message, extra=self._context.log_fields(claim))

    def _on_work(self, versions: set[int] | None) -> None:
        if versions is None or not versions.isdisjoint(self._served):
            self._work.set()

    def _on_message(self, runs: set[int] | None) -> None:
        for run in runs or ():  # After missed notifications, the next renewal reports the messages.
            if lease := self._leases.get(run):
                lease.driver.notice_message()

    async def _release_all(self) -> None:
        for at_once, seconds in ((False, self._settings.grace), (True, _RELEASE_SECONDS)):
            for lease in self._leases.values():
                lease.driver.leave(at_once)
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=seconds)
        for task in self._tasks:
            task.cancel()


def _cancel(timer: asyncio.TimerHandle, _: object) -> None:
    timer.cancel()
