"""Fills a cluster with parked Workflows, by copying one that was really deployed.

Deploying each would start two pods for it, which for 200 takes a small machine over an hour.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tests.support.cluster import eventually
from tests.support.deployed import Deployed, shop
from tests.support.release import Release

_REGISTER = """
import asyncio, json, os, sys
from outlast._code.inspection import Inspection
from outlast_store import Store

report, names = json.load(sys.stdin)
inspection = Inspection.model_validate_json(report)

async def register():
    async with Store(os.environ["OUTLAST_DATABASE_URL"], os.environ["OUTLAST_DATABASE_SCHEMA"]) as store:
        for name in names:
            await store.versions.register(inspection, name=name)
            await store.versions.set_route(name, inspection.hash)

asyncio.run(register())
"""
"""Does in Postgres, from the gateway's pod, what each copy's first worker and first rollout would."""


def park(release: Release, count: int) -> list[Deployed]:
    """Each has one version with no workers, and one run that is due in a year. Its runs give "v1/a"."""
    spec = {"files": shop("v1"), "scaling": {"minReplicas": 0, "parkAfter": "3s"}}
    first, *copies = everyone = [Deployed(release, f"idle-{number}", **spec) for number in range(count)]
    hash = first.deploy()
    first.start(delay="365d")
    first.version_status(hash, parked=True, openRuns=1)

    release.kubectl("scale", "deployment/outlast-operator", "--replicas=0")
    eventually(lambda: not release.pods("operator"))
    given = json.dumps([_inspect(first.spec), [each.name for each in copies]])
    release.kubectl("exec", "-i", release.ready_pod("api"), "--", "python", "-c", _REGISTER, stdin=given)
    status, version = first.status, first.version(hash)
    for each in copies:
        each.start(delay="365d")
        _create(release, "workflows", each.manifest(), status)
        copy = version | {
            "metadata": {"name": each.name_of(hash)},
            "spec": version["spec"] | {"workflow": each.name},
        }
        _create(release, "workflowversions", copy, version["status"])
    release.kubectl("scale", "deployment/outlast-operator", "--replicas=1")

    for each in everyone:
        eventually(each.replicas, {hash: 0}.__eq__)
        each.version_status(hash, parked=True, openRuns=1)
        each.serving()
    return everyone


def _inspect(spec: dict[str, Any]) -> str:
    with TemporaryDirectory() as folder:
        for path, text in spec["files"].items():
            Path(folder, path).parent.mkdir(exist_ok=True)
            Path(folder, path).write_text(text)
        command = [sys.executable, "-m", "outlast_cli", "inspect", "--json", spec["entrypoint"]]
        return subprocess.check_output(command, cwd=folder, text=True)


def _create(release: Release, plural: str, body: dict[str, Any], status: dict[str, Any]) -> None:
    http, path = release.cluster.http, release.path(plural)
    made = http.post(path, json=body).raise_for_status().json()
    http.put(f"{path}/{body['metadata']['name']}/status", json=made | {"status": status}).raise_for_status()
