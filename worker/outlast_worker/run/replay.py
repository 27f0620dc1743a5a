"""Replays a claimed run's journal, and stores the snapshots that keep later replays short."""

import logging
import math
import time
from typing import Any

from outlast import JournalError, ReplayDriftError, Snapshot, SnapshotError, Workflow
from outlast._engine.execution import Execution
from outlast._model.refusals import UnavailableError
from outlast._snapshot.token import FORMAT, check_format
from outlast._values.hints import Payload
from outlast_store.leases.types import Claim, History, StoredSnapshot
from outlast_worker.backoff import with_backoff
from outlast_worker.context import WorkerContext

logger = logging.getLogger(__name__)

_TRIES = 4


class Replay:
    def __init__(self, context: WorkerContext, claim: Claim, workflow: Workflow[..., Any]) -> None:
        self._context = context
        self._claim = claim
        self._workflow = workflow
        self._metrics = context.versions[claim.version].metrics
        own = workflow.snapshot_threshold
        self._threshold = context.settings.snapshot_threshold if own is None else own

    async def replay(self, holds_results: bool) -> tuple[Execution, dict[int, Payload]]:
        """The run, and its attempts' last progress. Raises what `Execution.replay` and loading do.

        A caller that `holds_results` of activities would lose them by giving up, so it waits out any outage.
        """
        tries = math.inf if holds_results else _TRIES
        history = await self._load(with_snapshot=True, tries=tries)
        if history.snapshot is not None:
            try:
                return self._replayed(history), history.progress
            except (SnapshotError, JournalError) as error:
                self._unreadable(error)
            except ReplayDriftError:
                pass  # Replay the whole journal, which has the arguments to show in the error.
            history = await self._load(with_snapshot=False, tries=tries)
        return self._replayed(history), history.progress

    def snapshot_is_due(self, before: int, after: int) -> bool:
        """True at each multiple of the threshold, so a skipped one is not tried at every claim."""
        return self._threshold > 0 and before // self._threshold != after // self._threshold

    async def take_snapshot(self) -> None:
        """A snapshot only saves time, so the run does not wait long for one."""
        try:
            await self._take_snapshot()
        except UnavailableError as error:
            self._metrics.snapshots["skipped"].inc()
            logger.warning("skipped a snapshot: %s", error, extra=self._context.log_fields(self._claim))

    async def _take_snapshot(self) -> None:
        history = await self._load(with_snapshot=True)
        try:
            snapshot = _snapshot_of(history)
        except SnapshotError:
            snapshot = _snapshot_of(await self._load(with_snapshot=False))
        body, limit = snapshot.seal(), self._context.settings.snapshot_max_bytes
        if len(body) > limit:
            self._threshold = 0
            self._metrics.snapshots["skipped"].inc()
            fields = self._context.log_fields(self._claim)
            logger.warning("skipped a snapshot of %d bytes; the limit is %d", len(body), limit, extra=fields)
            return
        stored = StoredSnapshot(FORMAT, snapshot.length, body)
        await with_backoff(lambda: self._context.session.save_snapshot(self._claim, stored), _TRIES)
        self._metrics.snapshots["taken"].inc()

    async def _load(self, with_snapshot: bool, tries: float = _TRIES) -> History:
        return await with_backoff(
            lambda: self._context.session.load(self._claim, with_snapshot=with_snapshot), tries
        )

    def _replayed(self, history: History) -> Execution:
        began, execution = time.monotonic(), Execution(self._workflow)
        try:
            if history.snapshot is None:
                execution.replay(history.events)
            else:
                journal = [*_read(history.snapshot).journal(), *history.events]
                execution.replay(journal, history.snapshot.events + len(history.events))
        except BaseException:
            execution.close()
            raise
        self._metrics.replays.observe(time.monotonic() - began)
        return execution

    def _unreadable(self, error: Exception) -> None:
        self._metrics.snapshots["unreadable"].inc()
        fields = self._context.log_fields(self._claim)
        logger.warning("replaying the whole journal, after a %s", type(error).__name__, extra=fields)


def _read(stored: StoredSnapshot) -> Snapshot:
    check_format(stored.format)
    return Snapshot.unseal(stored.body)


def _snapshot_of(history: History) -> Snapshot:
    if history.snapshot is None:
        return Snapshot.of(history.events)
    return _read(history.snapshot).extended(history.events)
