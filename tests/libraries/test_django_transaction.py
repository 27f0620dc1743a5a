import asyncio
import json
import subprocess
import sys

import pytest
from psycopg.conninfo import conninfo_to_dict

from tests.libraries.conftest import PROGRAMS
from tests.support.storage import deploy

KEPT = "autocommit bridge bridge-alias bridge-inside other plain run run-inside view"


@pytest.mark.parametrize(
    ("driver", "options"), [("psycopg", {}), ("psycopg", {"server_side_binding": True}), ("psycopg2", {})]
)
async def test_runs_follow_atomic_blocks(client, store, database_url, schema, driver, options):
    await deploy(store)
    given = conninfo_to_dict(database_url)
    settings = json.dumps({"NAME": given.pop("dbname"), "OPTIONS": given | options})
    command = [
        sys.executable,
        "-P",
        PROGRAMS / "django_transactions.py",
        database_url,
        schema,
        driver,
        settings,
    ]
    ran = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert ran.stderr == ""
    assert "this connection uses Django with sqlite" in ran.stdout
    assert sorted([run.id async for run in client.runs()]) == [f"kept-{name}" for name in KEPT.split()]
    assert [one.name async for one in client.handle("kept-plain").unread_signals()] == ["kept"]
