"""Times replay in memory, and resuming a long run from Postgres with and without a snapshot."""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import msgspec
import uvloop

import outlast
from benchmarks.flows import add_one
from benchmarks.workloads import check
from outlast._code import inspect_workflow
from outlast._engine.execution import Execution
from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast._model.rules import LATEST_RULES
from outlast_cli.postgres import EmbeddedPostgres
from outlast_store import Store, migrate
from outlast_store.leases.types import Commit
from outlast_worker.context import WorkerContext
from outlast_worker.run.replay import Replay
from outlast_worker.settings import Settings
from outlast_worker.slots import WorkerSlots
from outlast_worker.telemetry.metrics import Metrics, VersionMetrics
from outlast_worker.telemetry.traces import Traces
from outlast_worker.versions import Version

_REPEATS = 9


@outlast.workflow
async def long(steps: int) -> int:
    n = 0
    for _ in range(steps):
        n = await add_one(n)
    return await outlast.signal("more", int) + n


def batches(events: int) -> list[list[e.Event]]:
    with Execution(long) as execution:
        steps = events // 2 - 1
        started = e.RunStarted(0, "run", "long", "", e.Json(b"%d" % steps), "seed", LATEST_RULES.number)
        answers = [e.EffectCompleted(n, n, e.Json(b"%d" % (n + 1))) for n in range(steps)]
        return [execution.apply(event) for event in (started, *answers)]


def finish(execution: Execution, events: int) -> None:
    execution.apply(e.EffectCompleted(0, events // 2 - 1, e.Json(b"1")))
    check(execution.ending, e.RunCompleted(e.Json(b"%d" % (events // 2))))
    execution.close()


def replay_alone(events: int) -> None:
    stored = e.dump_events([event for batch in batches(events) for event in batch])
    rates = []
    for _ in range(_REPEATS):
        began, execution = time.perf_counter(), Execution(long)
        execution.replay(e.load_events(stored))
        rates.append(events / (time.perf_counter() - began))
        finish(execution, events)
    print(
        f"decode and replay {events:,} events: {statistics.median(rates):,.0f}/s "
        f"({min(rates):,.0f} to {max(rates):,.0f})"
    )


async def resume(database_url: str, events: int) -> None:
    """Times what a worker does between claiming a run and being able to go on with it."""
    await migrate(database_url, "outlast")
    async with Store(database_url) as store:
        inspection = inspect_workflow(long).inspection
        key = await store.versions.register(inspection)
        await store.versions.set_route("long", inspection.hash)
        session = await store.workers.join([key], lease=3600)
        version = Version(
            "long", inspection.hash, {None: long}, VersionMetrics(Metrics(), "long", inspection)
        )
        context = WorkerContext(
            Settings(snapshot_max_bytes=10**8), session, {key: version}, WorkerSlots(1, Metrics()), Traces()
        )
        for _ in range(2):
            await store.starts.start(StartRequest("long", e.Json(b"0")))
        claims = (await session.claim(2)).claims
        position = 0
        for batch in batches(events):
            await asyncio.gather(*(session.commit(Commit(claim, position, batch, 0)) for claim in claims))
            position += len(batch)
        without, with_snapshot = (
            Replay(context, msgspec.structs.replace(c, length=events), long) for c in claims
        )
        await with_snapshot.take_snapshot()

        times: dict[Replay, list[float]] = {without: [], with_snapshot: []}
        for replay in [*times] * _REPEATS:
            began = time.perf_counter()
            execution, _ = await replay.replay()
            times[replay].append(time.perf_counter() - began)
            finish(execution, events)
    slow, quick = map(statistics.median, times.values())
    print(
        f"resume {events:,} events: {slow:.3f} s from the journal, "
        f"{quick:.3f} s from a snapshot: {slow / quick:.1f} times"
    )


def main() -> None:
    for events in (10_000, 100_000):
        replay_alone(events)
    # Only reads are timed here, so the journal is written without waiting for the disk.
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedPostgres(Path(folder), settings={"fsync": "off"}) as postgres,
    ):
        uvloop.run(resume(postgres.url, 100_000))


if __name__ == "__main__":
    main()
