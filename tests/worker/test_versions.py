"""What a worker records of its version, and the versions of release 0.1.0 that it serves as well."""

import json
import logging
import os
from dataclasses import replace

import msgspec
import pytest

import outlast
from outlast import OutlastError
from outlast._code import inspect_workflow, loading, released_hash
from outlast_worker import versions
from tests.support.projects import loaded, write
from tests.support.storage import deploy, eventually
from tests.support.workers import reaches

SHOP = """
    import os, pkgutil
    HOLD = 7
    REGION = os.environ.get("SHOP_REGION", "eu")
    def postage(): return pkgutil.resolve_name("rates").price()
    class Parcel:
        def weigh(self): return HOLD
        def label(self): return "A6"
    @outlast.activity
    async def pack() -> str: return Parcel().label()
    @outlast.workflow
    async def flow() -> list:
        await outlast.signal("go")
        return [await pack(), Parcel().weigh(), postage(), REGION]
    --- rates.py
    def price(): return 1
"""


@pytest.fixture(autouse=True)
def _leave_the_loaded_project():
    yield
    loading._finder.leave()


def as_released(flow):
    inspected = inspect_workflow(flow)
    return replace(
        inspected, inspection=inspected.inspection.model_copy(update={"hash": released_hash(flow)})
    )


async def test_runs_of_a_released_hash_go_on_and_get_later_fixes_to_activities(workers, client, tmp_path):
    first = loaded(tmp_path / "first", SHOP)
    worker = await workers.start(as_released(first))
    runs = [await client.start("flow") for _ in range(3)]
    for run in runs:
        await reaches(run, "waiting", version=released_hash(first))
    await workers.stop(worker)

    worker = await workers.start(first)
    await runs[0].signal("go")
    assert await runs[0].result(60) == ["A6", 7, 1, "eu"]
    await workers.stop(worker)

    # Release 0.1.0 took a class whole, so this fix would have made a version there.
    fixed = loaded(tmp_path / "fixed", SHOP.replace("A6", "A5"))
    assert released_hash(fixed) != released_hash(first)
    worker = await workers.start(fixed)
    await runs[1].signal("go")
    assert await runs[1].result(60) == ["A5", 7, 1, "eu"]
    view = await client.workflow("flow")
    assert (len(view.versions), view.current) == (2, inspect_workflow(fixed).inspection.hash)
    await workers.stop(worker)

    await workers.start(loaded(tmp_path / "edited", SHOP.replace("HOLD = 7", "HOLD = 8")))
    replicas = {version.hash: version.replicas for version in (await client.workflow("flow")).versions}
    assert replicas[released_hash(first)] == 0


async def test_a_token_with_a_released_hash_is_imported_under_todays(workers, client, store, tmp_path):
    flow = loaded(tmp_path, SHOP)
    snapshot = msgspec.structs.replace(
        (await outlast.execute(flow, id="old")).snapshot, hash=released_hash(flow)
    )
    await workers.start(flow)
    await store.import_export.import_run(snapshot)
    await client.handle("old").signal("go")
    assert await client.handle("old").result(60) == ["A6", 7, 1, "eu"]
    assert len((await client.workflow("flow")).versions) == 1


LABELS = """
    import sys
    class Parcel:
        def weigh(self): return 7
        def label(self):
            import printer
            return printer.SIZE
    @outlast.activity
    async def printer_is_loaded() -> bool: return "printer" in sys.modules
    @outlast.workflow
    async def flow() -> list:
        await outlast.signal("go")
        return [Parcel().weigh(), await printer_is_loaded()]
    --- printer.py
    import os
    SIZE = "A6"
    with open(os.environ["IMPORTS"], "a") as log: log.write("printer ")
"""


async def test_the_released_hash_is_computed_once_for_a_source_and_outside_the_worker(
    workers, client, store, tmp_path, monkeypatch
):
    async def imports_by_a_worker_of(project):
        """Only the released hash imports `printer`. Each worker is given a token that carries that hash."""
        folder = tmp_path / str(len(hashes))
        monkeypatch.setenv("IMPORTS", os.devnull)
        flow = loaded(folder, project)
        hashes.append(released_hash(flow))
        snapshot = (await outlast.execute(flow, id=folder.name)).snapshot
        (log := folder / "imports").touch()
        monkeypatch.setenv("IMPORTS", str(log))
        process = workers.spawn(folder / "flows.py", "--promote")

        async def has_joined():
            return process.pid in [worker.pid for worker in await store.workers.live()]

        await eventually(has_joined)
        await store.import_export.import_run(msgspec.structs.replace(snapshot, hash=hashes[-1]))
        await client.handle(folder.name).signal("go")
        assert await client.handle(folder.name).result(60) == [7, False]
        process.terminate()
        await eventually(lambda: process.poll() is not None)
        return log.read_text().split()

    hashes = []
    assert await imports_by_a_worker_of(LABELS) == ["printer"]
    assert await imports_by_a_worker_of(LABELS) == []
    assert await imports_by_a_worker_of(LABELS.replace("A6", "A5")) == ["printer"]
    assert hashes[0] == hashes[1] != hashes[2]
    assert len((await client.workflow("flow")).versions) == 1


async def test_a_released_version_that_no_worker_has_claimed_is_looked_for_again(workers, store, tmp_path):
    flow = loaded(tmp_path, SHOP)
    assert (await workers.start(flow)).released["flow"].hash == released_hash(flow)
    assert (await workers.start(flow)).released == {}
    await deploy(store, workflow="flow")
    assert (await workers.start(flow)).released["flow"].hash == released_hash(flow)


def test_the_expected_hash_may_be_the_released_one(tmp_path):
    target = str(write(tmp_path, SHOP) / "flows.py:flow")
    released = released_hash(versions.load(target)["flow"].workflows["flow"])
    assert versions.load(target, expected_hash=released)["flow"].inspection.hash == released
    with pytest.raises(OutlastError, match="not the expected"):
        versions.load(target, expected_hash="0" * 64)


async def test_a_version_says_what_changed(workers, client, tmp_path):
    await workers.start(loaded(tmp_path / "first", SHOP))
    edited = SHOP.replace("HOLD = 7", "HOLD, EXTRA = 8, 1").replace("price(): return 1", "price(): return 2")
    await workers.start(loaded(tmp_path / "second", edited.replace("REGION]", "EXTRA]").replace("A6", "A5")))
    new, old = (await client.workflow("flow")).versions
    assert old.changes == ""
    assert new.changes == f"since {old.hash[:10]}: changed flow, HOLD, price; added EXTRA; removed REGION"


async def test_a_worker_with_another_environment_names_the_value(
    workers, client, store, tmp_path, monkeypatch, caplog
):
    async def start(region):
        caplog.clear()
        monkeypatch.setenv("SHOP_REGION", region)
        inspected = inspect_workflow(loaded(tmp_path / f"{region}{len(list(tmp_path.iterdir()))}", SHOP))
        await workers.start(inspected)
        [version] = (await client.workflow("flow")).versions
        warnings = [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING]
        return inspected, version.differing_environment, [each.split(" here")[0] for each in warnings]

    first, *said = await start("north")
    assert said == [[], []]
    assert (await start("south"))[1:] == (["REGION"], ["REGION has another value"])
    assert (await start("north"))[1:] == ([], [])

    stored = json.loads(await store.database.value("select environment from outlast.contents"))
    assert stored.keys() == {"REGION"} and stored["REGION"] != first.environment["REGION"].hex()
