"""`outlast dev` end to end, with real saves, processes and Postgres."""

import asyncio
import itertools
import json
import re
import socket
from urllib.parse import urlsplit

import psutil
import pytest
from rich.console import Console

from outlast import OutlastError
from outlast_cli.exit_codes import CommandError
from outlast_cli.local.platform import Options, local_platform
from outlast_cli.local.reporter import TerminalReporter
from outlast_cli.local.watcher import ServedProject
from tests.support.dev import Dev, is_running
from tests.support.storage import V1, deploy

FLOWS = """
    import os
    import outlast
    from prices import label

    @outlast.activity
    async def pack(what: str) -> str:
        if os.path.exists("no boxes"):
            raise outlast.NonRetryableError("out of boxes")
        return f"{what} in a box"

    @outlast.workflow
    async def checkout(seconds: float | None = None) -> str:
        await (outlast.sleep(seconds) if seconds else outlast.signal("go"))
        return await pack(label())
"""
PRICES = """
    def label() -> str:
        return "v1"
"""


@pytest.fixture
def dev(tmp_path):
    (tmp_path / "my Läden").mkdir()
    dev = Dev(tmp_path / "my Läden")
    dev.save("flows.py", FLOWS)
    dev.save("prices.py", PRICES)
    yield dev
    dev.stop()


def refusal_of(dev, target="flows.py", **options):
    """Why another `outlast dev` in that folder does not start."""
    options = {"state_dir": dev.folder / ".outlast", "port": 0} | options

    async def start():
        async with local_platform(
            Options(ServedProject(str(dev.folder / target)), **options), TerminalReporter(Console())
        ):
            pass

    with pytest.raises((CommandError, OutlastError)) as refusal:
        asyncio.run(start())
    return str(refusal.value)


def test_runs_keep_their_version_through_saves_kills_and_a_restart(dev):
    dev.start()
    old = [f"old-{number}" for number in range(50)]
    dev.start_waiting(*old)
    v1 = dev.workflow()["current"]

    assert f"another `outlast dev` (process {dev.process.pid}) is using" in refusal_of(dev)

    # The terminal names the line that raised, for an attempt and for the run.
    (dev.folder / "no boxes").touch()
    dev.signal(old.pop())
    line = r"NonRetryableError at flows\.py:\d+ in pack: raise outlast\.NonRetryableError\("
    dev.says(f"an attempt failed with {line}")
    dev.says(f"the run failed with {line}")
    (dev.folder / "no boxes").unlink()

    # An activity's body is outside the hash, and reaches runs in flight.
    dev.edit("flows.py", 'in a box"', 'in a crate"  # sturdier')
    dev.says("runs the new source")
    dev.until(lambda: len(dev.workers()) == 1)
    assert (dev.workflow()["current"], dev.finish(old.pop())) == (v1, "v1 in a crate")

    # A helper in another module is inside the hash. No start fails while it rolls out.
    dev.edit("prices.py", "v1", "v2")
    during = []

    def start_one():
        during.append(dev.start_run(f"during-{len(during)}"))
        return during[-1]["version"] != v1

    dev.until(start_one)
    new = during.pop()
    old += [run["id"] for run in during]
    assert (dev.finish(new["id"]), len(dev.workers())) == ("v2 in a crate", 2)
    dev.says(f"version {new['version'][:10]}, since {v1[:10]}: changed label\n")
    assert dev.versions("diff", "checkout").split()[-4:] == ["changed", "function", "label", "prices.py:2"]
    assert json.loads(dev.versions("diff", "checkout", v1, v1[:8], "--json"))["differences"] == []

    (killed,) = dev.workers(v1)
    killed.kill()
    assert dev.finish(old.pop()) == "v1 in a crate"

    dev.edit("prices.py", "def label()", "def label(:")
    dev.says(
        r"was not deployed \(what was serving goes on\): flows\.py does not import: prices\.py:2.*SyntaxError"
    )

    # Killed outright, it leaves nothing running, and resumes although the source is still broken.
    family = psutil.Process(dev.process.pid).children(recursive=True)
    dev.process.kill()
    dev.process.wait()
    dev.until(lambda: not any(map(is_running, family)))
    dev.start()
    dev.start_run("after")
    assert dev.finish("after") == "v2 in a crate"
    for id in old:
        dev.signal(id)
    assert {dev.result(id) for id in old} == {"v1 in a crate"}
    dev.until(lambda: dev.phase(v1) == "Retired" and not dev.workers(v1))

    family = psutil.Process(dev.process.pid).children(recursive=True)
    dev.stop()
    assert (dev.process.returncode, [each for each in family if is_running(each)]) == (0, [])

    assert "the embedded database, schema 'outlast', not in" in refusal_of(dev, database_schema="other")


