"""`outlast doctor`."""
# ruff: noqa: F811

import json

import pytest

from outlast._definitions.schedule import Schedule
from outlast._model.records import Blockage
from outlast_store.leases.types import Detail
from tests.support.command import command  # noqa: F401
from tests.support.relay import Relay
from tests.support.servers import database, role
from tests.support.storage import advance_clock, claim_one, deploy, join_as_first_release, start


@pytest.fixture
def doctor(command, database_url, schema):
    """The exit code, and each problem by its severity and code. The test database's settings are left out."""

    async def run(url=database_url, schema=schema):
        ran = await command("doctor", "--database-url", url, "--database-schema", schema, "--json")
        found = [one for one in json.loads(ran.out) if one["code"] != "postgres_setting"]
        assert all(one["cure"] for one in found)
        return ran.code, {f"{one['severity']} {one['code']}": one["problem"] for one in found}

    return run


async def test_a_database_that_is_away_or_not_migrated_is_named(doctor, database_url):
    async with Relay(database_url) as closed:
        pass
    code, found = await doctor(url=closed.url)
    assert (code, list(found)) == (1, ["error database"])
    assert await doctor(schema="empty") == (1, {"error schema": "schema empty lacks migration 0001_tables"})


async def test_a_run_with_no_worker_is_an_error_once_it_is_late(doctor, store, sql):
    version = await deploy(store)
    assert await doctor() == (0, {})
    await start(store, delay="1h")
    code, found = await doctor()
    assert (code, list(found)) == (0, ["warning no_worker"])
    await advance_clock(sql, "2 hours")
    code, found = await doctor()
    assert (code, list(found)) == (1, ["error no_worker"])
    await store.workers.join([version], lease=3600)
    code, found = await doctor()
    assert (code, list(found)) == (1, ["error late"])
    assert "1 run due, the oldest for 1h" in found["error late"]


async def test_runs_that_are_newer_than_every_worker_are_named(doctor, store, sql):
    version = await deploy(store)
    session = await store.workers.join([version], lease=3600)
    await start(store)
    await (await claim_one(session)).sleep()
    await join_as_first_release(store, sql, version)
    assert await doctor() == (0, {})
    await session.leave()
    code, found = await doctor()
    assert (code, list(found)) == (1, ["error no_worker"])
    assert "no worker for 1 run begun by a later release" in found["error no_worker"]


async def test_stale_leases_blocked_runs_and_late_schedules_are_named(
    doctor, command, store, sql, database_url, schema
):
    session = await store.workers.join([await deploy(store)], lease=600)
    await deploy(store, workflow="draft", current=False)
    await store.schedules.replace("order", [Schedule(name="hourly", every="1h")])
    await start(store)
    blocked = Detail(blocked=Blockage("drift", "it drifted"))
    await (await claim_one(session)).commit(status="blocked", release=True, detail=blocked)
    await start(store)
    await claim_one(session)
    await advance_clock(sql, "3 hours")
    code, found = await doctor()
    assert code == 1
    assert set(found) == {
        "error blocked",
        "error stale_leases",
        "error late_schedule",
        "warning no_worker",
        "warning no_current_version",
    }
    assert "still holds 1 run" in found["error stale_leases"]
    text = (await command("doctor", "--database-url", database_url, "--database-schema", schema)).out
    assert "  cure: `outlast runs list --workflow order --version" in text


async def test_an_encoding_other_than_utf8_is_named(doctor, command, server_url, sql):
    url = await database(sql, server_url, "encoding 'LATIN1'")
    code, found = await doctor(url=url)
    assert code == 1
    assert "encoding is LATIN1" in found["error encoding"]
    migrated = await command("migrate", "--database-url", url)
    assert migrated.code != 0
    assert "encoding is LATIN1" in migrated.err


async def test_missing_privileges_and_a_low_statement_timeout_are_named(doctor, server_url, schema, sql):
    name, url = await role(sql, server_url)
    code, found = await doctor(url=url)
    assert code == 1
    assert found["error privileges"].startswith(f"role {name} lacks USAGE on schema {schema}, SELECT on ")

    await sql.execute(f"""
        grant usage on schema {schema} to {name}; alter role {name} set statement_timeout = '10s';
        grant all on all tables in schema {schema} to {name};
        grant usage on all sequences in schema {schema} to {name}""")
    assert await doctor(url=url) == (0, {})

    await sql.execute(f"""
        revoke delete on inbox from {name}; revoke usage on sequence runs_key_seq from {name};
        revoke execute on function start_runs from public; alter role {name} set statement_timeout = '9s'""")
    _, found = await doctor(url=url)
    assert "lacks DELETE on inbox, USAGE on runs_key_seq, EXECUTE on start_runs" in found["error privileges"]
    assert "statement_timeout of 9s" in found["warning statement_timeout"]
