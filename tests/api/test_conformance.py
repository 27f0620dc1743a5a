"""Schemathesis makes requests from the OpenAPI document: none may get a 500 or an undocumented reply."""

import asyncio
import re
import subprocess
import sys

from tests.support.gateway import TOKEN, document, gateway, metric
from tests.support.storage import V1, deploy, start

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
# Real names get the requests past their 404s. A long poll would only slow the test.
SETTINGS = f"""
[parameters]
"path.id" = "a"
"path.name" = "order"
"path.hash" = "{V1}"
"query.wait" = "0"
"""
ENDLESS = "/runs/{id}/stream"


async def test_generated_requests_get_only_documented_replies(store, tmp_path):
    await deploy(store)
    await start(store, "a")
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    async with gateway(store, signing_key="key") as http:
        command = [
            *(sys.executable, "-m", "schemathesis.cli", "run", str(http.base_url.join("/openapi.json"))),
            *("--header", f"Authorization: Bearer {TOKEN}", "--exclude-path", ENDLESS, "--checks", CHECKS),
            *("--phases", "coverage,fuzzing", "--max-examples", "5", "--seed", "1", "--no-color"),
        ]
        ran = await asyncio.to_thread(
            subprocess.run, command, cwd=tmp_path, capture_output=True, text=True, timeout=170
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        operations = sum(len(methods) for path, methods in document()["paths"].items() if path != ENDLESS)
        assert int(re.search(r"Tested: (\d+)", ran.stdout)[1]) == operations
        assert await metric(http, "outlast_http_requests_total", status="202") > 0
