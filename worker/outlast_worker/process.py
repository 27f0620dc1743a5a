"""A worker as a whole process."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Mapping

import uvloop

from outlast._code import Inspected
from outlast._telemetry.tracing import exporting_spans
from outlast_store import Store
from outlast_worker.probes import serving_endpoints
from outlast_worker.settings import Settings
from outlast_worker.telemetry.traces import Traces
from outlast_worker.worker import Worker

_LAST_SECONDS = 2


def serve(
    store: Store,
    workflows: Mapping[str, Inspected],
    settings: Settings,
    promote: bool,
    address: tuple[str, int] | None,
) -> None:
    """Runs until SIGTERM or SIGINT."""

    async def main(traces: Traces) -> None:
        worker = Worker(store, workflows, settings, promote, traces)
        with serving_endpoints(worker, *address) if address else contextlib.nullcontext():
            async with store:
                await store.check()
                for number in (signal.SIGTERM, signal.SIGINT):
                    asyncio.get_running_loop().add_signal_handler(number, worker.stop)
                await worker.run()
                _exit_soon()

    # Spare the garbage collector: what is imported by now lives for ever, and most runs die young.
    gc.freeze()
    gc.set_threshold(20_000)
    with exporting_spans("outlast-worker") as tracer:
        if tracer is None:
            uvloop.run(main(Traces()))
        else:
            from outlast_worker.telemetry.spans import ExportedTraces

            uvloop.run(main(ExportedTraces(tracer)))


def _exit_soon() -> None:
    """Python waits for threads and tasks at exit, and an abandoned activity may never finish."""

    def leave() -> None:
        logging.shutdown()
        sys.stdout.flush()
        os._exit(0)

    timer = threading.Timer(_LAST_SECONDS, leave)
    timer.daemon = True
    timer.start()
