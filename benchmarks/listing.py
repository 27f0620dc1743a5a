"""Lists a million runs by every filter and every pair of filters: `python -m benchmarks.listing`."""

import argparse
import hashlib
import itertools
import operator
import os
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import asyncpg
import uvloop

from benchmarks import stored
from outlast_store import Store, validation

TARGET_MS = 100
VERSIONS = [("order", "old"), ("order", "new"), ("subscription", "s"), ("report", "r"), ("audit", "a")]
HASHES = {label: hashlib.sha256(label.encode()).hexdigest() for _, label in VERSIONS}
CAUSES = 12
TAGS = [
    *[("env", "prod"), ("env", "staging"), ("plan", "gold")],
    *[("tenant", "t7"), ("ticket", "rare"), ("origin", "import")],
]
FILTERS: list[tuple[str, Any]] = [
    *(("workflow", name) for name in ("order", "subscription", "report", "audit")),
    *(("version", HASHES[label][:12]) for label in ("old", "new", "s", "a")),
    *(("status", name) for name in ("completed", "waiting", "failed", "blocked")),
    *(("parent", id) for id in ("run-1", "run-2")),
    *(("metadata", {key: value}) for key, value in TAGS),
    *[("since", "1d"), ("until", "20d"), ("error", "Error3"), ("id_prefix", "run-12"), ("top_level", True)],
]

# Of $1 runs, started over 29 days, 60% are orders, which have ended unless they are among the newest. 30% are
# subscriptions, which wait but for 20, and 10% are reports, a fifth of them children of one run. One ending
# in $3 is a failure. The kinds are interleaved, so some pairs of filters each match a large part of all runs
# and have few or none in common. That is the slowest kind of listing.
_PLAN = """
    create temporary table planned as
    select n, version,
        case when n % (total / 20) = 11 then 'blocked'
             when n % (total / 20) = 17 then 'completed'
             when version = 3 or n > total * 0.99 then 'waiting'
             when n % $3 = 0 then 'failed' else 'completed' end as status,
        'Error' || n / $3 % $4 as error,
        now() - interval '29 days' * (1 - n / (total + 10.0)) as created_at,
        now() - interval '29 days' * (1 - (n + n % 7) / (total + 10.0)) as ended_at,
        case when version = 4 and n % 50 = 9 then 1 when n in (3, 4, 5) then 2 end as parent,
        array_remove(array[
            case when n % 11 > 0 then tags[1] else tags[2] end, case when version = 3 then tags[3] end,
            case when n % 101 = 7 then tags[4] else n % 101 end, case when n = 77 then tags[5] else -n end,
            case when version = 1 then tags[6] end
        ], null) as tags
    from (select $1::integer, $2::bigint[]) given (total, tags), generate_series(1, total) n,
        lateral (select case when n % (total / 100) = 13 then 5 when n % 10 = 9 then 4 when n % 10 > 5 then 3
                             when n > total / 2 then 2 else 1 end) chosen (version)
"""
_FILL = """
    insert into runs (
        key, id, workflow, version, input, tags, parent, priority, detached, depth, created_at)
    select n, 'run-' || n, (select workflow from versions where key = version), version, '{"amount": 100}',
        tags, parent, 0, false, 0, created_at
    from planned;
    select setval(pg_get_serial_sequence('runs', 'key'), max(n)) from planned;
    insert into open_runs (key, version, standing, priority)
    select n, version, status, 0 from planned where status in ('waiting', 'blocked');
    insert into endings (
        run, status, ended_at, generation, length, revision, mail, execution_ms, failed_attempts, outcome)
    select n, status, ended_at, 0, 1, 1, 0, 0, 0,
        case when status = 'completed' then 'null' else convert_to(json_build_object(
            'type', 'ActivityError', 'message', 'activity charge failed',
            'traceback', E'  File "/app/flows.py", line 40, in order\\n    await charge(order)\\n',
            'cause', json_build_object(
                'type', error, 'message', 'order ' || n,
                'traceback', E'  File "/app/flows.py", line 12, in charge\\n    pay(order)\\n' || repeat(
                    E'  File "/venv/site-packages/pay/api.py", line 7, in call\\n    go()\\n', 8))
        )::text, 'UTF8') end
    from planned where status in ('completed', 'failed');
"""


async def fill(sql: "asyncpg.Connection[asyncpg.Record]", runs: int, failing_one_in: int = 47) -> None:
    """Stores that many runs in the empty schema that is the connection's `search_path`."""
    await sql.executemany(
        "insert into versions (workflow, hash) values ($1, $2)",
        [(workflow, HASHES[label]) for workflow, label in VERSIONS],
    )
    await sql.execute(_PLAN, runs, [validation.tag(*entry) for entry in TAGS], failing_one_in, CAUSES)
    await sql.execute(_FILL)


def listings() -> Iterator[dict[str, Any]]:
    """The arguments of a listing for each filter, and for each pair that can be given together."""
    yield from ({name: value} for name, value in FILTERS)
    for (first, one), (second, other) in itertools.combinations(FILTERS, 2):
        if first != second:
            yield {first: one, second: other}
        elif first == "metadata" and one.keys() != other.keys():
            yield {first: one | other}


async def measure(store: Store, repeats: int) -> None:
    """`store` must have one connection. On a busy machine, CPU time says more than the clock."""
    backend = Path(f"/proc/{await store.database.value('select pg_backend_pid()')}/schedstat")

    def cpu_seconds() -> float:
        return time.process_time() + int(backend.read_text().split()[0]) / 1e9

    results = []
    for filters in listings():
        times, costs = [], []
        for _ in range(repeats):
            began, used = time.perf_counter(), cpu_seconds()
            page = await store.runs.list(**filters)
            times.append(1000 * (time.perf_counter() - began))
            costs.append(1000 * (cpu_seconds() - used))
        results.append((statistics.median(times), statistics.median(costs), len(page.items), str(filters)))
    for column, name in enumerate(("elapsed time", "CPU time of Postgres and the caller")):
        results.sort(key=operator.itemgetter(column), reverse=True)
        figures = [result[:2][column] for result in results]
        over = sum(ms >= TARGET_MS for ms in figures)
        print(f"By {name}, {over} of {len(results)} listings take {TARGET_MS} ms or more", end="; ")
        print(f"the median is {statistics.median(figures):.1f} ms, and the slowest are:")
        for ms, (_, _, found, described) in zip(figures[:15], results, strict=False):
            print(f"{ms:7.1f} ms  {found:2} runs  {described}")
    print(f"The load average is {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores")


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    stored.add_options(parser)
    options = parser.parse_args()
    contents = f"{options.runs:,} runs to list"
    async with (
        stored.database(options.keep, contents, lambda sql: fill(sql, options.runs)) as url,
        Store(url, connections=1) as store,
    ):
        await measure(store, options.repeats)


if __name__ == "__main__":
    uvloop.run(main())
