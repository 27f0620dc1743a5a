"""Finding and repairing failed runs from the command line, with the slips that people make."""
# ruff: noqa: F811

import re
import shlex

import pytest

import outlast as sdk
from tests.support import shop
from tests.support.command import command, outlast  # noqa: F401
from tests.support.shop_fixtures import http  # noqa: F401
from tests.support.storage import deploy, eventually, start
from tests.support.workers import Workers


@sdk.activity(retry=sdk.Retry(initial="1h", max_delay="1h"))
async def notify(text: str) -> None:
    raise OSError(text)


@sdk.workflow
async def remind(text: str) -> None:
    await notify(text)


@sdk.workflow
async def insist(text: str) -> None:
    try:
        await notify.options(retry=sdk.Retry(max_attempts=1))(text)
    finally:
        await shop.price("apology")


@sdk.workflow
async def buy_and_wait() -> None:
    await shop.buy(shop.Order("tea"))
    await sdk.signal("go")


@pytest.fixture
async def worker(database_url, schema, store):
    workers = Workers(database_url, schema)
    yield await workers.start(remind, insist, buy_and_wait)
    await workers.close()


async def started(store, id, input, workflow, status):
    async def has_status():
        return (await store.runs.get(id)).status == status

    await start(store, id, input, workflow)
    await eventually(has_status)


@pytest.mark.usefixtures("worker")
async def test_a_run_in_backoff_is_pointed_to_and_shows_the_line_that_raised(outlast, store):
    await started(store, "a", "no route", "remind", "retrying")
    none, pointer = (await outlast("failures", "--workflow", "remind")).err.splitlines()
    assert (none, pointer.partition(": ")[0]) == ("No failed run matches.", "Some runs are retrying")
    listed = await outlast(*shlex.split(pointer.partition(": outlast ")[2]))
    assert [line.split()[0] for line in listed.out.splitlines()] == ["ID", "a"]
    assert (await outlast("failures", "--workflow", "insist")).err == "No failed run matches.\n"
    shown = (await outlast("runs", "show", "a")).out
    assert re.search(r"Raised at .*test_failures.py:\d+ in notify: raise OSError\(text\)", shown)


@pytest.mark.usefixtures("worker")
async def test_a_dry_run_names_each_refused_run_and_the_flags_that_let_it_go_on(outlast, store):
    for id in "ab":
        await started(store, id, "x" * 1000, "insist", "failed")
    dry = await outlast("runs", "retry", "--workflow", "insist", "--dry-run")
    assert max(map(len, dry.out.splitlines())) < 400
    advice = re.findall(r"(?m)^(\w): .*\(as flags: (.*), or --before STEP\)$", dry.err)
    assert [id for id, _ in advice] == ["b", "a"]
    assert "Would retry 0 runs, and refuse 2." in dry.err
    assert (await outlast("runs", "retry", "b", *shlex.split(advice[0][1]))).out == "Retried 1 run.\n"


@pytest.mark.usefixtures("worker")
@pytest.mark.parametrize("verb", ["cancel", "terminate", "pause", "resume", "erase"])
async def test_a_dry_run_foretells_what_is_done(outlast, store, verb):
    await deploy(store)
    for id in ("open", "cancelled"):
        await start(store, id)
    await store.steering.terminate("cancelled")
    await started(store, "failed", "no route", "insist", "failed")
    before = (await store.runs.list()).items
    words = ("runs", verb, "open", "cancelled", "failed", "open")
    *refusals, count = (await outlast(*words, "--dry-run")).err.splitlines()
    assert (await store.runs.list()).items == before
    done = await outlast(*words)
    *refused, _ = done.err.splitlines()
    assert [line.partition(":")[0] for line in refusals] == [line.partition(":")[0] for line in refused] != []
    assert count == f"Would {verb} {re.search('[0-9] runs?', done.out)[0]}, and refuse {len(refused)}."


@pytest.mark.usefixtures("worker")
async def test_a_dry_erasure_is_refused_while_the_parent_needs_the_run(outlast, http, store):
    await start(store, "a", None, "buy_and_wait")

    async def waits_for_the_signal():
        return "go" in [wait.name for wait in (await store.runs.get("a")).waiting_on]

    await eventually(waits_for_the_signal)
    dry = await outlast("runs", "erase", "--workflow", "buy", "--dry-run")
    refusal, count = dry.err.splitlines()
    assert ("its parent 'a' is open" in refusal, count) == (True, "Would erase 0 runs, and refuse 1.")
    await store.steering.terminate("a")
    for query in ("dry_run=yes", "dry_run=", "dry_run", "dryrun=true", "dry_run=true&dry_run=false"):
        assert (await http.delete(f"/runs/a?{query}")).status_code == 422
    assert (await http.delete("/runs/a?dry_run=true")).status_code == 200
    assert [run.erased_at for run in (await store.runs.list()).items] == [None, None]


@pytest.mark.parametrize("words", [["failures"], ["runs", "list"], ["runs", "erase", "--yes"]])
async def test_a_slip_in_a_filter_is_named(outlast, store, words):
    await deploy(store)
    for flags, cause in [
        (["--since", "1h", "--since", "1s"], "--since is given more than once"),
        (["--until", "20260301"], "--until 20260301 is ambiguous"),
        (["--since", "1h", "--until", "2h"], "--since 1h is not earlier than --until 2h"),
        (["--since", "2026-03-02", "--until", "2026-03-01"], "is not earlier"),
    ]:
        ran = await outlast(*words, *flags)
        assert (ran.code, cause in ran.err) == (2, True), ran
    assert (await outlast(*words, "--since", "2h", "--until", "1h")).code == 0
    for flag in ("--workflow", "--deployed-as"):
        ran = await outlast(*words, flag, "order", flag, "odrer")
        warnings = re.findall("Warning: (.*)", ran.err)
        assert (ran.code, warnings) == (0, ["no workflow is deployed as 'odrer'; did you mean 'order'?"])
