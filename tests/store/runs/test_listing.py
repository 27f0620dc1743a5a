"""The listings of benchmarks/listing.py at a fiftieth of its size: what they find, and how much they read."""

import itertools
from datetime import timedelta

import pytest

from benchmarks.listing import HASHES, VERSIONS, fill, listings
from outlast._model import events as e
from outlast_store import Store, validation
from tests.support.search import scale_search_down
from tests.support.storage import claim_all, set_clock

RUNS, SCALE = 20_000, 50
FIXED_COST = 2_500  # The first ranges of keys, the samples, and the rows of a narrow filter.
ROWS_READ = """
    select sum(seq_tup_read + idx_tup_fetch)::bigint from pg_stat_user_tables
    where schemaname = current_schema and relname in ('runs', 'open_runs', 'endings', 'failures')
"""
SUBSCRIPTIONS = [{"workflow": "subscription"}, {"version": HASHES["s"]}, {"metadata": {"plan": "gold"}}]


@pytest.fixture
async def matching(sql, monkeypatch):
    """Stores the runs. Gives a function from filters to the ids that match them all, newest first."""
    scale_search_down(monkeypatch, SCALE, 200)
    await fill(sql, RUNS)
    now = await sql.fetchval("select now()")
    await set_clock(sql, now)
    await sql.execute("select fold_run_counts(1000000)")
    index = {}
    for run in await sql.fetch("select * from planned"):
        workflow, label = VERSIONS[run["version"] - 1]
        age = now - run["ended_at" if run["status"] in ("completed", "failed") else "created_at"]
        named = {
            "workflow": workflow,
            "version": HASHES[label][:12],
            "status": run["status"],
            "parent": f"run-{run['parent']}",
            "since": age <= timedelta(days=1) and "1d",
            "until": age > timedelta(days=20) and "20d",
            "error": run["status"] == "failed" and run["error"],
            "id_prefix": f"run-{run['n']}"[:6],
            "top_level": run["parent"] is None,
        }
        for entry in (*named.items(), *run["tags"]):
            index.setdefault(entry, set()).add(run["n"])

    def matching(metadata=None, **filters):
        entries = [*filters.items(), *(validation.tag(*entry) for entry in (metadata or {}).items())]
        return [f"run-{n}" for n in sorted(set.intersection(*map(index.get, entries)), reverse=True)]

    return matching


async def test_every_pair_of_filters_gives_the_right_pages(store, matching):
    for filters in listings():
        first = await store.runs.list(**filters, limit=12)
        second = first.next and (await store.runs.list(**filters, limit=12, cursor=first.next)).items
        assert [run.id for run in (*first.items, *(second or ()))] == matching(**filters)[:24], filters


async def test_a_limit_to_some_workflows_holds_with_every_filter(store, matching):
    allowed = {*matching(workflow="audit"), *matching(workflow="subscription")}
    for filters in (one for one in listings() if len(one) == 1):
        page = await store.runs.list(**filters, within=["audit", "subscription"], limit=20)
        assert [run.id for run in page.items] == [id for id in matching(**filters) if id in allowed][:20]
        assert (await store.runs.list(**filters, within=[])).items == []


async def test_a_rare_ending_is_listed_at_once_also_in_a_crowded_minute(store, sql, matching):
    """These listings rely on the stored counts, which must not lag behind a commit."""
    session = await store.workers.join([1, 3], lease=3600)
    await sql.execute("update open_runs set due = clock() where key in (6, 7)")
    claimed = await claim_all(session)
    await claimed["run-6"].commit(e.RunFailed(e.Failure("ValueError", "")))
    await claimed["run-7"].commit(e.RunCompleted(e.NULL))
    completed = [*matching(workflow="subscription", status="completed"), "run-7"]
    for crowd in (0, 500):
        await sql.execute("update endings set ended_at = clock() where run between 20 and $1", crowd)
        for filters in SUBSCRIPTIONS:
            assert [run.id for run in (await store.runs.list(**filters, status="failed")).items] == ["run-6"]
            assert [
                run.id for run in (await store.runs.list(**filters, status="completed")).items
            ] == completed


async def test_an_old_run_that_ends_late_is_listed_by_any_period_that_holds_its_end(store, sql, matching):
    """A listing by time searches only between the keys that the stored counts give for its period."""
    ended = await sql.fetchval("select date_trunc('hour', clock()) + interval '1 day 30 minutes 30 seconds'")
    await set_clock(sql, ended)
    session = await store.workers.join([3], lease=3600)
    await sql.execute("update open_runs set due = clock() where key = 6")
    await (await claim_all(session))["run-6"].commit(e.RunCompleted(e.NULL))
    margins = [timedelta(seconds=seconds) for seconds in (1, 45, 1830, 7200)]
    for _ in ("in run_count_changes", "in run_counts"):
        for before, after in itertools.product([timedelta(0), *margins], margins):
            page = await store.runs.list(since=ended - before, until=ended + after)
            assert [run.id for run in page.items] == ["run-6"], (before, after)
        await sql.execute(
            "insert into run_count_changes (at, workflow, version, subject, change)"
            " select clock(), 'order', 1, 'started', 0 from generate_series(1, 200)"
        )
        await sql.execute("select fold_run_counts()")
        assert await sql.fetchval("select count(*) from run_count_changes") == 0


def allowance(filters):
    """The indexes of times and ids have no order. Their pair is searched for ended and for open runs."""
    return FIXED_COST * (2 if filters.keys() == {"until", "id_prefix"} else 1)


@pytest.mark.usefixtures("unpooled")
async def test_a_listing_reads_few_rows_even_if_its_filters_are_broad_and_hardly_overlap(
    database_url, schema, sql, matching
):
    async def reading_too_much(all_filters):
        await sql.execute("select pg_stat_force_next_flush()")
        read_so_far, too_much = await sql.fetchval(ROWS_READ), []
        for filters in all_filters:
            await store.runs.list(**filters, limit=2)
            await store.database.fetch("select pg_stat_force_next_flush()")
            read = -read_so_far + (read_so_far := await sql.fetchval(ROWS_READ))
            if not 0 < read <= allowance(filters):
                too_much.append((filters, read))
        return too_much

    async with Store(database_url, schema, connections=1) as store:
        # Without statistics the planner knows least, and pairs with nothing in common suffer most.
        assert await reading_too_much(one for one in listings() if not matching(**one)) == []
        await sql.execute("analyze runs, open_runs, endings, failures")
        assert await reading_too_much(listings()) == []
