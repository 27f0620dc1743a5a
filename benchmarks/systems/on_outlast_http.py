"""The same worker behind one gateway that checks a token, reached with the HTTP client that Restate gets."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from benchmarks.http import json_client
from benchmarks.systems import on_outlast
from benchmarks.workloads import System, once_up, report

PORT = 18080
TOKEN = "a-benchmark-token"


@contextlib.asynccontextmanager
async def running(database_url: str, folder: Path) -> AsyncIterator[System]:
    async with (
        on_outlast.running(database_url, folder) as direct,
        json_client(PORT, {"Authorization": f"Bearer {TOKEN}"}) as call,
    ):

        async def count(steps: int, n: int) -> int:
            return (await call("POST", "/runs?wait=60", {"workflow": "count", "input": [steps, n]}))["result"]

        async def park() -> str:
            return (await call("POST", "/runs", {"workflow": "parked"}))["id"]

        async def wake(id: str, n: int) -> int:
            await call("POST", f"/runs/{id}/signals/n", n)
            return (await call("GET", f"/runs/{id}?wait=60", None))["result"]

        async def ask(n: int) -> int:
            body = {"payload": n, "start": {"workflow": "answering"}}
            return (await call("POST", "/runs/answering/requests/n?wait=60", body))["result"]

        with on_outlast.service(database_url, "api", "--port", PORT, "--token", TOKEN):
            await once_up(lambda: count(1, 0))
            yield System(count, park, wake, direct.worker, ask)


if __name__ == "__main__":
    report(running)
