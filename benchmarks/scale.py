"""Outlast alone, as it grows: `python -m benchmarks.scale [stored] [timers] [realistic] [workers] [soak]`."""

import argparse
import asyncio
import contextlib
import re
import statistics
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import uvloop

from benchmarks import flows
from benchmarks.systems import on_outlast
from benchmarks.workloads import System, children, latency, memory, once_up, process, rate, throughput, timed
from outlast_cli.postgres import EmbeddedPostgres
from outlast_store import DirectClient, Store, migrate


@dataclass
class Installation:
    url: str
    client: DirectClient
    system: System
    sql: "asyncpg.Connection[asyncpg.Record]"
    folder: Path

    async def open_runs(self, status: str = "%") -> int:
        query = "select coalesce(sum(change), 0) from outlast.tallies where status like $1"
        return int(await self.sql.fetchval(query, status))

    async def commits(self) -> int:
        """Transactions so far. Postgres reports them up to a second late."""
        query = "select xact_commit from pg_stat_database where datname = current_database()"
        return await self.sql.fetchval(query)

    async def statements(self, seconds: float) -> int:
        """How many statements Postgres receives in that time, by its own log."""
        await self.sql.execute("alter system set log_statement = 'all'")
        await self.sql.execute("select pg_reload_conf()")
        await asyncio.sleep(seconds)
        return len(re.findall(r"LOG:  (?:execute|statement)", (self.folder / "postgres.log").read_text()))

    def cpu_seconds(self) -> float:
        """The CPU time that Postgres's processes have used."""
        postmaster = int((self.folder / "data/postmaster.pid").read_text().split()[0])
        schedules = (Path(f"/proc/{pid}/schedstat").read_text() for pid in children(postmaster))
        return sum(int(schedule.split()[0]) for schedule in schedules) / 1e9


@contextlib.asynccontextmanager
async def installation(workers: int = 1, delayed: bool = False) -> AsyncIterator[Installation]:
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = stack.enter_context(EmbeddedPostgres(folder)).url
        await migrate(url, "outlast")
        if delayed:
            port = urlsplit(url).port
            stack.enter_context(process([sys.executable, "-m", "benchmarks.distance", 15432, port]))
            url = url.replace(f":{port}/", ":15432/")
        sql = await once_up(lambda: asyncpg.connect(url))
        stack.callback(sql.terminate)
        started = [stack.enter_context(on_outlast.worker(url)) for _ in range(workers)]
        client = await stack.enter_async_context(DirectClient(url))
        await on_outlast.until_served(client, workers)
        yield Installation(url, client, on_outlast.direct(client, started[0].pid), sql, folder)


async def median_ms(call: Callable[[], Awaitable[object]]) -> float:
    times = []
    for _ in range(9):
        began = time.perf_counter()
        await call()
        times.append(1000 * (time.perf_counter() - began))
    return statistics.median(times)


async def until(condition: Callable[[], Awaitable[bool]]) -> None:
    async with asyncio.timeout(900):
        while not await condition():
            await asyncio.sleep(0.2)


async def multiply(
    sql: "asyncpg.Connection[asyncpg.Record]", run_id: str, first_key: int, copies: int
) -> None:
    """Stores `copies` copies of a real run, with all of its rows."""
    key = await sql.fetchval("select outlast.run_key($1)", run_id)
    for table, column in {"runs": "key", "open_runs": "key", "endings": "run", "journal": "run"}.items():
        rows = await sql.fetch(
            "select attname from pg_attribute "
            "where attrelid = $1::text::regclass and attnum > 0 and attgenerated = ''",
            f"outlast.{table}",
        )
        names = [row[0] for row in rows]
        changed = {column: "n", "id": "gen_random_uuid()::text", "due": "due + n * interval '1ms'"}
        await sql.execute(
            f"insert into outlast.{table} ({', '.join(names)}) "
            f"select {', '.join(changed.get(n, n) for n in names)} "
            f"from outlast.{table}, generate_series({first_key}, {first_key + copies - 1}) n "
            f"where {column} = {key}"
        )
    await sql.execute("select setval(pg_get_serial_sequence('outlast.runs', 'key'), $1)", first_key + copies)


async def stored(options: argparse.Namespace) -> None:
    """A million sleeping runs and a million ended ones, in turns with an empty database."""
    async with installation() as empty, installation() as full, Store(full.url) as store:
        await full.client.start(flows.sleeper, datetime.now(UTC) + timedelta(days=30), id="sleeping")
        await full.client.run(flows.count, (3, 0), id="ended")
        await multiply(full.sql, "ended", 100, options.stored)
        await multiply(full.sql, "sleeping", 200 + options.stored, options.stored)
        await full.sql.execute("vacuum analyze")
        await full.sql.execute("checkpoint")
        print(f"stored: {await full.open_runs('waiting'):,} sleeping runs, and as many ended")
        for measure, unit in ((lambda s: throughput(s, 4), "runs/s"), (latency, "ms p50")):
            turns = [[await measure(x.system) for x in (empty, full)] for _ in range(4)][1:]
            few, many = map(statistics.median, zip(*turns, strict=True))
            print(f"  {unit}: {few:,.1f} empty, {many:,.1f} full: {many / few:.2f} times")
        for name, query in {
            "list": lambda: store.runs.list(),
            "list by workflow and status": lambda: store.runs.list(workflow="sleeper", status="waiting"),
            "list by a status that no run has": lambda: store.runs.list(status="failed"),
            "metrics": store.stats.workflows,
            "one workflow's drain": lambda: store.stats.workflow("sleeper"),
            "the operator's poll": store.stats.demand,
        }.items():
            print(f"  {name}: {await median_ms(query):.1f} ms")
        await store.close()
        await full.client.close()
        print(f"  an idle worker: {await full.statements(60) / 60:.2f} queries/s")


