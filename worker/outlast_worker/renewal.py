"""Renews all of a worker's leases with one write, on a thread and a connection of their own.

So neither a blocked event loop nor a busy pool costs a lease. A forked child inherits no thread, and so never
keeps a dead worker's leases alive.
"""

import asyncio
import contextlib
import logging
import selectors
import threading
import time
from collections.abc import Callable, Mapping

from outlast._model.records import RunWarning
from outlast._model.refusals import UnavailableError
from outlast_store.leases.primary import VersionsLostError
from outlast_store.leases.types import Claim, Renewal
from outlast_store.postgres.database import Database
from outlast_worker.context import WorkerContext
from outlast_worker.outage import Outage
from outlast_worker.run.lease import Lease
from outlast_worker.watchdog import TICK_SECONDS, Stall, Watchdog

logger = logging.getLogger(__name__)

_LONGEST_INTERVAL = 1.0


class Renewer:
    """`on_stuck` is called in the thread, once the event loop has been stuck for twice the bound.

    `stop` is called in the event loop if this worker can never renew again.
    """

    def __init__(
        self,
        context: WorkerContext,
        leases: Mapping[int, Lease],
        database: Database,
        on_stuck: Callable[[], None] | None,
        stop: Callable[[VersionsLostError], None],
    ) -> None:
        self.watchdog = Watchdog(context)
        self.outage = Outage("renew leases", context.settings.lease / 3)
        self._context = context
        self._leases = leases
        self._database = database.sibling()
        self._stop = stop
        self._on_stuck = on_stuck
        self._loop = asyncio.get_running_loop()
        self._surrendered = False
        self._shown: Stall | None = None

    async def run(self) -> None:
        """Until cancelled. When that is done, no renewal is in flight."""
        # Unlike epoll, poll keeps no state in the kernel that a forked child would share and could change.
        own_loop = asyncio.SelectorEventLoop(selectors.PollSelector())
        work, ended = own_loop.create_task(self._work()), asyncio.Event()

        def in_thread() -> None:
            with contextlib.closing(own_loop):
                own_loop.run_until_complete(asyncio.wait([work]))
            with contextlib.suppress(RuntimeError):  # The worker's loop has closed.
                self._loop.call_soon_threadsafe(ended.set)

        threading.Thread(target=in_thread, name="outlast-leases", daemon=True).start()
        try:
            await ended.wait()
        except asyncio.CancelledError:
            with contextlib.suppress(RuntimeError):  # The thread has just ended.
                own_loop.call_soon_threadsafe(work.cancel)
            await ended.wait()
            raise
        work.result()

    # In the thread.

    async def _work(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_renewing())
                tasks.create_task(self._keep_watching())
        finally:
            await self._database.close()

    async def _keep_watching(self) -> None:
        stuck_ticks = 0
        while True:
            await asyncio.sleep(TICK_SECONDS)
            known = self.watchdog.stall
            self.watchdog.tick()
            if (stall := self.watchdog.stall) and stall is not known and stall.claim:
                self._loop.call_soon_threadsafe(self._keep_on_run, stall.claim, stall.warning)
            stuck_ticks = stuck_ticks + 1 if self.watchdog.is_stuck else 0
            if self._on_stuck and stuck_ticks * TICK_SECONDS >= self._context.settings.stuck_after:
                self._on_stuck()

    async def _keep_renewing(self) -> None:
        while True:
            self.watchdog.note_pause()
            asked_at = time.monotonic()
            try:
                await (self._surrender() if self.watchdog.is_stuck else self._renew())
            except UnavailableError as error:
                self.outage.failed(error, asked_at)
                if isinstance(error, VersionsLostError):
                    self._loop.call_soon_threadsafe(self._stop, error)
            else:
                self.outage.ended()
            await asyncio.sleep(min(_LONGEST_INTERVAL, self._context.settings.lease / 4))

    async def _renew(self) -> None:
        asked_at, at_fault = time.monotonic(), self._surrendered or self.watchdog.held_gil
        reply = await self._context.session.extend(self._database, at_fault)
        if at_fault:
            self._surrendered = self.watchdog.held_gil = False
        self._loop.call_soon_threadsafe(self._act_on, reply, asked_at)
        if (stall := self.watchdog.stall) and stall is not self._shown and stall.claim:
            with contextlib.suppress(UnavailableError):
                await self._context.session.show_warning(self._database, stall.claim, stall.warning)
                self._shown = stall

    async def _surrender(self) -> None:
        """It is repeated, since a run that was locked keeps its lease."""
        stall, seconds = self.watchdog.stall, self._context.settings.stuck_after
        cause = f"{stall or 'code blocked the event loop'} for over {seconds:g} s"
        if not self._surrendered:
            logger.error("giving up every lease: %s", cause)
        self._surrendered = True
        await self._context.session.surrender(self._database, stall.claim if stall else None, cause)

    # In the worker's event loop.

    def _keep_on_run(self, claim: Claim, warning: RunWarning) -> None:
        if lease := self._leases.get(claim.run):
            lease.driver.notice_stall(warning)

    def _act_on(self, reply: Callable[[], Renewal], asked_at: float) -> None:
        renewal = reply()
        self._context.clock.observe(renewal.now, asked_at)
        for claim in renewal.lost:
            if (lease := self._leases.get(claim.run)) and lease.claim.lease == claim.lease:
                lease.lose()
        for run, number in renewal.last_message.items():
            if lease := self._leases.get(run):
                lease.driver.notice_message(number)
