import asyncio
from datetime import datetime
from itertools import islice

import pydantic
import pytest

from outlast._definitions.schedule import Schedule
from tests.support.storage import advance_clock, deploy, eventually, plain, set_clock


@pytest.fixture
async def hourly(store, version, sql):
    """Sets an hourly schedule at 00:30."""
    await set_clock(sql, "2030-01-01 00:30Z")

    async def put(**fields):
        await store.schedules.replace("order", [Schedule(name="s", every="1h", **fields)])

    return put


async def fire_at(store, sql, time):
    await set_clock(sql, f"2030-01-01 {time}Z")
    return [id[-9:-4] for id in await store.schedules.fire()]


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ("2027-03-27T12:00Z", ["03-28 01:00", "03-29 00:30"]),  # 02:30 is skipped
        ("2027-10-30T12:00Z", ["10-31 00:30", "11-01 01:30"]),  # 02:30 comes twice
        ("2027-10-31T01:10Z", ["11-01 01:30", "11-02 01:30"]),  # from within the second time
    ],
)
def test_daylight_saving_fires_once(after, expected):
    instants = Schedule(name="s", cron="30 2 * * *", timezone="Europe/Paris").instants(
        datetime.fromisoformat(after)
    )
    assert [f"{instant:%m-%d %H:%M}" for instant in islice(instants, 2)] == expected


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ({}, "either cron or every"),
        ({"cron": "@daily", "every": 5}, "either cron or every"),
        ({"cron": "61 * * * *"}, "not valid"),
        ({"cron": "0 0 30 2 *"}, "not valid"),
        ({"cron": "@daily", "timezone": "../etc"}, "IANA"),
        ({"cron": "@daily", "timezone": "Europe"}, "IANA"),
        ({"every": 0.5}, "whole number"),
    ],
)
def test_a_bad_schedule_says_why(fields, problem):
    with pytest.raises(pydantic.ValidationError, match=problem):
        Schedule(name="s", **fields)


async def test_each_instant_fires_once_however_many_tick(store, sql, hourly):
    await hourly(input={"report": 1}, overlap="Allow")
    assert await fire_at(store, sql, "00:59") == []
    await advance_clock(sql, "1min")
    await hourly(input={"report": 2}, overlap="Allow")
    fired = await asyncio.gather(*(store.schedules.fire() for _ in range(4)))
    assert sorted(fired) == [[], [], [], ["order:s:2030-01-01T01:00:00Z"]]
    (run,) = (await store.runs.list(metadata={"schedule": "s"})).items
    assert (plain(run.input), run.started_by) == ({"report": 2}, "schedule:s")


@pytest.mark.parametrize(
    ("missed", "expected"), [("skip", []), ("latest", ["03:00"]), ("all", ["01:00", "02:00", "03:00"])]
)
async def test_missed_instants(store, sql, hourly, missed, expected):
    await hourly(missed=missed, overlap="allow")
    assert await fire_at(store, sql, "03:30") == expected
    assert await fire_at(store, sql, "04:00:05") == ["04:00"]


@pytest.mark.parametrize(
    ("overlap", "during", "after", "cancelled"),
    [
        ("skip", [], [], False),
        ("allow", ["02:00"], [], False),
        ("queue", [], ["02:00"], False),
        ("replace", ["02:00"], [], True),
    ],
)
async def test_overlap(store, sql, hourly, overlap, during, after, cancelled):
    await hourly(overlap=overlap)
    await fire_at(store, sql, "01:00")
    (first,) = (await store.runs.list()).items
    assert await fire_at(store, sql, "02:00") == during
    assert (await store.runs.get(first.id)).cancel_requested == cancelled
    await store.steering.terminate(first.id)
    assert await fire_at(store, sql, "02:10") == after


async def test_nothing_is_owed_for_the_time_of_a_suspension(store, sql, hourly):
    await hourly(suspend=True, missed="all")
    assert await fire_at(store, sql, "02:30") == []
    await hourly(missed="all")
    assert await store.schedules.read("order") == (Schedule(name="s", every=3600, missed="all"),)
    assert await fire_at(store, sql, "03:00") == ["03:00"]
    await store.schedules.replace("order", [])
    assert await fire_at(store, sql, "09:00") == []


async def test_a_schedule_that_cannot_start_holds_up_no_other(store, sql, hourly, caplog):
    await deploy(store, workflow="typed", input_schema={"type": "integer"})
    for workflow in ("typed", "absent"):
        await store.schedules.replace(workflow, [Schedule(name="s", every="1h", input="text")])
    await hourly()
    await set_clock(sql, "2030-01-01 01:00Z")
    loop = asyncio.ensure_future(store.schedules.run())
    await eventually(lambda: sql.fetchval("select bool_and(check_at > clock()) from schedules"))
    loop.cancel()
    assert [run.workflow for run in (await store.runs.list()).items] == ["order"]
    assert caplog.messages == ["schedule 's' started no run: input is refused (invalid_input)"]
