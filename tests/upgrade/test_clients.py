"""A release's Python clients and command line, against this checkout's gateway, schema and worker."""

import enum
import json
import subprocess
import sys
from pathlib import Path

import pytest

import outlast
from tests.support.dev import Dev
from tests.support.services import TOKEN
from tests.support.waiting import wait_for

SIGNING_KEY = "the-signing-key-of-these-upgrade-tests"
DONE = [sys.prefix] * 2
Step = enum.StrEnum("Step", ["SIGNAL"])


@pytest.fixture
def url(new):
    new.run("migrate")
    worker, gateway = new.worker("flows.py"), new.gateway(OUTLAST_SIGNING_KEY=SIGNING_KEY)
    worker.ready()
    return gateway.ready().url


@pytest.mark.parametrize("kind", ["Client", "SyncClient", "DirectClient"])
def test_every_call_of_its_client(released, url, database_url, schema, project, kind):
    environment = released.environment | {
        "OUTLAST_URL": url,
        "OUTLAST_TOKEN": TOKEN,
        "OUTLAST_DATABASE_URL": database_url,
        "OUTLAST_DATABASE_SCHEMA": schema,
        "OUTLAST_SIGNING_KEY": SIGNING_KEY,
        "WORKER_PREFIX": sys.prefix,
    }
    command = [released.python, "client_calls.py", kind]
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert Path(report["module"]).is_relative_to(released.prefix)
    assert report["not_called"] == []


class CommandLine:
    """The release's `outlast`, which keeps track of the subcommands that were used."""

    def __init__(self, released, old, url):
        self._old, self._url, self._used = old, url, set()
        surface = Path(__file__).parents[1] / "releases" / released.version / "surface" / "commands.json"
        self._offered = json.loads(surface.read_text())

    def text(self, *words, code=0):
        self._used.add(words[:2])
        return self._old.run(*words, code=code, OUTLAST_URL=self._url)

    def __call__(self, *words):
        return json.loads(self.text(*words, "--json"))

    def unused(self, group):
        return {name for name in self._offered[group] if (group, name) not in self._used}


@pytest.fixture
def client(url):
    with outlast.SyncClient(url, TOKEN) as client:
        yield client


def reaches(handle, status):
    wait_for(lambda: handle.describe().status == status, handle.describe)
    return handle


def test_its_commands_for_runs(released, old, new, url, client, project):
    cli = CommandLine(released, old, url)
    assert json.loads(cli.text("runs", "start", "order", '"none"', "--wait")) == DONE
    assert cli.text("runs", "start", "order", '"signal"', "--id=one", "--metadata=shop=a") == "one\n"
    one = reaches(client.handle("one"), "waiting")
    assert [run["id"] for run in cli("runs", "list", "--metadata=shop=a")] == ["one"]
    assert "waiting" in cli.text("runs", "show", "one")
    assert "signal_awaited" in cli.text("runs", "show", "one", "--events")
    cli.text("runs", "show", "missing", code=3)
    assert cli("runs", "snapshot", "one")["run_id"] == "one"
    (project / "token").write_text(cli.text("runs", "export", "one"))

    cli.text("runs", "pause", "one")
    reaches(one, "paused")
    cli.text("runs", "resume", "one")
    cli.text("runs", "signal", "one", "go")
    assert "completed" in cli.text("runs", "watch", "one")
    assert one.result() == DONE
    cli.text("runs", "history", "one", "one.json")
    assert "Replayed 1 run" in new.run("replay", "flows.py", "--history=one.json")

    # An imported run keeps its id, so the original has to go first.
    assert cli("prune", "--older-than=0.001s")["runs"] == 2
    copy = reaches(client.handle(cli.text("runs", "import", "@token").strip()), "waiting")
    cli.text("runs", "cancel", copy.id)
    reaches(copy, "cancelled")
    other = reaches(client.start("order", "signal"), "waiting")
    cli.text("runs", "terminate", "--workflow=order", "--yes")
    reaches(other, "cancelled")
    failed = reaches(client.start("order", "failed"), "failed")
    (project / "gate").touch()
    cli.text("runs", "retry", failed.id)
    assert failed.result(90) == DONE
    assert cli.unused("runs") == set()


def test_its_commands_for_reviews_and_the_database(released, old, url, client):
    cli = CommandLine(released, old, url)
    yes, no = (reaches(client.start("order", "review", id=id), "waiting") for id in ("yes", "no"))
    assert {review["run_id"] for review in cli("reviews", "list")} == {"yes", "no"}
    cli.text("reviews", "approve", "yes")
    cli.text("reviews", "deny", "no")
    assert (yes.result(90), no.result(90)) == (DONE, [])
    assert cli.unused("reviews") == set()

    # The tests' Postgres has fsync off.
    assert {finding["code"] for finding in cli("doctor")} == {"postgres_setting"}


def test_it_replays_its_own_workers_runs_from_the_migrated_schema(old, new):
    """Only its own: this checkout's workers may write journals under rules that the release does not know."""
    new.run("migrate")
    worker, gateway = old.worker("flows.py"), new.gateway()
    worker.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client:
        reaches(client.start("order", "signal"), "waiting")
    assert "Replayed 1 run" in old.run("replay", "flows.py", "--open")


@pytest.fixture
def dev(project, old, database_url, schema):
    """This checkout's `outlast dev`, because only an operator acts on a promotion or an abort."""
    dev = Dev(project)
    dev.save("spec.yaml", "{rollout: {steps: [{weight: 1, manual: true}]}}")
    try:
        dev.start(f"--database-url={database_url}", f"--database-schema={schema}", "--spec=spec.yaml")
        yield dev
    finally:
        dev.stop()


def test_its_commands_for_versions(released, old, dev, project):
    cli = CommandLine(released, old, dev.url)
    v1 = dev.until(lambda: dev.workflow("order").get("current"))
    dev.start_run("open", "signal", workflow="order")
    dev.until(lambda: dev.run("open")["status"] == "waiting")
    (project / "fix").mkdir()
    dev.save("fix/flows.py", (project / "flows.py").read_text().replace("sleep(0.05)", "sleep(0.1)"))

    dev.edit("flows.py", '"cents": 5', '"cents": 6')
    dev.until(lambda: dev.workflow("order")["canary"])
    cli.text("versions", "abort", "order")
    dev.until(lambda: not dev.workflow("order")["canary"])
    assert [each["current"] for each in cli("versions", "list") if each["name"] == "order"] == [v1]

    dev.edit("flows.py", '"cents": 6', '"cents": 7')
    v2 = dev.until(lambda: dev.workflow("order")["canary"])
    cli.text("versions", "promote", "order", "--full")
    dev.until(lambda: dev.workflow("order")["current"] == v2)

    assert cli("versions", "hotfix", "order", v1, "fix/flows.py")["hash"] == v1
    assert cli("versions", "move", "order", f"--from={v1}")["moved"] == 1
    assert (dev.run("open")["version"], dev.finish("open")) == (v2, DONE)
    assert cli.unused("versions") == set()


def test_its_gateway_takes_values_with_hints_from_this_checkouts_client(old):
    with outlast.SyncClient(old.gateway().ready().url, TOKEN) as client:
        old.worker("flows.py").ready()
        run = reaches(client.start("order", Step.SIGNAL), "waiting")
        (other,) = client.start_many("order", [Step.SIGNAL])
        assert run.signal("go", Step.SIGNAL) and other.signal("go", Step.SIGNAL)
        assert len(run.result(90)) == len(other.result(90)) == 2
