"""One lease on one run, from the claim to the release."""

import asyncio
import contextlib
import logging
import random

from outlast import JournalError, ReplayDriftError
from outlast._records import Blockage
from outlast_store.work import Claim, Commit, Detail
from outlast_worker.driver import Driver, Interrupted, Lost
from outlast_worker.quarantine import CRASH_LIMIT
from outlast_worker.standing import blockage_by_crashes, blockage_by_drift
from outlast_worker.workplace import Workplace

logger = logging.getLogger(__name__)


class Tenure:
    def __init__(self, place: Workplace, claim: Claim) -> None:
        self.claim = claim
        self.driver = Driver(place, claim)
        self._place = place
        self.task = asyncio.create_task(self._serve())

    def lose(self) -> None:
        """Another worker has the run, or it was terminated. Its activities stop."""
        self._count_loss()
        self.task.cancel()

    async def _serve(self) -> None:
        place, claim = self._place, self.claim
        try:
            if claim.crashes >= CRASH_LIMIT:
                await self._block(blockage_by_crashes(claim.crashes))
            elif place.quarantine.admit(claim):
                await self._drive()
            else:
                await self._put_off()
        except Lost:
            self._count_loss()
        except Exception:
            logger.exception("gave up a run after an unexpected error", extra=place.names(claim))
            place.session.abandon(claim)
        finally:
            place.quarantine.clear(claim)

    async def _drive(self) -> None:
        if (claim := self.claim).crashes:  # From here on, a death of this worker counts against the run.
            taken_up = Commit(claim, claim.length, (), claim.mail_seen, "running", claim.detail)
            if (await self._place.session.commit(taken_up)).outcome == "lost":
                raise Lost
        try:
            while True:
                with contextlib.suppress(Interrupted):
                    return await self.driver.drive()
                self.driver = self.driver.again()
        except ReplayDriftError as drift:
            await self._block(blockage_by_drift(drift))
        except JournalError as error:
            await self._block(Blockage("journal", str(error)))

    async def _block(self, blockage: Blockage) -> None:
        claim = self.claim
        detail = Detail(blocked=blockage, cursor=claim.detail.cursor if claim.detail else None)
        await self._place.session.commit(
            Commit(claim, self.driver.position, (), claim.mail_seen, "blocked", detail, release=True)
        )
        self._place.versions[claim.version].metrics.blocked[blockage.reason].inc()
        where = f" at {blockage.file}:{blockage.line}" if blockage.file else ""
        logger.error("blocked a run: %s%s", blockage.reason, where, extra=self._place.names(claim))

    async def _put_off(self) -> None:
        claim, soon = self.claim, self._place.clock.now() + random.randint(100, 1_000)
        await self._place.session.commit(
            Commit(
                claim, claim.length, (), claim.mail_seen, "retrying", claim.detail, release=True, wake_at=soon
            )
        )

    def _count_loss(self) -> None:
        self._place.versions[self.claim.version].metrics.lease_losses.inc()
        logger.warning("lost a run: it was taken over or terminated", extra=self._place.names(self.claim))