def test_an_old_version_parks_wakes_takes_a_hotfix_and_can_be_gone_back_to(dev, database_url, schema):
    dev.start(f"--database-url={database_url}", f"--database-schema={schema}", "--park-after=0.5")
    dev.start_waiting("signalled", "fixed", "last")
    v1 = dev.workflow()["current"]
    dev.edit("prices.py", "v1", "v2")
    v2 = dev.next_version(v1)

    dev.until(lambda: not dev.workers(v1))
    assert dev.finish("signalled") == "v1 in a box"
    dev.until(lambda: not dev.workers(v1))
    dev.start_run("delayed", 0.01, version=v1, delay=5)
    assert dev.result("delayed") == "v1 in a box"

    (dev.folder / "fix-1").mkdir()
    dev.save("fix-1/flows.py", FLOWS.replace("a box", "a bag"))
    dev.save("fix-1/prices.py", PRICES.replace("v1", "v1.1"))
    hotfix = ("hotfix", "checkout", v1[:10], dev.folder / "fix-1/flows.py")
    with pytest.raises(CommandError, match="the edited source hashes to"):
        dev.versions(*hotfix)
    dev.save("fix-1/prices.py", PRICES)
    assert dev.versions(*hotfix).startswith(f"Version {v1[:10]} of checkout now runs")
    dev.until(lambda: len(dev.workers(v1)) <= 1)
    assert dev.finish("fixed") == "v1 in a bag"

    dev.edit("prices.py", "v2", "v1")
    assert dev.next_version(v2) == v1
    dev.until(lambda: dev.phase(v2) == "Retired" and len(dev.workers()) == 1)
    assert dev.finish("last") == "v1 in a box"


async def test_a_schema_that_something_else_operates_is_refused_untouched(
    dev, database_url, schema, store, sql
):
    async def refusal():
        return await asyncio.to_thread(refusal_of, dev, database_url=database_url, database_schema=schema)

    await deploy(store, workflow="checkout")
    revision = await sql.fetchval("delete from migrations where name like 'sql_revision%' returning name")
    assert re.search(f"something else operates.*{V1[:10]} of checkout.*--take-over", await refusal())
    assert not await sql.fetchval("select true from migrations where name = $1", revision)

    address = urlsplit(database_url)
    keywords = f"host=127.0.0.1 port={address.port} dbname={address.path[1:]} user={address.username}"
    arguments = f"--database-url={keywords} password={address.password}", f"--database-schema={schema}"
    dev.start(*arguments, "--take-over")
    assert f"uses database '{address.path[1:]}' on 127.0.0.1:{address.port}, schema '{schema}'" in dev.said()
    dev.until(lambda: V1 not in [version["hash"] for version in dev.workflow()["versions"]])
    dev.stop()
    assert address.password not in dev.said() + (dev.folder / ".outlast/state.json").read_text()
    dev.start(*arguments)
    dev.stop()

    session = await store.workers.join([], lease=3600)
    await sql.execute("update workers set host = 'pod-7' where key = $1", session.key)
    assert "a live worker on pod-7" in await refusal()
    await sql.execute("delete from workers; update migrations set applied_at = '2020-01-01'")
    assert "which this state folder did not deploy there" in await refusal(), "the same code, elsewhere"


def test_a_bad_save_leaves_the_old_worker_serving(dev, database_url, schema):
    dev.save("rate.json", "1")
    dev.edit("flows.py", "    await (", "    await pack(open(RATE).read())  # outlast: ignore\n    await (")
    dev.edit("flows.py", "import outlast", "import outlast, sys, time\nRATE = __file__[:-8] + 'rate.json'")
    dev.start(f"--database-url={database_url}", f"--database-schema={schema}")
    dev.start_waiting("open")
    workers = dev.workers()
    dev.http.post("/runs/open/signals/og").raise_for_status()
    dev.says(r"WARNING .* never waits for a signal 'og'; it waits for 'go' run=.open")

    dev.edit("flows.py", "pack(label())", "pack(str(time.time()))")
    dev.says(r"flows\.py:\d+: .*instead: .*outlast\.now")

    dev.save("rate.json", "2")
    dev.edit("flows.py", "pack(str(time.time()))", "pack(label())")
    dev.says(r"does not replay 1 of 1 sampled run; run 'open': drift at flows\.py:\d+")

    dev.save("rate.json", "1")
    dev.edit("prices.py", "def label", "import sys\nassert 'worker' not in sys.argv, 'no API key'\ndef label")
    dev.says("exited with status 1: .*no API key")

    resource = "import outlast\n@outlast.resource\ndef bank():\n    yield {}['url']"
    dev.edit("prices.py", "assert 'worker' not in sys.argv, 'no API key'", resource)
    dev.says("exited with status 1: error: resource bank did not open: KeyError: 'url'")

    dev.until(lambda: dev.workers() == workers)
    assert dev.finish("open") == "v1 in a box"


