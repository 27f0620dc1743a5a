"""One lease on one run, from the claim to the release."""

import asyncio
import contextlib
import logging
import random

from outlast import JournalError, ReplayDriftError
from outlast._model.records import Blockage
from outlast._model.status import Facts, open_status
from outlast_store.leases.types import Claim, Commit, Detail
from outlast_worker.context import WorkerContext
from outlast_worker.quarantine import CRASH_LIMIT
from outlast_worker.run.detail import blockage_by_crashes, blockage_by_drift, blockage_by_state
from outlast_worker.run.driver import Driver, Interrupted, LeaseLost, NowhereToStay

logger = logging.getLogger(__name__)


class Lease:
    def __init__(self, context: WorkerContext, claim: Claim) -> None:
        self.claim = claim
        self.driver = Driver(context, claim)
        self._context = context
        self.task = asyncio.create_task(self._serve())

    def lose(self) -> None:
        """Another worker has the run, or it was terminated. Its activities stop."""
        self._count_loss()
        self.task.cancel()

    async def _serve(self) -> None:
        context, claim = self._context, self.claim
        try:
            if claim.crashes >= CRASH_LIMIT:
                await self._block(blockage_by_crashes(claim.crashes))
            elif context.quarantine.admit(claim):
                await self._drive()
            else:
                await self._put_off()
        except LeaseLost:
            self._count_loss()
        except Exception:
            logger.exception("gave up a run after an unexpected error", extra=context.log_fields(claim))
            context.session.abandon(claim)
        finally:
            context.quarantine.clear(claim)

    async def _drive(self) -> None:
        if (claim := self.claim).crashes:  # From here on, a death of this worker counts against the run.
            taken_up = Commit(claim, claim.length, (), claim.inbox_seen, "running", claim.detail)
            if (await self._context.session.commit(taken_up)).outcome == "lost":
                raise LeaseLost
        try:
            while True:
                with contextlib.suppress(Interrupted):
                    return await self.driver.drive()
                self.driver = self.driver.successor()
        except ReplayDriftError as drift:
            await self._block(blockage_by_drift(drift))
        except NowhereToStay as misfit:
            await self._block(blockage_by_state(str(misfit)))
        except JournalError as error:
            await self._block(Blockage("journal", str(error)))

    async def _block(self, blockage: Blockage) -> None:
        claim = self.claim
        status = open_status(Facts(blocked=True))
        detail = Detail(blocked=blockage, cursor=claim.detail.cursor if claim.detail else None)
        await self._context.session.commit(
            Commit(claim, self.driver.position, (), claim.inbox_seen, status, detail, release=True)
        )
        self._context.versions[claim.version].metrics.blocked[blockage.reason].inc()
        where = f" at {blockage.file}:{blockage.line}" if blockage.file else ""
        logger.error("blocked a run: %s%s", blockage.reason, where, extra=self._context.log_fields(claim))

    async def _put_off(self) -> None:
        """Releases the run for a moment, because this worker is trying another suspect."""
        status = open_status(Facts(backing_off=True))
        claim, soon = self.claim, self._context.clock.now() + random.randint(100, 1_000)
        await self._context.session.commit(
            Commit(
                claim, claim.length, (), claim.inbox_seen, status, claim.detail, release=True, wake_at=soon
            )
        )

    def _count_loss(self) -> None:
        self._context.versions[self.claim.version].metrics.lease_losses.inc()
        logger.warning(
            "lost a run: it was taken over or terminated", extra=self._context.log_fields(self.claim)
        )
