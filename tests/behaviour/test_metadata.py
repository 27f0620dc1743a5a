"""The start's metadata reaches the workflow, its activities, its children and its later generations."""

from typing import Any

import msgspec
import pytest

import outlast
from outlast._model import events as e
from outlast._model.rules import FIRST_RULES
from outlast_worker.run.driver import Driver
from tests.support.storage import eventually

GIVEN = {"tenant": "é\u0001", "limits": {"b": 1, "a": [2.5, None]}}


@outlast.activity
def read() -> Any:
    return outlast.activity_info().metadata


@outlast.workflow
async def leaf() -> list[Any]:
    outlast.info().metadata.clear()  # Each call gives a copy.
    await outlast.sleep("1h")
    return [outlast.info().metadata, await read()]


@outlast.workflow
async def root(seen: list[Any] | None = None) -> list[Any]:
    if seen is None:
        outlast.continue_as_new([outlast.info().metadata])
    return [*seen, *await leaf()]


async def test_it_is_inherited_and_survives_replays(platform):
    run = await platform.start(root, metadata=GIVEN)
    assert await run.result() == [GIVEN] * 3


@outlast.workflow
async def waiting() -> list[Any]:
    await outlast.signal("go")
    return [outlast.info().metadata, await read()]


def without_metadata(started):
    return msgspec.structs.replace(started, rules=1, metadata=e.NO_METADATA)


@pytest.mark.parametrize("_open_platform", ["postgres"], indirect=True)
async def test_activities_get_it_although_release_0_1_0_wrote_the_journal(platform, monkeypatch):
    apply = Driver._apply
    monkeypatch.setattr(
        Driver, "_apply", lambda self, x: apply(self, without_metadata(x) if type(x) is e.RunStarted else x)
    )
    run = await platform.start(waiting, metadata=GIVEN)
    await run.reaches("waiting")
    await eventually(platform.idle)
    await platform.sql.execute("update open_runs set rules = 1")
    await run.signal("go")
    assert await run.result() == [{}, GIVEN]


async def test_execute_passes_it_on_also_from_a_snapshot_of_release_0_1_0():
    snapshot = (await outlast.execute(waiting, metadata=GIVEN)).snapshot
    assert (await outlast.resume(waiting, snapshot.serialize(), {"go": None})).result == [GIVEN, GIVEN]
    earlier = msgspec.structs.replace(snapshot, started=without_metadata(snapshot.started))
    assert (await outlast.resume(waiting, earlier, {"go": None})).result == [{}, GIVEN]


@outlast.activity
def own_info() -> outlast.ActivityInfo:
    return outlast.activity_info()


@outlast.activity
def note(run: outlast.RunInfo, attempt: outlast.ActivityInfo) -> list[Any]:
    return [run.metadata, attempt.metadata]


@outlast.workflow
async def passing_on() -> list[Any]:
    return await note(outlast.info(), await own_info())


async def test_the_infos_can_be_arguments_and_keep_their_json_of_release_0_1_0(simulation, monkeypatch):
    assert await (await simulation.start(passing_on, metadata=GIVEN)).result() == [GIVEN, GIVEN]
    monkeypatch.setattr("outlast._memory.platform.LATEST_RULES", FIRST_RULES)
    history = (await simulation.start(passing_on)).history
    arguments = msgspec.json.decode([x for x in history if type(x) is e.ActivityScheduled][-1].input)
    assert list(arguments["run"]) == ["run_id", "workflow", "version", "generation", "started_at", "effects"]
    assert list(arguments["attempt"])[-2:] == ["idempotency_key", "progress"]
