"""Failures, counts and the listings that they lead to, on runs that were stored before the upgrade."""

import itertools
import json
import secrets
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import asyncpg
import pytest

from benchmarks.listing import CAUSES, HASHES, fill
from benchmarks.stored import migrate_as_first_release
from outlast import InvalidInputError
from outlast._model import events as e
from outlast_store import Store, migrate
from outlast_store.runs import counts
from outlast_store.runs.search import by_end
from tests.support.search import scale_search_down
from tests.support.storage import child, claim_all, deploy, start

RUNS = 1_000
STORED = "select key, id, workflow, version, status, parent, created_at, ended_at, outcome from run_records"


@pytest.fixture
async def upgraded(server_url, database_url, monkeypatch):
    """A store, and a connection to its schema."""
    scale_search_down(monkeypatch, 100, 10)
    monkeypatch.setattr(by_end, "_LATEST_TRIED", 30)
    monkeypatch.setattr(by_end, "_MOST_SORTED", 60)
    monkeypatch.setattr(counts, "COUNTED_UP_TO", 100)
    schema = f"test_{secrets.token_hex(6)}"
    await migrate_as_first_release(server_url, schema)
    sql = await asyncpg.connect(server_url, server_settings={"search_path": schema})
    await fill(sql, RUNS, 7)
    await migrate(server_url, schema)
    async with Store(database_url, schema) as store:
        yield store, sql
    sql.terminate()


async def listed(store, limit=1000, pages=99, **where):
    ids, cursor = [], None
    for _ in range(pages):
        page = await store.runs.list(**where, limit=limit, cursor=cursor)
        ids += [run.id for run in page.items]
        if not (cursor := page.next):
            break
    return ids


async def test_every_pair_of_filters_lists_and_counts_the_right_runs(upgraded):
    store, sql = upgraded
    rows, now = await sql.fetch(STORED), datetime.now(UTC)
    early, late = now - timedelta(days=20), now - timedelta(days=3)
    filters = [
        ({"workflow": ["report", "audit"]}, lambda r: r["workflow"] in ("report", "audit")),
        ({"deployed_as": "order"}, lambda r: r["workflow"] == "order"),
        ({"status": ["failed", "waiting"]}, lambda r: r["status"] in ("failed", "waiting")),
        (
            {"version": [HASHES["old"], HASHES["a"][:6]]},
            lambda r: r["version"] in (HASHES["old"], HASHES["a"]),
        ),
        ({"since": late}, lambda r: (r["ended_at"] or r["created_at"]) >= late),
        ({"until": early.isoformat()}, lambda r: (r["ended_at"] or r["created_at"]) < early),
        ({"started_since": early}, lambda r: r["created_at"] >= early),
        ({"error": ["Error3", "Error4"]}, lambda r: any(x in (r["outcome"] or b"") for x in (b"r3", b"r4"))),
        ({"id_prefix": ["run-9", "run-10"]}, lambda r: r["id"].startswith(("run-9", "run-10"))),
        ({"top_level": True}, lambda r: r["parent"] is None),
    ]
    for (one, first), (other, second) in itertools.combinations_with_replacement(filters, 2):
        where = one | other
        matching = sorted((row for row in rows if first(row) and second(row)), key=lambda row: -row["key"])
        assert matching or one != other
        assert await listed(store, 7, 2, **where) == [row["id"] for row in matching[:14]], where
        ended = sorted((r for r in matching if r["ended_at"]), key=lambda r: r["ended_at"], reverse=True)
        assert await listed(store, 7, 2, **where, order="ended") == [row["id"] for row in ended[:14]], where
        found, expected = await store.counts.by_status(**where), Counter(row["status"] for row in matching)
        assert found.runs == {s: 100 if s in found.at_least else n for s, n in expected.items()}, where
        assert all(expected[status] > 100 for status in found.at_least)


async def test_runs_that_ended_at_one_time_are_each_listed_once(upgraded):
    store, sql = upgraded
    await sql.execute("update endings set ended_at = date_trunc('week', ended_at)")
    expected = await sql.fetch("select 'run-' || run from endings order by ended_at desc, run desc")
    assert await listed(store, 90, order="ended") == [id for (id,) in expected]


