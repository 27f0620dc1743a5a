import asyncio
import json
import secrets

from typer.testing import CliRunner

from outlast_cli.main import app
from tests.support.storage import deploy, start


async def outlast(url, schema, *arguments):
    settings = {"OUTLAST_DATABASE_URL": url, "OUTLAST_DATABASE_SCHEMA": schema}
    result = await asyncio.to_thread(CliRunner().invoke, app, arguments, env=settings, catch_exceptions=False)
    return result.stdout


async def test_migrate_says_what_it_applied(database_url, monkeypatch):
    monkeypatch.setattr("outlast_cli.commands.database.configure_logging", lambda: None)
    schema = f"s{secrets.token_hex(4)}"
    assert (await outlast(database_url, schema, "migrate", "--wait", "1m")).startswith(
        "applied 0001_tables\n"
    )
    assert await outlast(database_url, schema, "migrate") == f"schema {schema} is up to date\n"


async def test_prune_counts_exports_and_removes(database_url, schema, store, tmp_path):
    await deploy(store)
    for id in ("over", "open"):
        await start(store, id)
    await store.steering.terminate("over")

    assert (await outlast(database_url, schema, "prune")).startswith("removed: runs 0,")
    dry = await outlast(database_url, schema, "prune", "--older-than", "0", "--dry-run", "--json")
    assert json.loads(dry) == {"runs": 1, "generations": 0, "keys": 0, "dry_run": True}
    await outlast(database_url, schema, "prune", "--older-than", "0", "--export", str(tmp_path / "old.jsonl"))
    assert json.loads((tmp_path / "old.jsonl").read_text())["run"]["id"] == "over"
    assert [run.id for run in (await store.runs.list()).items] == ["open"]
