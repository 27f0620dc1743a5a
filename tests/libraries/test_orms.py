import pytest


@pytest.fixture(autouse=True)
def application_database(monkeypatch, database_url, schema):
    monkeypatch.setenv("DATABASE", database_url)
    monkeypatch.setenv("SCHEMA", schema)


async def test_django_rolls_back_failed_attempts_and_works_from_threads_and_the_loop(serve):
    worker = await serve("django_orm")
    assert await worker.run("booking") == {
        "attempts": [2, 2, 2, 2],
        "errors": ["IntegrityError", "SynchronousOnlyOperation"],
        "seats": [0, 1, 2, 3],
    }


async def test_sqlalchemy_gets_its_connections_back_from_attempts_that_fail_or_time_out(serve):
    worker = await serve("sqlalchemy_orm")
    assert await worker.run("posting") == [["IntegrityError", "TimeoutError"], [1, 2, 3, 4]]


@pytest.mark.parametrize("max_age", [0, 600])
async def test_django_connections_are_closed_when_old_or_broken(serve, monkeypatch, store, schema, max_age):
    monkeypatch.setenv("MAX_AGE", str(max_age))
    worker = await serve("django_connections")

    async def connections(what="pid"):
        query = f"select count({what}) from pg_stat_activity where application_name = $1"
        return await store.database.value(query, schema)

    async def none_is_left():
        return await connections() == 0

    assert await worker.run("report") == 10
    if max_age:
        assert await connections("pg_terminate_backend(pid)") >= 3
    await worker.until(none_is_left)
    assert await worker.run("report") == 10  # No activity has a second attempt.
