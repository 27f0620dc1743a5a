"""`outlast replay` on history files and on stored runs."""

import json

import pytest
from typer.testing import CliRunner

from outlast._model.refusals import RunNotFoundError, UnknownWorkflowError
from outlast._targets import load_target
from outlast.testing import dump_history
from outlast_cli.commands.replayer import Replayer
from outlast_cli.main import app
from outlast_store import DirectClient
from tests.support.workers import Workers, reaches

FLOWS = """\
import outlast

@outlast.activity
async def ship(carrier: str) -> None:
    with open(__file__ + ".shipped", "a") as ledger:
        print(carrier, file=ledger)

@outlast.workflow
async def parcel() -> None:
    await outlast.signal("delivered")

@outlast.workflow
async def order(ships: bool) -> None:
    if ships:
        await ship("post")
        await outlast.start_child(parcel)
    await outlast.signal("rated")
"""


@pytest.fixture
async def flows(tmp_path, database_url, schema, store):
    """The source, once `shipped` with its child and `unshipped` wait in the store and no worker is left."""
    flows = tmp_path / "flows.py"
    flows.write_text(FLOWS)
    workers = Workers(database_url, schema)
    await workers.start(*load_target(f"{flows}:order"))
    async with DirectClient(database_url, schema=schema) as client:
        for id in ("shipped", "unshipped"):
            await reaches(await client.start("order", id == "shipped", id), "waiting")
        (child,) = [run async for run in client.runs(parent="shipped")]
        await reaches(client.handle(child.id), "waiting")
        await workers.close()
        await client.handle("shipped").signal("rated", None)
    return flows


async def test_open_runs_and_their_children_replay_and_nothing_is_written(flows, store, sql):
    written = "select xmin from open_runs union all select xmin from journal"
    last_write = f"select max(xmin::text::bigint) from ({written}) rows"
    before = await sql.fetchval(last_write)
    replayer = Replayer(str(flows), None)
    await replayer.replay_open(store, None, None)
    assert replayer.report().model_dump() == {"replayed": 3, "misfits": ()}
    assert (await sql.fetchval(last_write), await sql.fetchval("select count(*) from inbox")) == (before, 1)
    assert flows.with_suffix(".py.shipped").read_text() == "post\n"


async def test_drift_names_the_run_and_the_place(flows, store):
    flows.write_text(FLOWS.replace("post", "drone").replace("def order", "def renamed"))
    replayer = Replayer(f"{flows}:renamed", "order")
    await replayer.replay_open(store, None, 100)
    (misfit,) = replayer.report().misfits
    assert (misfit.run, misfit.file, misfit.line) == ("shipped", str(flows), 15)


async def test_a_sample_is_bounded_and_one_run_can_be_named(flows, store):
    replayer = Replayer(str(flows), None)
    await replayer.replay_open(store, None, 2)
    await replayer.replay_runs(store, ["unshipped"])
    assert replayer.report().replayed == 3


async def test_replaying_nothing_by_mistake_is_an_error(flows, store):
    with pytest.raises(RunNotFoundError):
        await Replayer(str(flows), None).replay_runs(store, ["nobody"])
    with pytest.raises(UnknownWorkflowError, match="no workflow named orders"):
        await Replayer(f"{flows}:order", "orders").replay_open(store, None, None)
    with pytest.raises(UnknownWorkflowError, match="no version 00000000 of order"):
        await Replayer(f"{flows}:order", None).replay_open(store, "00000000", None)


async def test_a_history_file_needs_no_database(flows, store, tmp_path, monkeypatch):
    monkeypatch.setattr("outlast_cli.commands.replay.fix_hash_seed", lambda: None)  # It would restart pytest.
    dump_history((await store.runs.journal("shipped"))[1], tmp_path / "shipped.json")
    command = ["replay", str(flows), "--history", str(tmp_path / "shipped.json")]
    done = CliRunner().invoke(app, command)
    assert (done.exit_code, done.stdout) == (0, "Replayed 1 run: no drift.\n")
    flows.write_text(FLOWS.replace("post", "drone"))
    done = CliRunner().invoke(app, [*command, "--json"])
    assert (done.exit_code, json.loads(done.stdout)["misfits"][0]["line"]) == (1, 15)
