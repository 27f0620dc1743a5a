"""A worker that Postgres refuses: a commit, a slow statement, or its password."""

import asyncio

import pytest

import outlast
from tests.support.servers import role
from tests.support.storage import eventually
from tests.support.workers import reaches, sample

charges = []


@outlast.activity
async def charge() -> None:
    charges.append(outlast.activity_info().run_id)


@outlast.workflow
async def part() -> None:
    pass


@outlast.workflow
async def order(children: int) -> int:
    await charge()
    return len(await asyncio.gather(*(part() for _ in range(children))))


async def on_each_child(sql, statement):
    await sql.execute(
        f"""create function on_child() returns trigger language plpgsql as $$
            begin {statement}; return new; end $$;
        create trigger on_child before insert on runs
        for each row when (new.parent is not null) execute function on_child()"""
    )


@pytest.fixture
async def own_role(sql, server_url, store):
    charges.clear()
    return await role(sql, server_url, "in role pg_read_all_data, pg_write_all_data")


async def test_a_commit_that_is_refused_for_good_blocks_its_run_with_the_cause(workers, client, sql):
    charges.clear()
    await on_each_child(sql, "perform convert_to('Ł', 'LATIN1')")
    worker = await workers.start(order)
    refused = await client.start(order, 1, id="refused")
    assert await client.run(order, 0, id="other") == 0
    blocked = (await reaches(refused, "blocked")).blocked
    assert blocked.reason == "refused" and 'has no equivalent in encoding "LATIN1"' in blocked.message
    assert sorted(charges) == ["other", "refused"]
    await eventually(lambda: sample(worker, "runs_blocked_total", reason="refused") == 1)
    await sql.execute("drop trigger on_child on runs")
    await refused.retry()
    assert await refused.result() == 1


async def test_a_commit_that_lacks_a_grant_waits_for_it_and_repeats_nothing(
    workers, client, sql, monkeypatch
):
    charges.clear()
    monkeypatch.setattr("outlast_store.postgres.batching.GIVE_UP_SECONDS", 0.05)
    await on_each_child(sql, "raise insufficient_privilege using message = 'permission denied'")
    await workers.start(order)
    handle = await client.start(order, 1, id="a")

    async def warnings():
        return (await handle.describe()).warnings

    (warning,) = await eventually(warnings)
    assert warning.kind == "commit_delayed" and "permission denied" in warning.message
    await sql.execute("drop trigger on_child on runs")
    assert (await handle.result(), charges) == (1, ["a"])


async def test_a_commit_that_outlasts_the_statement_timeout_holds_up_no_other_and_is_written(
    workers, client, sql, own_role
):
    name, url = own_role
    await sql.execute(f"alter role {name} set statement_timeout = '500ms'")
    # The children are inserted once this test lets go of the lock, and a wait for it is no lock wait.
    await on_each_child(
        sql,
        "while not pg_try_advisory_xact_lock_shared(tg_relid::bigint) loop perform pg_sleep(0.02); end loop",
    )
    await sql.execute("select pg_advisory_lock('runs'::regclass::bigint)")
    await workers.start(order, url=url)
    wide, *others = await client.start_many(order, [3, 0, 0, 0])
    assert [await other.result() for other in others] == [0, 0, 0]
    past_the_timeout = """
        select true from pg_stat_activity
        where usename = $1 and wait_event = 'PgSleep' and query_start < now() - interval '1s'"""
    await eventually(lambda: sql.fetchval(past_the_timeout, name))
    await sql.execute("select pg_advisory_unlock_all()")
    assert (await wide.result(), len(charges)) == (3, 4)


async def test_a_worker_is_not_ready_while_its_password_is_refused(workers, client, sql, own_role, tmp_path):
    name, url = own_role
    (file := tmp_path / "url").write_text(url)
    worker = await workers.start(order, url=f"file:{file}", lease=0.6)
    assert (worker.not_ready_because, sample(worker, "worker_ready")) == (None, 1)
    await sql.execute(f"alter role {name} password 'rotated'")
    await sql.execute("select pg_terminate_backend(pid) from pg_stat_activity where usename = $1", name)
    await eventually(
        lambda: "renew leases: Postgres is unavailable: password" in str(worker.not_ready_because)
    )
    assert sample(worker, "worker_ready") == 0
    file.write_text(url.replace(":secret@", ":rotated@"))
    await eventually(lambda: worker.not_ready_because is None)
    assert await client.run(order, 0) == 0
