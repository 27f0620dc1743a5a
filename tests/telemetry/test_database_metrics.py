"""The metrics that a gateway reads from Postgres."""

import pytest

from outlast._model import events as e
from outlast._model.requests import RunRequest
from outlast_api.telemetry import database_metrics
from outlast_store import Store
from tests.support.gateway import gateway, metric
from tests.support.relay import Relay
from tests.support.storage import (
    FAILURE,
    V1,
    V2,
    advance_clock,
    child,
    claim_all,
    claim_one,
    deploy,
    eventually,
    set_clock,
    start,
)


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(database_metrics, "_RENEW_SECONDS", 0.05)
    monkeypatch.setattr(database_metrics, "_FRESH_SECONDS", 0)


@pytest.fixture
async def http(store):
    async with gateway(store, retention=None) as http:
        await eventually(lambda: metric(http, "outlast_database_size_bytes"))
        yield http


async def totals(http):
    ended = [
        await metric(http, "outlast_runs_ended_total", workflow="order", status=status)
        for status in ("completed", "failed", "cancelled")
    ]
    return [await metric(http, "outlast_runs_started_total", workflow="order"), *ended]


async def test_every_start_and_ending_is_counted_once_and_for_ever(store, sql, http):
    session = await store.workers.join([await deploy(store)], lease=3600)
    assert await totals(http) == [0, 0, 0, 0]

    for id in ("completes", "completes", "fails", "continues", "terminated"):
        await start(store, id)
    held = await claim_all(session)
    await held["completes"].complete()
    await held["fails"].commit(e.RunFailed(FAILURE))
    await held["terminated"].commit(child(0, "its child"))
    await store.steering.terminate("terminated")
    await held["continues"].commit(e.RunContinued(e.NULL, 0))
    await (await claim_one(session)).complete()
    assert await totals(http) == [5, 2, 1, 2]

    await deploy(store, V2)
    assert await store.versions.retire("order", V1)
    await advance_clock(sql, "1 year")
    assert (await store.retention.prune()).runs == 5
    for _ in range(110):
        await start(store)
    await session.renew()
    assert await sql.fetchval("select count(*) from totals") == 4
    assert await totals(http) == [115, 2, 1, 2]
    assert V1[:10] not in (await http.get("/metrics")).text


async def test_ages_follow_the_databases_clock_and_a_dead_workers_runs_show(store, sql, http):
    await set_clock(sql, "2001-01-01 00:00Z")
    session = await store.workers.join([await deploy(store)], lease=15)
    await start(store)
    await claim_one(session)
    await start(store)
    await advance_clock(sql, "90 seconds")
    expected = {"backlog_runs": 1, "backlog_age_seconds": 90, "leased_runs": 1, "version_workers": 0}
    assert {name: await metric(http, f"outlast_{name}") for name in expected} == expected


async def test_an_outage_shows_and_leaves_no_stale_metric(database_url, schema):
    async with Relay(database_url) as relay, Store(relay.url, schema) as store, gateway(store) as http:

        async def shows(up):
            size = await metric(http, "outlast_database_size_bytes")
            return (await metric(http, "outlast_database_up"), size is not None) == (up, up)

        await eventually(lambda: shows(True))
        await relay.close()
        await eventually(lambda: shows(False))
        await relay.open()
        await eventually(lambda: shows(True))


async def test_requests_count_as_open_until_their_run_ends(store, sql, http):
    async def gauges():
        names = ("outlast_open_requests", "outlast_oldest_open_request_age_seconds")
        return [await metric(http, name, workflow="order") for name in names]

    await deploy(store, channels=("add",))
    await start(store, "a")
    await set_clock(sql, "2030-01-01 00:00Z")
    await store.requests.send("a", "add", RunRequest(), "first")
    await set_clock(sql, "2030-01-01 00:00:05Z")
    await store.requests.send("a", "add", RunRequest(), "second")
    assert await gauges() == [2, 5]
    await store.steering.terminate("a")
    assert await gauges() == [0, 0]
