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
