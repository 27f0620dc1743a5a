"""What real processes write to their logs and metrics, at the most verbose log level."""

import json
import re
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from tests.support.services import TOKEN, Services
from tests.support.waiting import wait_for

FLOWS = Path(__file__).with_name("flows.py")
PAYLOAD, WRONG_TOKEN, SIGNING_KEY = "4111-1111-1111", "a-token-of-someone-else", "k" * 32


async def test_logs_are_json_that_names_the_run_and_holds_no_secret(database_url, schema, sql, tmp_path):
    settings = {
        "OUTLAST_LOG_FORMAT": "json",
        "OUTLAST_LOG_LEVEL": "debug",
        "OUTLAST_SIGNING_KEY": SIGNING_KEY,
    }
    with Services(database_url, schema, tmp_path, **settings) as services:
        gateway, worker = services.gateway(), services.worker(FLOWS)
        worker.ready()
        admin = {"authorization": f"Bearer {TOKEN}"}
        with httpx.Client(base_url=gateway.ready().url, headers=admin, trust_env=False, timeout=90) as http:

            def start(workflow, input, query="", **fields):
                return http.post(f"/runs{query}", json={"workflow": workflow, "input": input, **fields})

            def reaches(status):
                return wait_for(lambda: (run := http.get("/runs/drifted").json())["status"] == status and run)

            run = start(
                "careless", {"number": PAYLOAD}, "?wait=60", id="failed", metadata={"a": PAYLOAD}
            ).json()
            assert run["status"] == "failed"
            assert start("careless", {"number": "1", "cents": PAYLOAD}).status_code == 422
            assert http.get("/runs", headers={"authorization": f"Bearer {WRONG_TOKEN}"}).status_code == 401
            assert http.get(f"/{PAYLOAD}?token={TOKEN}").status_code == 404

            start("drifting", PAYLOAD, id="drifted")
            reaches("waiting")
            metrics = worker.metrics()
            worker.stop()
            worker = services.worker(FLOWS, SUFFIX="!").ready()
            assert http.post("/runs/drifted/signals/go", json=PAYLOAD).status_code == 422
            http.post("/runs/drifted/signals/go", json=1).raise_for_status()
            assert PAYLOAD in str(reaches("blocked")["blocked"])

            # Postgres quotes the row that it refuses, and no code of ours expects this error.
            await sql.execute("alter table runs add check (priority <> 7)")
            assert start("drifting", PAYLOAD, priority=7).status_code == 500
            metrics += worker.metrics() + gateway.metrics()
        worker.stop()
        gateway.stop()

    logs = "".join(service.log.read_text() for service in services.started)
    secrets = [PAYLOAD, PAYLOAD.encode().hex(), TOKEN, WRONG_TOKEN, SIGNING_KEY]
    for secret in filter(None, [*secrets, urlsplit(database_url).password]):
        assert secret not in logs
        assert secret not in metrics
    assert "drifted" not in metrics

    lines = [json.loads(line) for line in logs.splitlines()]
    assert all({"time", "level", "logger", "message"} <= line.keys() for line in lines)
    of_the_run = [line for line in lines if line.get("run") == "failed"]
    assert {(line["workflow"], line["version"]) for line in of_the_run} == {("careless", run["version"][:10])}
    assert [
        (re.sub(r" at .*\.py:\d+( in .*)?", "", line["message"]), line.get("activity"), line.get("attempt"))
        for line in of_the_run
    ] == [
        ("begun", None, None),
        ("charging", "flaky", 1),
        ("an attempt failed with ValueError", "flaky", 1),
        ("charging", "flaky", 2),
        ("a background task failed with ValueError, and nothing has awaited it", None, None),
        ("an attempt failed with CodecError", "mistyped", 1),
        ("an attempt failed with ValueError", "refuse", 1),
        ("compensation refuse failed: ValueError", None, None),
        ("the run failed with CodecError", None, None),
    ]
    assert re.search(r"an attempt failed with ValueError at \S+flows.py:\d+ in flaky: raise ValueError", logs)
    (blocked,) = [line for line in lines if line["message"].startswith("blocked a run: drift at")]
    assert (blocked["run"], blocked["workflow"], blocked["level"]) == ("drifted", "drifting", "error")
    (unexpected,) = [line for line in lines if line["message"] == "POST /runs failed"]
    assert "CheckViolationError" in unexpected["traceback"]
    assert "starts.py" in unexpected["traceback"]
