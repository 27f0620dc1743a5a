import pytest

import outlast
from tests.support.storage import eventually
from tests.support.workers import reaches, sample


@outlast.activity
async def double(n: int) -> int:
    return 2 * n


async def long_then_waiting(rounds: int) -> int:
    total = 0
    for n in range(rounds):
        total += await double(n)
    while await outlast.signal("more", bool):
        total += 1
    return total


def having(**options):
    return outlast.workflow(**options)(long_then_waiting)


@pytest.mark.parametrize(
    ("own", "workers_setting", "taken"), [(None, 0, 0), (None, 10, 4), (20, 10, 2), (0, 10, 0), (20, 0, 2)]
)
async def test_the_workflows_threshold_beats_the_workers_which_beats_off(
    workers, client, own, workers_setting, taken
):
    workflow = having(snapshot_threshold=own)
    worker = await workers.start(workflow, snapshot_threshold=workers_setting, linger=0)
    handle = await client.start(workflow, 20)
    await reaches(handle, "waiting")
    await handle.signal("more", False)
    assert await handle.result() == 380
    assert sample(worker, "snapshots_total") == sample(worker, "snapshots_total", outcome="taken") == taken


async def test_a_snapshot_stands_in_for_the_events_that_it_covers(workers, client, sql):
    worker = await workers.start(having(snapshot_threshold=10), linger=0)
    handle = await client.start(having(), 20)
    await reaches(handle, "waiting")
    await sql.execute("update journal set events = 'unreadable' where position < 30")
    await handle.signal("more", False)
    assert await handle.result() == 380
    assert sample(worker, "snapshots_total", outcome="unreadable") == 0


@pytest.mark.parametrize(
    "spoil",
    [
        "format = 99",
        "body = substring(body for 50)",
        "body = replace(encode(body, 'escape'), ':38', ':99')::bytea",
    ],
)
async def test_an_unreadable_snapshot_falls_back_to_the_journal(workers, client, sql, spoil):
    worker = await workers.start(having(snapshot_threshold=42), linger=0)
    handle = await client.start(having(), 20)
    await eventually(lambda: sql.fetchval("select worker is null and length > 0 from open_runs"))
    await sql.execute(f"update snapshots set {spoil}")
    await handle.signal("more", False)
    assert await handle.result() == 380
    assert sample(worker, "snapshots_total", outcome="unreadable") == 1


async def test_a_snapshot_over_the_limit_is_skipped_and_not_tried_at_every_event(
    workers, client, sql, caplog
):
    worker = await workers.start(having(snapshot_threshold=30), snapshot_max_bytes=500, linger=0)
    handle = await client.start(having(), 20)
    for events in (42, 44, 46):
        await reaches(handle, "waiting", events=events)
        await handle.signal("more", events < 46)
    assert await handle.result() == 382
    assert sample(worker, "snapshots_total") == sample(worker, "snapshots_total", outcome="skipped") == 1
    assert "skipped a snapshot" in caplog.text
    assert await sql.fetchval("select count(*) from snapshots") == 0
