"""The listings of benchmarks/listing.py at a fiftieth of its size: what they find, and how much they read."""

import pytest

from benchmarks.listing import HASHES, VERSIONS, fill, listings
from outlast_store import Store, validation
from outlast_store.runs import listing

RUNS, SCALE = 20_000, 50
FIXED_COST = 2_500  # The first two ranges of keys, in two tables, and the samples.
ROWS_READ = """
    select sum(seq_tup_read + idx_tup_fetch)::bigint from pg_stat_user_tables
    where schemaname = current_schema
"""


@pytest.fixture
async def matching(sql, monkeypatch):
    """Stores the runs. Gives a function from filters to the ids that match them all, newest first."""
    monkeypatch.setattr(listing, "_SAMPLE", 60)
    monkeypatch.setattr(listing, "_MOST_LOOKUPS", listing._MOST_LOOKUPS // SCALE)
    await fill(sql, RUNS)
    index = {}
    for n, version, status, parent, tags in await sql.fetch("select * from planned"):
        workflow, label = VERSIONS[version - 1]
        named = {
            "workflow": workflow,
            "version": HASHES[label][:12],
            "status": status,
            "parent": f"run-{parent}",
        }
        for entry in (*named.items(), *tags):
            index.setdefault(entry, set()).add(n)

    def matching(metadata=None, **filters):
        entries = [*filters.items(), *(validation.tag(*entry) for entry in (metadata or {}).items())]
        return [f"run-{n}" for n in sorted(set.intersection(*map(index.get, entries)), reverse=True)]

    return matching


async def test_every_pair_of_filters_gives_the_right_pages(store, matching):
    for filters in listings():
        first = await store.runs.list(**filters, limit=20)
        second = first.next and (await store.runs.list(**filters, limit=20, cursor=first.next)).items
        assert [run.id for run in (*first.items, *(second or ()))] == matching(**filters)[:40], filters


async def test_a_limit_to_some_workflows_holds_with_every_filter(store, matching):
    allowed = {*matching(workflow="audit"), *matching(workflow="subscription")}
    for filters in (one for one in listings() if len(one) == 1):
        page = await store.runs.list(**filters, within=["audit", "subscription"], limit=20)
        assert [run.id for run in page.items] == [id for id in matching(**filters) if id in allowed][:20]
        assert (await store.runs.list(**filters, within=[])).items == []


@pytest.mark.usefixtures("unpooled")
@pytest.mark.parametrize("statistics", ["none", "fresh"])
async def test_a_listing_reads_little_unless_its_filters_are_all_broad_and_hardly_overlap(
    database_url, schema, sql, matching, statistics
):
    if statistics == "fresh":
        await sql.execute("analyze runs, open_runs, endings")
    await sql.execute("select pg_stat_force_next_flush()")
    async with Store(database_url, schema, connections=1) as store:
        read_so_far, too_much = await sql.fetchval(ROWS_READ), []
        for filters in listings():
            await store.runs.list(**filters, limit=2)
            await store.database.fetch("select pg_stat_force_next_flush()")
            read = -read_so_far + (read_so_far := await sql.fetchval(ROWS_READ))
            alone = [{name: value} for name, value in filters.items() if name != "metadata"]
            alone += [{"metadata": dict([entry])} for entry in filters.get("metadata", {}).items()]
            narrowest = min(len(matching(**one)) for one in alone)
            dense = len(matching(**filters)) > RUNS / 50
            if dense:
                most = FIXED_COST
            elif narrowest < RUNS / 40:
                most = FIXED_COST + 3 * narrowest
            else:
                most = FIXED_COST + 2 * RUNS
            assert read > 0
            if read > most:
                too_much.append((filters, read, most))
        assert not too_much, "\n".join(map(str, too_much))
