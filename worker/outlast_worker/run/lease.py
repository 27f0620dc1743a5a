"""One lease on one run, from the claim to the release."""

import asyncio
import contextlib
import logging
import random

from msgspec.structs import replace

from outlast import JournalError, ReplayDriftError
from outlast._model.errors import StalledError
from outlast._model.records import Blockage, RunWarning
from outlast._model.refusals import UnavailableError
from outlast._model.status import Facts, open_status
from outlast_store.leases.types import Claim, Commit, CommitRefusedError, Detail
from outlast_worker.backoff import with_backoff
from outlast_worker.context import WorkerContext
from outlast_worker.quarantine import Trial, is_convicted
from outlast_worker.run.detail import (
    blockage_by_crashes,
    blockage_by_drift,
    blockage_by_refusal,
    blockage_by_state,
)
from outlast_worker.run.driver import CallInDoubt, Driver, Interrupted, LeaseLost, NowhereToStay
from outlast_worker.telemetry.log_context import enter_run

logger = logging.getLogger(__name__)

_WATCH_SECONDS = 0.1
_ERROR_LIMIT = 5
_ERRORS_KEPT = 10_000
_FIRST_BACKOFF = 0.25
_LONGEST_BACKOFF = 60
_NO_MESSAGES = 2**62


class Lease:
    def __init__(self, context: WorkerContext, claim: Claim) -> None:
        self.claim = claim
        self.driver = Driver(context, claim)
        self._context = context
        self.task = asyncio.Task(self._serve(), loop=context.loop)

    def lose(self) -> None:
        """Another worker has the run, or it was terminated. Its activities stop."""
        self._count_loss()
        self.task.cancel()

    async def _serve(self) -> None:
        context, claim = self._context, self.claim
        enter_run(claim)
        try:
            await (self._serve_suspect() if claim.crashes else self._drive())
        except LeaseLost:
            self._count_loss()
        except Exception as error:
            try:
                await self._give_up(error)
            except Exception:
                logger.exception("could not release a run", extra=context.log_fields(claim))
                await asyncio.sleep(_LONGEST_BACKOFF)  # It is due as soon as it is abandoned.
                context.session.abandon(claim)
        else:
            context.errors.pop(claim.run, None)

    async def _serve_suspect(self) -> None:
        context, claim = self._context, self.claim
        crashes = await with_backoff(lambda: context.session.crashes(claim))
        if is_convicted(claim, crashes):
            return await self._block(blockage_by_crashes(claim.crashes, crashes))
        if (trial := context.quarantine.admit(claim, crashes)) is None:
            message = f"after {claim.crashes} lost workers, it takes turns with the other runs that they had"
            return await self._put_off(random.uniform(0.1, 1), RunWarning("suspect", message))
        watching = asyncio.create_task(self._watch(trial))
        try:
            # From here on, a death of this worker counts against the run.
            taken_up = Commit(claim, claim.length, (), claim.inbox_seen, "running", self._detail())
            if (await context.session.commit(taken_up)).outcome == "lost":
                raise LeaseLost
            await self._drive()
            if not watching.done():
                await self._clear_if_passed(trial)
        finally:
            watching.cancel()
            context.quarantine.dismiss(claim)

    async def _watch(self, trial: Trial) -> None:
        while not await self._clear_if_passed(trial):
            await asyncio.sleep(_WATCH_SECONDS)

    async def _clear_if_passed(self, trial: Trial) -> bool:
        activities = self.driver.activities
        if trial.is_passed(activities.executing(), activities.progress):
            with contextlib.suppress(UnavailableError):
                await self._context.session.clear_crashes(self.claim)
                self._context.quarantine.dismiss(self.claim)
                return True
        return False

    async def _drive(self) -> None:
        try:
            while True:
                try:
                    return await self.driver.drive()
                except Interrupted:
                    self.driver = self.driver.successor()
        except ReplayDriftError as drift:
            await self._block(blockage_by_drift(drift))
        except CallInDoubt as doubt:
            await self._block(doubt.blockage)
        except NowhereToStay as misfit:
            await self._block(blockage_by_state(str(misfit)))
        except StalledError as stall:
            await self._block(Blockage("stalled", str(stall), file=stall.file, line=stall.line))
        except CommitRefusedError as error:
            await self._block(blockage_by_refusal(error))
        except JournalError as error:
            await self._block(Blockage("journal", str(error)))

    async def _give_up(self, error: Exception) -> None:
        """Releases the run with a backoff, or blocks it if it keeps failing at the same place."""
        context, claim, position = self._context, self.claim, self.driver.position
        earlier_position, count = context.errors.pop(claim.run, (position, 0))
        count = count + 1 if earlier_position == position else 1
        if isinstance(error, UnavailableError):  # That is not the run's fault, so it never blocks the run.
            problem = f"its journal could not be loaded: {error}"
            logger.warning("%s", problem, extra=context.log_fields(claim))
        else:
            problem = f"its worker met an unexpected {type(error).__name__}; the worker's log has more"
            logger.error(
                "gave up a run after an unexpected error", exc_info=error, extra=context.log_fields(claim)
            )
            if count >= _ERROR_LIMIT:
                await self._block(Blockage("error", f"{count} times in a row, {problem}"))
                return
        context.errors[claim.run] = position, count
        if len(context.errors) > _ERRORS_KEPT:
            del context.errors[next(iter(context.errors))]
        warning = RunWarning("worker_error", problem)
        context.versions[claim.version].metrics.count_warnings([warning])
        await self._put_off(min(_FIRST_BACKOFF * 2 ** min(count - 1, 10), _LONGEST_BACKOFF), warning)

    async def _block(self, blockage: Blockage) -> None:
        claim = self.claim
        status = open_status(Facts(blocked=True))
        detail = Detail(blocked=blockage, cursor=self._detail().cursor)
        await self._context.session.commit(
            Commit(claim, self.driver.position, (), claim.inbox_seen, status, detail, release=True)
        )
        self._context.versions[claim.version].metrics.blocked[blockage.reason].inc()
        where = f" at {blockage.file}:{blockage.line}" if blockage.file else ""
        logger.error("blocked a run: %s%s", blockage.reason, where, extra=self._context.log_fields(claim))

    async def _put_off(self, seconds: float, why: RunWarning) -> None:
        """Releases the run for a while. The messages that it has already do not end that early."""
        context, claim = self._context, self.claim
        if (inbox := await with_backoff(lambda: context.session.read_inbox(claim, _NO_MESSAGES))) is None:
            return
        status, detail = open_status(Facts(backing_off=True)), replace(self._detail(), warnings=(why,))
        wake_at = inbox.now + round(seconds * 1000)
        await context.session.commit(
            Commit(claim, self.driver.position, (), inbox.seen, status, detail, release=True, wake_at=wake_at)
        )

    def _detail(self) -> Detail:
        """The claim's, without what only explained why the run was not going on."""
        return replace(self.claim.detail or Detail(), blocked=None, warnings=())

    def _count_loss(self) -> None:
        self._context.versions[self.claim.version].metrics.lease_losses.inc()
        logger.warning(
            "lost a run: it was taken over or terminated", extra=self._context.log_fields(self.claim)
        )
