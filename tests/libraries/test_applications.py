"""The Django and FastAPI examples as real servers, beside `outlast dev`, as examples/README.md runs them."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys

import httpx
import psycopg
import pytest

from tests.support.dev import Dev
from tests.support.pages import ROOT


class Example(Dev):
    def __init__(self, name, tmp_path):
        super().__init__(
            shutil.copytree(ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns(".*"))
        )

    @property
    def database_url(self):
        return (self.folder / ".outlast/database-url").read_text().strip()

    def command(self, *words, **options):
        environment = os.environ | {"DATABASE_URL": self.database_url}
        return subprocess.Popen([sys.executable, *words], cwd=self.folder, env=environment, **options)

    @contextlib.contextmanager
    def server(self, *words):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            url, fd = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
            process = self.command(*(word.format(fd=fd) for word in words), pass_fds=[fd])
        with process, httpx.Client(base_url=url, timeout=90, trust_env=False) as web:
            try:
                yield web
            finally:
                process.terminate()

    def run_ids(self):
        return [run["id"] for run in self.http.get("/runs").json()["items"]]

    def rows(self, query):
        with psycopg.connect(self.database_url) as connection:
            return connection.execute(query).fetchall()


@pytest.fixture
def example(request, tmp_path, monkeypatch):
    monkeypatch.delenv("DATABASE_URL", raising=False)
    example = Example(request.param, tmp_path)
    yield example
    example.stop()


_EXPIRING = """
import asyncio, outlast.testing
from shop.worker import fulfil

async def main():
    with outlast.testing.Simulation() as simulation:
        assert [await simulation.run(fulfil, {id}) for _ in range(2)] == ["expired"] * 2

asyncio.run(main())
"""


@pytest.mark.parametrize("example", ["django_shop"], indirect=True)
def test_the_django_shop(example):
    example.start(target="shop.worker")
    assert example.command("manage.py", "migrate", "--run-syncdb").wait() == 0
    assert example.command("manage.py", "loaddata", "products.json").wait() == 0
    with example.server(
        "-m", "gunicorn", "--bind=fd://{fd}", "--no-control-socket", "--timeout=120", "shop.wsgi"
    ) as web:
        assert web.post("/orders", data={"product": "kettle", "count": 4}).status_code == 409
        assert (example.run_ids(), example.rows("table shop_order")) == ([], [])

        id = web.post("/orders", data={"product": "kettle", "count": 2}).raise_for_status().json()["id"]
        assert id == 2  # The first order got as far as its row, and so its start.
        assert example.run_ids() == ["order-2"]
        assert [web.post("/orders/2/payment").status_code for _ in range(2)] == [200, 409]
        assert example.result("order-2") == "shipped"
        assert web.get("/orders/2").json() == {"id": 2, "status": "shipped", "stock": 1}

        unpaid = web.post("/orders", data={"product": "kettle", "count": 1}).json()["id"]
        assert example.command("-c", _EXPIRING.format(id=unpaid)).wait() == 0
        assert web.get(f"/orders/{unpaid}").json() == {"id": unpaid, "status": "expired", "stock": 1}
    assert "warning" not in example.said().lower()


@pytest.mark.parametrize("example", ["fastapi_service"], indirect=True)
def test_the_fastapi_service(example):
    example.save(".env", "SENDER=team@accounts.example")
    example.start(target="accounts.flows")
    with example.server("-m", "uvicorn", "--fd={fd}", "--app-dir=src", "accounts.api:app") as web:
        first, second = (web.post("/accounts", json={"email": "ada@example.com"}) for _ in range(2))
        assert (first.status_code, second.status_code) == (201, 409)
        id = first.json()["id"]
        assert example.run_ids() == [f"account-{id}"]

        assert [web.post(f"/accounts/{id}/confirmation").status_code for _ in range(2)] == [204, 204]
        assert example.result(f"account-{id}") == "confirmed"
        assert web.get(f"/accounts/{id}/onboarding").json()["result"] == "confirmed"
        assert web.get(f"/accounts/{'0' * 32}/onboarding").status_code == 404
    assert example.rows("select sender, subject from mails order by subject") == [
        ("team@accounts.example", "Please confirm your address"),
        ("team@accounts.example", "Welcome"),
    ]
    assert example.command("-m", "pytest", "-q", "-p", "no:schemathesis").wait() == 0
    assert "warning" not in example.said().lower()
