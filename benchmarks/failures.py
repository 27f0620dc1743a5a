"""Groups failures and draws charts over a million runs: `python -m benchmarks.failures`.

The runs are stored in the schema of release 0.1.0, so the upgrade that counts them is timed too.
"""

import argparse
import statistics
import time

import httpx
import uvloop

from benchmarks import listing, stored
from outlast_api.server import serve
from outlast_api.settings import Settings
from outlast_store import Store

TARGET_MS = 200
SUMMARIES = [
    *(f"/failures?{query}" for query in ("", "since=1d", "since=7d", "workflow=order", "deployed_as=report")),
    *(f"/stats/timeline?since={since}" for since in ("1h", "6h", "1d", "7d", "30d", "30d&deployed_as=order")),
]
OTHERS = [
    *(f"/stats/statuses?{query}" for query in ("", "deployed_as=order", "workflow=order", "since=1d")),
    "/runs?error=Error3",
    "/runs?error=Error3&since=1d",
    "/runs?since=20d&until=19d",
    "/runs?id_prefix=run-1234",
    "/runs?top_level=true",
    "/runs?order=ended",
    "/runs?order=ended&workflow=audit",
    f"/runs?order=ended&version={listing.HASHES['old'][:12]}",
]


async def measure(http: httpx.AsyncClient, paths: list[str], repeats: int) -> list[float]:
    medians = []
    for path in paths:
        times = []
        for _ in range(repeats):
            began = time.perf_counter()
            (await http.get(path)).raise_for_status()
            times.append(1000 * (time.perf_counter() - began))
        medians.append(statistics.median(times))
        print(f"{medians[-1]:7.1f} ms  {path}")
    return medians


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    stored.add_options(parser)
    parser.add_argument("--failing-one-in", type=int, default=7, help="Of the runs that ended.")
    options = parser.parse_args()
    runs, one_in = options.runs, options.failing_one_in
    contents = f"{runs:,} runs of 29 days, with one failure in {one_in} endings"
    async with (
        stored.database(options.keep, contents, lambda sql: listing.fill(sql, runs, one_in)) as database_url,
        Store(database_url) as store,
        serve(store, Settings(port=0, token="benchmark")) as url,
        httpx.AsyncClient(
            base_url=url, headers={"authorization": "Bearer benchmark"}, trust_env=False
        ) as http,
    ):
        failed = await store.database.value("select count(*) from outlast.endings where status = 'failed'")
        grouped = sum(group.count for group in (await store.failures.list()).items)
        charted = sum(step.started for step in (await store.counts.timeline(since="30d")).items)
        if (grouped, charted) != (failed, runs):
            raise SystemExit(f"counted {grouped} of {failed} failures, and {charted} of {runs} runs")
        await measure(http, OTHERS, options.repeats)
        slowest = max(await measure(http, SUMMARIES, options.repeats))
    print(f"{runs:,} runs, {failed:,} failed: the slowest summary takes {slowest:.0f} ms of {TARGET_MS}")


if __name__ == "__main__":
    uvloop.run(main())
