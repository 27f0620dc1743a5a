"""Moves runs to this worker's versions on request, if their journals replay under this code."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Mapping
from datetime import timedelta

from outlast._definitions.inputs import check_input
from outlast._engine.replay_check import Misfit, find_misfit
from outlast._model.refusals import RefusedError, RunEndedError, RunNotFoundError, UnavailableError
from outlast_store import Store
from outlast_store.rollouts.moves import Request
from outlast_worker.versions import Version

logger = logging.getLogger(__name__)

_BATCH = 30
_AT_ONCE = 3
"""Fewer than the store has connections, so that commits never queue behind moves."""
_POLL_SECONDS = 60.0
_POLL_SECONDS_WITHOUT_NOTIFICATIONS = 2.0
_WHILE_BUSY = timedelta(seconds=0.5)


class Mover:
    def __init__(self, store: Store, versions: Mapping[int, Version]) -> None:
        self._store = store
        self._versions = versions
        self._asked = asyncio.Event()

    async def run(self) -> None:
        """Until cancelled."""
        unsubscribe = self._store.notifications.subscribe("versions", self._on_notification)
        try:
            while True:
                self._asked.clear()
                pause = (
                    _POLL_SECONDS
                    if self._store.notifications.listening
                    else _POLL_SECONDS_WITHOUT_NOTIFICATIONS
                )
                try:
                    pause = min([pause, *await self.serve_due()])
                except UnavailableError:
                    pause = _POLL_SECONDS_WITHOUT_NOTIFICATIONS
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(max(pause, 0.01)):
                        await self._asked.wait()
        finally:
            unsubscribe()

    async def serve_due(self) -> list[float]:
        """One batch for each version. Returns the seconds until more is due, for each that has more."""
        moves, waits = self._store.moves, []
        for key, version in list(self._versions.items()):
            requests = iter(await moves.take(key, _BATCH))
            await asyncio.gather(*(self._serve_each(requests, version) for _ in range(_AT_ONCE)))
            waits.append(await moves.seconds_until_due(key))
        return [wait for wait in waits if wait is not None]

    def wake(self) -> None:
        """Call this when its versions have changed."""
        self._asked.set()

    def _on_notification(self, workflows: set[str] | None) -> None:
        if workflows is None or any(version.workflow in workflows for version in self._versions.values()):
            self._asked.set()

    async def _serve_each(self, requests: Iterator[Request], version: Version) -> None:
        for request in requests:
            try:
                await self._serve(request, version)
            except UnavailableError as error:  # An unanswered request is offered again after a timeout.
                logger.warning("could not move a run yet: %s", error, extra={"run": request.run_id})

    async def _serve(self, request: Request, version: Version) -> None:
        moves = self._store.moves
        try:
            if request.moot:
                await moves.drop(request)
            elif request.leased and not request.dry_run:
                await moves.put_off(request, _WHILE_BUSY)
            else:
                await self._try(request, version)
        except (RunEndedError, RunNotFoundError):
            await moves.drop(request)
        except UnavailableError:
            raise
        except Exception as error:  # One run's trouble must not end the worker.
            if not isinstance(error, RefusedError):
                logger.exception("could not replay a run to move it", extra={"run": request.run_id})
            await moves.answer(request, "stays", type(error).__name__, f"run {request.run_id!r}: {error}")

    async def _try(self, request: Request, version: Version) -> None:
        store = self._store
        run, journal = await store.runs.journal(request.run_id)
        misfit = find_misfit(version.entries, request.entry, run.id, journal)
        if misfit is None and not journal:
            misfit = _input_misfit(request, version)
        if misfit is not None:
            await store.moves.answer(request, "stays", misfit.message, str(misfit))
        elif request.dry_run or await store.steering.move(
            run.id, version.hash, generation=run.generation, length=run.events, actor=request.actor
        ):
            await store.moves.answer(request, "fits")
        else:  # It was claimed, or its journal grew, during the replay.
            await store.moves.put_off(request, _WHILE_BUSY)


def _input_misfit(request: Request, version: Version) -> Misfit | None:
    """A run that has not begun has no journal, so only its input can be checked."""
    try:
        check_input(version.entries[request.entry], request.input, (request.hints or b"").decode())
    except (Exception, SystemExit):  # A validator may raise anything.
        return Misfit(run=request.run_id, message="its input does not fit the workflow's type")
    return None
