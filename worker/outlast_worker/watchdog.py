"""Watches the worker's event loop from another thread, and says whose code holds it.

A stall is timed by the watchdog's own ticks, so time in which the whole process stood still does not count.
"""

import asyncio
import contextlib
import contextvars
import gc
import logging
import signal
import sys
import sysconfig
import threading
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

from outlast._engine.call_sites import Site, is_users, shown
from outlast._engine.execution import Execution, running_execution
from outlast._model.records import RunWarning
from outlast_store.leases.types import Claim
from outlast_worker.context import WorkerContext
from outlast_worker.telemetry.log_context import culprit_in

logger = logging.getLogger(__name__)

TICK_SECONDS = 0.25
_REPORT_SECONDS = 1.0
# Its default action is to do nothing, and only sockets with out-of-band data use it.
_INTERRUPT = signal.SIGURG
_RUNS_WORKFLOW_CODE = (Execution.apply.__code__, Execution.replay.__code__)
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_WORKER = str(Path(__file__).parent)


@dataclass(frozen=True)
class Stall:
    claim: Claim | None
    activity: str | None
    site: Site | None

    def __str__(self) -> str:
        code = f"activity {self.activity}" if self.activity else "workflow code" if self.claim else "code"
        return f"{code} blocked the worker's event loop at {shown(self.site)}"

    @property
    def warning(self) -> RunWarning:
        cure = "; write blocking code as a `def` activity" if self.claim else ""
        return RunWarning("blocked_loop", f"{self}{cure}")


class Watchdog:
    """Make it in the event loop's thread, and call `tick` in another."""

    def __init__(self, context: WorkerContext) -> None:
        self.stall: Stall | None = None
        """What holds the loop, once it has been reported."""
        self.held_gil = False
        """Set when this thread could not run for half a lease, although the process was running."""
        self._context = context
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._answered = True
        self._ticked_at = time.monotonic()
        self._ran_at = time.monotonic(), time.process_time()
        self._holder: object = None
        self._held_seconds = 0.0
        self._position: object = None
        self._thread_time_at_position = 0.0
        self._interruptible = threading.current_thread() is threading.main_thread()
        if self._interruptible:
            signal.signal(_INTERRUPT, _on_interrupt)

    @property
    def is_stuck(self) -> bool:
        return self._held_seconds >= self._context.settings.stuck_after

    @property
    def is_silent(self) -> bool:
        """Its own thread is stuck, as it is behind a log that nobody reads."""
        return time.monotonic() - self._ticked_at > self._context.settings.stuck_after

    def tick(self) -> None:
        seconds = min(time.monotonic() - self._ticked_at, 4 * TICK_SECONDS)
        self.note_pause()
        self._ticked_at = time.monotonic()
        # A loop that goes from one blocking task to the next is slow, but it is not stuck.
        holder = asyncio.current_task(self._loop)
        if self._answered or holder is not self._holder:
            self._holder, self._held_seconds, self.stall, self._position = holder, 0.0, None, None
        if self._answered:
            self._answered = False
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._answer)
            return
        self._held_seconds += seconds
        if self.stall is None and self._held_seconds < _REPORT_SECONDS:
            return
        stack = list(traceback.walk_stack(sys._current_frames()[self._thread]))
        if self.stall is None:
            self._report(stack)
        if self._interruptible and any(frame.f_code in _RUNS_WORKFLOW_CODE for frame, _ in stack):
            self._interrupt()

    def note_pause(self) -> None:
        """A frozen process uses no processor time, which tells it from one in which a call holds the GIL."""
        before, self._ran_at = self._ran_at, (time.monotonic(), time.process_time())
        seconds, used = self._ran_at[0] - before[0], self._ran_at[1] - before[1]
        if seconds > max(self._context.settings.lease / 2, _REPORT_SECONDS) and used > seconds / 4:
            self.held_gil = True
            logger.warning("a call held the GIL for %.0f s, in which no lease could be renewed", seconds)

    def _answer(self) -> None:
        self._answered = True

    def _report(self, stack: list[tuple[FrameType, int]]) -> None:
        # Tasks have `get_context` only from Python 3.12.
        held = gc.get_referents(asyncio.current_task(self._loop))
        context = next((x for x in held if isinstance(x, contextvars.Context)), contextvars.Context())
        claim, activity = culprit_in(context)
        sites = [(frame.f_code.co_filename, line) for frame, line in stack]
        for depth, (frame, _) in enumerate(stack):
            # Between two turns of a task, none of the workflow's own code is on the stack.
            execution = frame.f_locals.get("self") if frame.f_code in _RUNS_WORKFLOW_CODE else None
            if execution is not None and (site := execution.spinning_site()):
                sites.insert(depth, site)
        self.stall = Stall(claim, activity, _likeliest(sites))
        fields = self._context.log_fields(claim) if claim else {}
        fields |= {"activity": activity} if activity else {}
        logger.warning("%s", self.stall.warning.message, extra=fields)
        self._context.stalls.labels(claim.workflow if claim else "", activity or "").inc()

    def _interrupt(self) -> None:
        _interruption.watchdog = self
        signal.pthread_kill(self._thread, _INTERRUPT)

    def _interrupted(self, execution: Execution) -> None:
        """In the loop's thread, which the signal has stopped somewhere in this execution."""
        position = (id(execution), execution.position)
        if position != self._position:
            self._position, self._held_seconds = position, 0.0
            self._thread_time_at_position = time.thread_time()
            return
        # Processor time spares healthy code in a starved process. Code that blocks uses none.
        used, settings = time.thread_time() - self._thread_time_at_position, self._context.settings
        if used >= settings.abort_after or self._held_seconds >= settings.abort_blocked_after:
            execution.abort()


class _Interruption:
    """A process has one handler for a signal, and in tests several workers."""

    watchdog: Watchdog | None = None


_interruption = _Interruption()


def _on_interrupt(number: int, frame: FrameType | None) -> None:
    watchdog, _interruption.watchdog = _interruption.watchdog, None
    if watchdog is not None and (execution := running_execution()) is not None:
        watchdog._interrupted(execution)


def _likeliest(sites: list[Site]) -> Site | None:
    """The innermost line of the application, rather than of the library that it has called."""
    own = []
    for site in sites:
        if site[0].startswith(_WORKER):  # What lies further out started the worker.
            break
        if is_users(site[0]):
            own.append(site)
    outside = (x for x in own if not (x[0].startswith((_STANDARD_LIBRARY, "<")) or "site-packages" in x[0]))
    return next(outside, own[-1] if own else next(iter(sites), None))