def test_schedules_fire_and_a_removed_workflow_drains(dev, database_url, schema):
    dev.save("spec.yaml", "{kind: Workflow, metadata: {name: checkout}, spec: {scaling: {minReplicas: 2}}}")
    sweep = """
        import outlast

        @outlast.workflow(schedules=[outlast.Schedule(name="often", every="1s", input=3)])
        async def sweep(rooms: int) -> int:
            with_broom = await note(rooms)
            return with_broom

        @outlast.activity
        def note(rooms: int) -> int:
            with open("swept.json", "w") as file:
                return file.write(str(rooms))
    """
    dev.save("chores.py", sweep)
    dev.edit("flows.py", "import outlast", "import outlast\nfrom chores import sweep")
    dev.start(f"--database-url={database_url}", f"--database-schema={schema}", "--spec=spec.yaml")
    dev.start_waiting("open")
    dev.until(lambda: dev.workflow()["versions"][0]["replicas"] == 2)
    dev.until(lambda: dev.http.get("/runs?workflow=sweep&status=completed").json()["items"])
    assert dev.until((dev.folder / "swept.json").read_text) == "3"

    dev.save("flows.py", "from chores import sweep")
    dev.says("checkout version .* keeps its 1 open run")
    assert dev.http.post("/runs", json={"workflow": "checkout"}).status_code == 404
    assert dev.finish("open") == "v1 in a box"
    dev.says("checkout is gone")
    assert [each["name"] for each in json.loads(dev.versions("list", "--json"))] == ["sweep"]
    assert list(json.loads((dev.folder / ".outlast/state.json").read_text())["workflows"]) == ["sweep"]


def test_canaries_are_judged_and_runs_move_to_the_one_that_passes(dev, database_url, schema):
    dev.save("spec.yaml", "{rollout: {steps: [{weight: 50}, {weight: 90, manual: true}]}}")
    dev.start(f"--database-url={database_url}", f"--database-schema={schema}", "--spec=spec.yaml")
    dev.start_waiting("open")
    v1 = dev.workflow()["current"]
    numbers = itertools.count()

    def under_load(condition):
        def start_and_look():
            for number in itertools.islice(numbers, 6):
                dev.start_run(f"run-{number}", 0.003 if number % 3 else 0.001)
            return condition()

        return dev.until(start_and_look)

    dev.edit("flows.py", "    return await pack", "    assert seconds != 0.001\n    return await pack")
    bad = dev.until(lambda: dev.workflow()["canary"])
    under_load(lambda: dev.phase(bad) == "Failed")
    dev.says(r"was rolled back: \d+ of \d+ runs failed, against 0 of")
    assert (dev.workflow()["current"], dev.workflow()["canary"]) == (v1, None)

    dev.edit("flows.py", "seconds != 0.001", "seconds != 0.002")
    under_load(lambda: dev.workflow()["weight"] == 90)
    promoted = json.loads(dev.versions("promote", "checkout", "--json"))
    assert promoted["current"] not in (v1, bad)

    assert "would move" in dev.versions("move", "checkout", f"--from={v1[:10]}", "--dry-run")
    assert re.search(rf"{v1[:10]} +Draining +1 +.*waiting +open, \d+\w ago", dev.versions("list"))
    dev.save("spec.yaml", "openRuns: MoveWhenCompatible")
    dev.until(lambda: dev.phase(v1) == "Retired")
    assert (dev.run("open")["version"], dev.finish("open")) == (promoted["current"], "v1 in a box")


def test_mistakes_on_the_command_line_are_named_before_anything_starts(dev):
    assert re.search(r"there is no file .*flow\.py", refusal_of(dev, "flow.py"))
    assert not (dev.folder / ".outlast").exists()
    assert "cannot be the state folder" in refusal_of(dev, state_dir=dev.folder / "prices.py")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "choose another --port" in refusal_of(dev, port=taken.getsockname()[1])


def test_a_save_that_keeps_the_hash_is_staged_by_the_steps(dev):
    def results(prefix):
        ids = [f"{prefix}-{number}" for number in range(30)]
        for id in ids:
            dev.start_run(id, 0.01)
        return {dev.result(id) for id in ids}

    dev.save("spec.yaml", "rollout: {steps: [{weight: 50, manual: true}]}")
    dev.start("--spec", "spec.yaml")
    dev.edit("flows.py", "in a box", "in a bag")
    dev.says("takes 50% of its runs")
    assert results("staged") == {"v1 in a box", "v1 in a bag"}
    dev.versions("abort", "checkout")
    dev.until(lambda: len(dev.workers()) == 1)
    assert results("aborted") == {"v1 in a box"}
    assert "Image" in dev.versions("needs", "checkout")