async def timers(options: argparse.Namespace) -> None:
    """Timers that are all due at one moment, and new runs among them."""
    async with installation() as at:
        pace = await throughput(at.system, 2)
        due = datetime.now(UTC) + timedelta(seconds=3 + options.timers / pace)
        for first in range(0, options.timers, 5_000):
            await at.client.start_many(flows.sleeper, [due] * min(5_000, options.timers - first))

        async def all_asleep() -> bool:
            return await at.open_runs("waiting") == options.timers

        await until(all_asleep)
        await asyncio.sleep((due - datetime.now(UTC)).total_seconds())
        before, peak, new_runs = memory(at.system.worker), 0.0, []
        while await at.open_runs():
            new_runs.append(await timed(at.system.count(3, 0), 3))
            peak = max(peak, memory(at.system.worker))
            await asyncio.sleep(0.2)
        fired, earliest, latest = await at.sql.fetchrow(
            "select count(*), min(late), max(late) from (select convert_from(outcome, 'UTF8')::float as late "
            "from outlast.run_records where workflow = 'sleeper' and status = 'completed') runs"
        )
        print(f"timers: {fired:,} of {options.timers:,} fired, {earliest:.2f} to {latest:.1f} s late")
        print(f"  worker: {before:.0f} MiB before, {peak:.0f} MiB at most")
        print(
            f"  {len(new_runs)} new runs meanwhile: "
            f"p50 {statistics.median(new_runs):.2f} s, at most {max(new_runs):.2f} s"
        )


async def realistic(options: argparse.Namespace) -> None:
    """Three activities of 50 ms that each take and return 10 kB, with Postgres about 2 ms away."""
    document = "".join(f"{n * 2654435761 % 10**8:08}" for n in range(1250))
    async with installation(delayed=True) as at:

        def one(n: int) -> Awaitable[float]:
            return timed(at.client.run(flows.realistic, document), document[3:] + document[:3])

        print(
            f"realistic: a round trip to Postgres takes "
            f"{await median_ms(lambda: at.sql.fetchval('select 1')):.1f} ms"
        )
        print(
            f"  one at a time: p50 {await median_ms(lambda: one(0)):.0f} ms, of which 150 are the activities"
        )
        print(f"  200 in flight: {await rate(one, 8):,.0f} runs/s")


async def workers(options: argparse.Namespace) -> None:
    """What a run costs Postgres, with 200 runs in flight for each worker."""
    wal = "select pg_current_wal_lsn() - '0/0'::pg_lsn"
    for count in (1, 2, 4):
        async with installation(count) as at:

            async def totals(at: Installation = at) -> list[float]:
                await asyncio.sleep(2)
                runs = await at.sql.fetchval("select count(*) from outlast.endings")
                return [runs, await at.commits(), float(await at.sql.fetchval(wal)), at.cpu_seconds()]

            await throughput(at.system, 1)
            before = await totals()
            pace = await rate(lambda n, at=at: timed(at.system.count(3, n), n + 3), 6, 200 * count)
            runs, commits, written, cpu = (new - old for new, old in zip(await totals(), before, strict=True))
            connections = await at.sql.fetchval(
                "select count(*) - 1 from pg_stat_activity where client_port > 0"
            )
            print(
                f"workers: {count}: {pace:,.0f} runs/s; per run {commits / runs:.3f} transactions, "
                f"{written / runs:,.0f} bytes of WAL, {1e6 * cpu / runs:.0f} µs of Postgres CPU; "
                f"{connections} connections with the client's"
            )


async def soak(options: argparse.Namespace) -> None:
    """Full load, while a gateway prunes what ended 30 seconds ago."""
    async with installation() as at:
        with on_outlast.service(at.url, "api", "--port", 0, "--no-auth", "--retention", "30s"):
            for minute in range(1, options.minutes + 1):
                pace = await throughput(at.system, 60)
                hot, kept = await at.sql.fetchrow(
                    "select pg_total_relation_size('outlast.open_runs'), "
                    "(select count(*) from outlast.endings)"
                )
                print(
                    f"soak: minute {minute}: {pace:,.0f} runs/s, "
                    f"worker {memory(at.system.worker):.0f} MiB, "
                    f"hot table {hot / 2**20:.0f} MiB, {kept:,} ended runs kept"
                )


def main() -> None:
    scenarios = {scenario.__name__: scenario for scenario in (stored, timers, realistic, workers, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(scenarios))
    parser.add_argument("--stored", type=int, default=1_000_000)
    parser.add_argument("--timers", type=int, default=100_000)
    parser.add_argument("--minutes", type=int, default=10)
    options = parser.parse_args()
    if unknown := set(options.scenarios) - scenarios.keys():
        parser.error(f"no such scenario: {', '.join(sorted(unknown))}")
    for name in options.scenarios:
        uvloop.run(scenarios[name](options))


if __name__ == "__main__":
    main()
