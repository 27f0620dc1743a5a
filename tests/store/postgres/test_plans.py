"""No call may read in proportion to the stored runs, even on plans that were cached while there were none."""

import pytest

from outlast._model import events as e
from outlast_store import Store
from outlast_store.health.metrics import read_schema_metrics
from outlast_store.leases.commit_rows import to_rows
from tests.support.search import scale_search_down
from tests.support.storage import V1, child, claim_all, deploy, join_as_first_release, raw, start

STORED = 5_000
FILL = f"""
    insert into runs (id, workflow, version, input, priority, detached, depth, created_at)
    select 'stored-' || n, 'order', 1, 'null', 0, false, 0, now() from generate_series(1, {2 * STORED}) n;
    create temporary view stored as select key from runs where id like 'stored-%';
    insert into open_runs (key, version, standing, due, priority)
    select key, 1, 'waiting', now() + key * interval '1 day', 0 from stored where key % 2 = 0;
    insert into endings
    select key, 'completed', 'null', now(), 0, 1, 1, 0, null, 0, 0 from stored where key % 2 = 1;
    insert into journal select key, 0, 0, 1, '[]' from stored;
    insert into inbox select key, 1, 'signal', 'go', null, 'null' from stored where key % 2 = 0;
    insert into reviews (run, effect, name, subject)
    select key, 0, 'review', 'null' from stored where key % 2 = 0;
"""
BLOCKS = """
    select relname, heap_blks_read + heap_blks_hit + idx_blks_read + idx_blks_hit + seq_tup_read + (
        select sum(idx_tup_read) from pg_stat_user_indexes i where i.relid = t.relid)
    from pg_statio_user_tables t join pg_stat_user_tables using (relid, relname, schemaname)
    where schemaname = current_schema
"""


async def one_of_everything(store, session, id):
    await start(store, id, metadata=raw({"id": id}))
    leased = (await claim_all(session))[id]
    await leased.commit(
        child(0, f"{id}.c"), e.SignalSent(1, "go", "", f"{id}.c"), e.ReviewRequested(2, "r", "")
    )
    await session.heartbeat(leased.claim, 0, raw(1))
    await session.load(leased.claim, True)
    await store.signals.send(id, "go", key="k", actor="ann")
    await store.reviews.decide(id, 2, True)
    await leased.sleep(e.EffectCancelled(9), consumed=[message.number for message in await leased.messages()])
    await session.renew()
    await (await claim_all(session))[f"{id}.c"].complete()
    await (await claim_all(session))[id].commit(e.RunContinued(e.NULL, 3))
    await store.steering.cancel(id)
    await (await claim_all(session))[id].commit(
        child(3, f"{id}.d"), e.RunCancelled(e.Failure("Cancelled", ""))
    )
    await store.steering.terminate(f"{id}.d")
    await store.runs.wait(id)
    await store.runs.events(id)
    for filters in (
        {},
        {"workflow": "order"},
        {"version": V1},
        {"status": "waiting"},
        {"status": "blocked"},
        {"status": "failed"},
        {"status": "completed"},
        {"parent": id},
        {"metadata": {"id": id}},
    ):
        await store.runs.list(**filters, limit=3)
    await store.reviews.list(limit=3)
    await store.stats.workflows()
    await store.stats.demand()
    await store.rollout_states.facts("order")
    await read_schema_metrics(store.database)
    await store.versions.retire("order", V1)
    await store.retention.prune()
    await store.workers.join([leased.claim.version])


@pytest.mark.usefixtures("unpooled")
async def test_reads_do_not_grow_with_sleeping_or_ended_runs(database_url, schema, sql, monkeypatch):
    scale_search_down(monkeypatch, 20, 25)  # Its fixed cost must be small beside STORED.
    async with Store(database_url, schema, connections=1) as store:

        async def reads():
            """Blocks and index entries, by table."""
            await store.database.fetch("select pg_stat_force_next_flush()")
            await sql.execute("select pg_stat_force_next_flush()")
            return dict(await sql.fetch(BLOCKS))

        async def growth(id):
            before = await reads()
            await one_of_everything(store, session, id)
            return {table: count - before[table] for table, count in (await reads()).items()}

        session = await store.workers.join([await deploy(store)], lease=3600)
        await sql.execute("vacuum analyze runs, open_runs, endings, journal, inbox, reviews")
        await growth("empty")
        await sql.execute(FILL)
        assert max((stale := await growth("stale plans")).values()) < STORED / 2, stale
        await sql.execute("analyze runs, open_runs, endings, journal, inbox, reviews")
        assert max((fresh := await growth("fresh plans")).values()) < STORED / 2, fresh


@pytest.mark.usefixtures("unpooled")
async def test_an_older_workers_claim_does_not_read_the_runs_under_newer_rules(database_url, schema, sql):
    async with Store(database_url, schema, connections=1) as store:

        async def reads_so_far():
            await store.database.fetch("select pg_stat_force_next_flush()")
            await sql.execute("select pg_stat_force_next_flush()")
            return dict(await sql.fetch(BLOCKS))["open_runs"]

        old = await join_as_first_release(store, sql, await deploy(store))
        await old.claim(10)
        await sql.execute(FILL)
        await sql.execute("update open_runs set rules = 2, due = due - interval '10 years'")
        await sql.execute("vacuum open_runs")
        before = await reads_so_far()
        await start(store, "new")
        assert list(await claim_all(old)) == ["new"]
        assert await reads_so_far() - before < 200


async def test_a_commit_of_a_leased_run_touches_no_index_of_the_hot_table(store, leased, sql):
    await leased.commit()
    tallies = await sql.fetchval("select count(*) from tallies")
    async with sql.transaction():
        row, _ = to_rows(leased.next_commit(e.ActivityScheduled(0, "charge", "")), 1000, {})
        assert await sql.fetchval(
            "select outcomes from commit_steps($1, $2, '{}', 0, 0)", leased.session.key, [row]
        ) == ["committed"]
        hot = await sql.fetchval("select pg_stat_get_xact_tuples_hot_updated('open_runs'::regclass)")
    assert (hot, await sql.fetchval("select count(*) from tallies")) == (1, tallies)