async def test_each_count_is_that_of_its_runs_also_after_pruning(upgraded):
    store, sql = upgraded
    for older_than in (30, 12):
        await store.retention.prune(older_than * 86_400, batch=100)
        stored = Counter(row["status"] for row in await sql.fetch(STORED))
        assert (await store.counts.by_status()).runs == stored
        groups = (await store.failures.list()).items
        assert len({group.cause for group in groups}) == CAUSES
        assert sum(group.count for group in groups) == stored["failed"]
        for group in (await store.failures.list(since="9d")).items:
            assert (
                len(await listed(store, workflow=group.workflow, cause=group.cause, since="9d"))
                == group.count
            )
        for since, until in (("125h", "5d"), ("2d", 0), ("30d", 0)):
            timeline = await store.counts.timeline(since=since, until=until, workflow="order")
            assert any(step.started for step in timeline.items)
            for step in timeline.items[::3]:
                end = step.at + timedelta(seconds=timeline.step_seconds)
                started = await listed(store, workflow="order", started_since=step.at, started_until=end)
                failed = await listed(store, workflow="order", status="failed", since=step.at, until=end)
                assert (step.started, step.failed) == (len(started), len(failed))
    assert sum(stored.values()) < RUNS
    assert await sql.fetchval("select count(*) from run_counts where runs <= 0") == 0


def raised(type, *frames, cause=None):
    traceback = "".join(f'  File "{file}", line {line}, in f\n    {code}\n' for file, line, code in frames)
    return e.Failure(type, f"{type} happened", traceback, cause=cause)


async def test_a_cause_is_the_first_real_error_at_the_users_innermost_line(store):
    library = ("/venv/lib/python3.12/site-packages/http/client.py", 9, "raise KeyError")
    own = raised("KeyError", ("/v1/pay.py", 3, "outer()"), ("/v1/pay.py", 12, "rates[x]"), library)
    moved = raised("KeyError", ("/v2/pay.py", 15, "rates[x]"), cause=raised("OSError"))
    failures = {
        "own": raised("ActivityError", ("/v1/flows.py", 1, "await pay()"), cause=own),
        "moved": raised("ChildError", cause=raised("ActivityError", cause=moved)),
        "elsewhere": raised("KeyError", ("/v1/pay.py", 30, "fees[x]")),
        "timed-out": e.Failure("RunTimeout", "a\0b \\u0000", '  File "x", line 99999999999999, in f\n'),
    }
    session = await store.workers.join([await deploy(store)], lease=3600)
    for id in failures:
        await start(store, id)
    for id, run in (await claim_all(session)).items():
        await run.commit(e.RunFailed(failures[id]))
    groups = (await store.failures.list()).items
    assert {(g.type, g.count, g.file, g.line, g.code, g.example) for g in groups} == {
        ("KeyError", 2, "/v2/pay.py", 15, "rates[x]", "moved"),
        ("KeyError", 1, "/v1/pay.py", 30, "fees[x]", "elsewhere"),
        ("RunTimeout", 1, None, None, None, "timed-out"),
    }
    assert await listed(store, error="OSError") == await listed(store, error="ChildError") == ["moved"]
    first = await store.failures.list(limit=2)
    assert [*first.items, *(await store.failures.list(cursor=first.next)).items] == groups


async def test_a_child_by_reference_is_found_where_it_is_counted(store):
    session = await store.workers.join([await deploy(store)], lease=3600)
    await start(store, "a")
    await (await claim_all(session))["a"].sleep(
        *(child(n, f"a/{n}", "pack", by_reference=True) for n in (0, 1))
    )
    await (await claim_all(session))["a/0"].commit(e.RunFailed(raised("KeyError")))
    assert (await store.counts.by_status(deployed_as="order", status="failed")).runs == {"failed": 1}
    assert await listed(store, deployed_as="order", status="failed") == ["a/0"]
    assert await listed(store, workflow="order", status="failed") == []
    assert [group.workflow for group in (await store.failures.list(deployed_as="order")).items] == ["pack"]
    (children,) = await store.counts.children(["a", "a/0", "absent"])
    assert (children.runs["failed"], sum(children.runs.values())) == (1, 2)


async def test_a_metadata_key_given_twice_means_either(store, version):
    for id, metadata in {
        "a": {"t": 1, "u": 1},
        "b": {"t": 2, "u": 1},
        "c": {"t": 2},
        "d": {"t": 3, "u": 1},
    }.items():
        await start(store, id, metadata=e.Json(json.dumps(metadata).encode()))
    assert await listed(store, metadata={"t": ["1", "2"], "u": "1"}) == ["b", "a"]


async def test_a_time_is_read_in_each_form_and_bad_filters_are_named(store, version):
    await start(store, "a")
    for since in (
        "1h",
        "3600",
        3600,
        timedelta(hours=1),
        "2020-01-01",
        date(2020, 1, 1),
        "2020-01-01T09:00:00 02:00",
    ):
        assert (await listed(store, since=since), await listed(store, until=since)) == (["a"], [])
    bad = [("since", "yesterday"), ("until", "2020-13-01"), ("since", "0001-01-01"), ("since", "-1h")]
    for field, value in [*bad, ("cause", "KeyError"), ("workflow", []), ("order", "id"), ("error", "\0")]:
        with pytest.raises(InvalidInputError) as refusal:
            await store.runs.list(**{field: value})
        assert refusal.value.field == field
