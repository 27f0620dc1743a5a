"""The gateway as a service: overload, outage, shutdown, its loops and its metrics."""

import asyncio
import re
import signal
import sys
from pathlib import Path

import pytest

from outlast._definitions.schedule import Schedule
from outlast_api import gateway as gateway_module
from outlast_api.app import create_app
from outlast_api.server import ListenError
from outlast_api.settings import Settings
from outlast_api.telemetry import database_metrics
from outlast_store import Store
from tests.support.gateway import TOKEN, document, gateway, http_client, metric, raw_request, refusal
from tests.support.relay import Relay
from tests.support.storage import V1, V2, advance_clock, deploy, eventually, start


async def waits_are(http, count):
    async def there():
        return await metric(http, "outlast_http_waits") == count

    await eventually(there)


async def test_a_wait_that_runs_out_gives_the_open_run(http, idle):
    reply = await http.post("/runs?wait=20ms", json={"workflow": "order"})
    assert (reply.status_code, reply.json()["status"]) == (201, "pending")


async def test_waits_are_bounded_and_a_caller_that_leaves_frees_its_place_and_not_its_run(store, idle):
    before = await start(store, "a")
    async with gateway(store, max_waits=1) as http:
        async with raw_request(http, "GET /runs/a?wait=3000"):
            await waits_are(http, 1)
            reply = await http.post("/runs?wait=1", json={"workflow": "order", "id": "b"})
            assert (refusal(reply)[:2], reply.headers["retry-after"]) == ((503, "overloaded"), "1")
            assert (await http.get("/runs/b")).status_code == 404
        await waits_are(http, 0)
        assert await metric(http, "outlast_http_requests_total", status="499") == 1
    assert await store.runs.get("a") == before


async def test_bodies_in_flight_are_bounded(store, idle, monkeypatch):
    monkeypatch.setattr(gateway_module, "BODY_BYTES_IN_FLIGHT", 0)
    async with gateway(store, max_body_bytes=100) as http:

        async def answers(status):
            return (
                await http.post("/runs", json={"workflow": "order", "input": "x" * 30})
            ).status_code == status

        def unfinished():
            return raw_request(http, "POST /runs", "Content-Length: 100", body=b" " * 90)

        async with unfinished(), unfinished():
            await eventually(lambda: answers(503))
        await eventually(lambda: answers(201))


async def test_an_outage_gives_503_and_the_gateway_recovers(database_url, schema, idle):
    async with Relay(database_url) as relay, Store(relay.url, schema) as store, gateway(store) as http:
        assert (await http.get("/readyz")).status_code == 200
        await relay.close()
        for reply in (
            await http.post("/runs", json={"workflow": "order"}),
            await http.get("/runs"),
            await http.get("/readyz"),
        ):
            assert (refusal(reply)[:2], reply.headers["retry-after"]) == ((503, "unavailable"), "1")
        assert (await http.get("/healthz")).status_code == 200
        assert await metric(http, "outlast_http_requests_total", status="503") == 3
        await relay.open()
        assert (await http.post("/runs", json={"workflow": "order"})).status_code == 201


async def test_the_command_serves_and_answers_its_waiters_on_sigterm(database_url, schema, idle):
    process = await asyncio.create_subprocess_exec(
        *[sys.executable, "-m", "outlast_cli", "api", "--port", "0", "--log-level", "debug"],
        env={"OUTLAST_DATABASE_URL": database_url, "OUTLAST_DATABASE_SCHEMA": schema, "OUTLAST_TOKEN": TOKEN},
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        log = (await process.stderr.readuntil(b"Serving on ")).decode()
        async with http_client((await process.stderr.readline()).decode().strip()) as http:
            waiter = asyncio.create_task(
                http.post("/runs?wait=3000", json={"workflow": "order", "input": "hush"})
            )
            await waits_are(http, 1)
            process.send_signal(signal.SIGTERM)
            reply = await waiter
        assert (reply.status_code, reply.json()["status"]) == (201, "pending")
        log += (await process.stderr.read()).decode()
        assert await process.wait() == 0
        assert not any(word in log for word in (TOKEN, "hush", "Traceback")), log
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def test_a_port_in_use_is_named(store, http):
    with pytest.raises(ListenError, match=f"port {http.base_url.port}: Address already in use"):
        async with gateway(store, port=http.base_url.port):
            pass


async def test_the_gateway_fires_schedules_and_prunes_ended_runs(store, sql, idle):
    await start(store, "old")
    await store.steering.terminate("old")
    await store.schedules.replace("order", [Schedule(name="hourly", every="1h", input="tick")])
    await advance_clock(sql, "90 minutes")
    async with gateway(store, retention=3600) as http:

        async def only_the_scheduled_run():
            return [run["input"] for run in (await http.get("/runs")).json()["items"]] == ["tick"]

        await eventually(only_the_scheduled_run)


async def test_http_metrics_hold_nothing_that_a_caller_wrote(http):
    for path in ("/runs/private-1", "/runs/private-2", "/private-3"):
        await http.get(path)
    await http.request("PURGE", "/private-4")
    assert await metric(http, "outlast_http_requests_total", route="/runs/{id}", status="404") == 2
    assert await metric(http, "outlast_http_requests_total", route="other") == 2
    text = (await http.get("/metrics")).text
    assert "private" not in text
    assert "PURGE" not in text
    assert all(line.startswith(("#", "outlast_")) for line in text.splitlines())


async def test_one_replica_exports_the_database_metrics_and_hands_them_over(
    database_url, schema, store, idle, monkeypatch
):
    monkeypatch.setattr(database_metrics, "_RENEW_SECONDS", 0.02)
    await deploy(store, V2)
    await store.versions.retire("order", V1)
    await start(store), await start(store)

    def unserved(http):
        return metric(http, "outlast_runs_without_worker", workflow="order", version=V2[:10])

    first_gateway = gateway(store)
    first = await first_gateway.__aenter__()
    assert await eventually(lambda: unserved(first)) == 2
    assert await metric(first, "outlast_open_runs", status="pending") == 2
    assert await metric(first, "outlast_backlog_runs") == 2
    assert await metric(first, "outlast_open_runs", version=V1[:10]) is None
    async with Store(database_url, schema) as other, gateway(other) as second:
        await second.get("/readyz")
        assert await unserved(second) is None
        await first_gateway.__aexit__(None, None, None)
        assert await eventually(lambda: unserved(second), 10) == 2


async def test_the_openapi_document_is_served_without_a_token(http):
    from fastapi.openapi.models import OpenAPI

    served = (await http.get("/openapi.json", headers={"authorization": ""})).json()
    assert served["paths"] == document()["paths"]
    assert OpenAPI.model_validate(served).info.title == "Outlast"
    assert served["components"]["schemas"]["Start"]["required"] == ["workflow"]


def test_the_charts_ingress_names_every_route_but_metrics():
    template = (Path(__file__).parents[2] / "charts/outlast/templates/ingress.yaml").read_text()
    named = set(re.findall(r'"/([\w.]+)"', template))
    served = {route.path.split("/")[1] for route in create_app(None, Settings(no_auth=True)).routes}
    assert served - {"", "metrics"} == named
