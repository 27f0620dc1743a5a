"""Renews all of a worker's leases with one write, and acts on what the reply tells about them."""

import asyncio
import logging
import time
from collections.abc import Mapping

from outlast._model.refusals import UnavailableError
from outlast_worker.context import WorkerContext
from outlast_worker.run.lease import Lease

logger = logging.getLogger(__name__)

_LONGEST_INTERVAL = 1.0


class Renewer:
    def __init__(self, context: WorkerContext, leases: Mapping[int, Lease]) -> None:
        self._context = context
        self._leases = leases

    async def run(self) -> None:
        """Until cancelled."""
        reachable = True
        while True:
            await asyncio.sleep(min(_LONGEST_INTERVAL, self._context.settings.lease / 4))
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
        renewal = await self._context.session.renew()
        self._context.clock.observe(renewal.now, asked_at)
        for claim in renewal.lost:
            if (lease := self._leases.get(claim.run)) and lease.claim.lease == claim.lease:
                lease.lose()
        for run, number in renewal.last_message.items():
            if lease := self._leases.get(run):
                lease.driver.notice_message(number)
