"""A worker as a whole process."""

import asyncio
import contextlib
import functools
import gc
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Coroutine, Mapping
from typing import Any

import uvloop

from outlast._attempts import sentry
from outlast._attempts.reach import import_lazy_definitions
from outlast._attempts.resources import OpenResources
from outlast._code import Inspected
from outlast._model.errors import ResourceError
from outlast._model.interrupts import may_be_ctrl_c
from outlast._telemetry.tracing import exporting_spans
from outlast._workflow.attempt import executing
from outlast_store import Store
from outlast_worker.child_processes import (
    STOP_SIGNALS,
    detach_forked_children,
    share_aliases_with_spawned_children,
)
from outlast_worker.default_executor import DefaultExecutor
from outlast_worker.probes import serving_endpoints
from outlast_worker.released import find_released
from outlast_worker.settings import CLEANUP_SECONDS, Settings
from outlast_worker.telemetry.traces import Traces
from outlast_worker.worker import Worker
from outlast_worker.working_directory import warn_of_directory_changes

logger = logging.getLogger(__name__)

_LAST_SECONDS = 1
_LEAST_DEFAULT_THREADS = 32
_SECONDS_BETWEEN_COLLECTIONS = 5
_SHARE_FOR_COLLECTIONS = 0.005


def serve(
    store: Store,
    workflows: Mapping[str, Inspected],
    settings: Settings,
    promote: bool,
    address: tuple[str, int] | None,
) -> None:
    """Runs until SIGTERM or SIGINT."""

    async def main(traces: Traces) -> None:
        loop, worker = asyncio.get_running_loop(), Worker(store, workflows, settings, promote, traces)
        worker.on_stuck, stopping = _exit_stuck, asyncio.Event()
        threads = max(settings.threads, _LEAST_DEFAULT_THREADS)
        loop.set_default_executor(DefaultExecutor(threads, worker.metrics.thread_exhaustions.inc))
        with serving_endpoints(worker, *address) if address else contextlib.nullcontext() as listener:
            detach_forked_children(functools.partial(_disown_sockets, store, listener))
            warn_of_directory_changes()
            async with store:
                await store.check()
                worker.released = await find_released(store, workflows, fork=True)
                for number in STOP_SIGNALS:
                    loop.add_signal_handler(number, _stop, worker, stopping, number)
                async with OpenResources() as resources:
                    OpenResources.of_process = resources
                    if await _open(resources, workflows, stopping):
                        _collect_garbage()
                        await worker.run()
                        await _wait_for_cleanup()
                sentry.flush()
                logger.info("stopped")
                _exit_soon()

    share_aliases_with_spawned_children()
    # Spare the garbage collector: what is imported by now lives for ever, and most runs die young.
    gc.freeze()
    gc.set_threshold(20_000)
    with exporting_spans("outlast-worker") as tracer:
        if tracer is None:
            _run_to_the_end(main(Traces()))
        else:
            from outlast_worker.telemetry.spans import ExportedTraces

            _run_to_the_end(main(ExportedTraces(tracer)))


def _run_to_the_end(main: Coroutine[Any, Any, None]) -> None:
    """As `uvloop.run`, but the loop goes on when users' code stops it.

    `loop.stop()` does that, and so does SystemExit or KeyboardInterrupt in any task or callback. Whoever
    awaits such a task gets its exception as usual.
    """
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)
        task.add_done_callback(stop := lambda _: loop.stop())
        while not task.done():
            try:
                loop.run_forever()
                cause = "loop.stop()"
            except BaseException as error:
                if may_be_ctrl_c(error):
                    raise
                cause = f"{type(error).__name__} in a task or callback"
            if not task.done():
                logger.warning("%s stopped the event loop; the worker goes on", cause)
        task.remove_done_callback(stop)
        task.result()


async def _open(
    resources: OpenResources, workflows: Mapping[str, Inspected], stopping: asyncio.Event
) -> bool:
    """False if the worker is stopped first. If a resource fails, the process exits."""
    import_lazy_definitions([each.fn for inspected in workflows.values() for each in inspected.activities])
    tasks = opening, stopped = asyncio.create_task(resources.open_all()), asyncio.create_task(stopping.wait())
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    stopped.cancel()
    if opening.cancel():
        return False
    try:
        opening.result()
    except ResourceError as error:
        logger.error("%s", error, exc_info=error.__cause__)
        await resources.close()
        sentry.flush()
        # The operator reports the last line, so nothing may print after it, as Python's shutdown would.
        sys.stdout.flush()
        print(f"error: {error}", file=sys.stderr, flush=True)
        os._exit(1)
    return True


def _stop(worker: Worker, stopping: asyncio.Event, number: signal.Signals) -> None:
    logger.info("stopping, because it received %s", number.name)
    stopping.set()
    worker.stop()


def _disown_sockets(store: Store, listener: socket.socket | None) -> None:
    store.disown()
    if listener is not None:
        listener.close()


def _collect_garbage() -> None:
    """Repeats. Python collects only as objects are made, so an idle worker would keep its garbage."""
    began = time.thread_time()
    gc.collect()
    pause = max(_SECONDS_BETWEEN_COLLECTIONS, (time.thread_time() - began) / _SHARE_FOR_COLLECTIONS)
    asyncio.get_running_loop().call_later(pause, _collect_garbage)


async def _wait_for_cleanup() -> None:
    """The attempts that outlasted the grace period have just been cancelled."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(CLEANUP_SECONDS):
            while executing:
                await asyncio.sleep(0.02)
    if executing:
        logger.warning("leaving activities that did not stop within %ds of their cancel", CLEANUP_SECONDS)


def _exit_stuck() -> None:
    """Where no liveness probe ends the process, this lets a supervisor start a new one."""
    logger.error("exiting, since the event loop is still blocked")
    os._exit(1)


def _exit_soon() -> None:
    """Python waits for threads and tasks at exit, and an abandoned activity may never finish."""

    def leave() -> None:
        logging.shutdown()
        sys.stdout.flush()
        os._exit(0)

    timer = threading.Timer(_LAST_SECONDS, leave)
    timer.daemon = True
    timer.start()
