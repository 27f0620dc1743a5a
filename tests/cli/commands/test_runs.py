"""`outlast runs` and `outlast reviews`, against a real gateway."""
# ruff: noqa: F811

import json
import logging
import subprocess
import sys
from typing import get_args

import pytest
from msgspec.structs import replace

from outlast import Snapshot
from outlast._model import records
from outlast._model.checkpoint import Checkpoint
from outlast.testing import load_history
from outlast_api.server import serve
from outlast_api.settings import Settings
from outlast_cli import gateway, logs
from outlast_cli.commands import reviews
from outlast_cli.commands.runs import options
from tests.support import shop
from tests.support.command import command, outlast  # noqa: F401
from tests.support.counter import counter
from tests.support.relay import Relay
from tests.support.shop_fixtures import http, shop_worker  # noqa: F401
from tests.support.storage import deploy, eventually, start
from tests.support.workers import Workers


async def statuses(store):
    return {run.id: run.status for run in (await store.runs.list()).items}


@pytest.mark.usefixtures("shop_worker")
async def test_start_show_signal_and_watch(outlast):
    done = await outlast("runs", "start", "buy", '{"item": "tea"}', "--wait", "--id", "tea")
    assert (done.code, json.loads(done.out)) == (0, {"item": "tea", "total": "2.50"})
    assert "activity_scheduled" in (await outlast("runs", "show", "tea", "--events")).out

    assert await outlast("runs", "start", "ask", "--id", "a", "--metadata", "shop=x=y") == (0, "a\n", "")
    watching = await outlast("runs", "watch", "a", "--timeout", "0")
    assert (watching.code, "run a is still" in watching.err) == (7, True)
    listed = await outlast("runs", "list", "--metadata", "shop=x=y", "--json")
    assert [run["id"] for run in json.loads(listed.out)] == ["a"]
    assert (await outlast("runs", "signal", "a", "verdict", '{"approved": true}')).out == "Signalled 1 run.\n"
    watched = await outlast("runs", "watch", "a")
    assert (watched.code, watched.out.split()[-2:]) == (0, ["completed", "true"])
    shown = [line.split() for line in (await outlast("runs", "show", "a")).out.splitlines()]
    assert ["Result", "true"] in shown
    assert shown[-1][-3:] == ["signal", "admin", "verdict"]


@pytest.mark.usefixtures("shop_worker")
async def test_a_misspelt_signal_gives_a_warning_and_shows_on_the_run(outlast):
    await outlast("runs", "start", "ask", "--id", "a")
    sent = await outlast("runs", "signal", "a", "verdcit", '{"approved": true}')
    warning = "this version never waits for a signal 'verdcit'; it waits for"
    assert (sent.code, sent.out) == (0, "Signalled 1 run.\n")
    assert sent.err.startswith(f"Warning: run 'a' has the signal, but {warning}") and "'verdict'" in sent.err
    assert "1 warning" in (await outlast("runs", "list")).out

    assert (await outlast("runs", "signal", "a", "verdict", '{"approved": true}')).err == ""
    await outlast("runs", "watch", "a")
    shown = " ".join((await outlast("runs", "show", "a")).out.split())
    assert f"Warning {warning}" in shown and "Unread 1 signal 'verdcit': this version never" in shown
    assert '{"approved": true}' in (await outlast("runs", "show", "a", "--signals")).out
    (kept,) = json.loads((await outlast("runs", "show", "a", "--signals", "--json")).out)
    assert (kept["name"], kept["payload"], kept["why"]) == ("verdcit", {"approved": True}, "unknown_name")


@pytest.mark.usefixtures("shop_worker")
async def test_failed_runs_are_retried_by_filter(outlast):
    shop.OUTAGES.add("tea")
    failed = await outlast("runs", "start", "buy", '{"item": "tea"}', "--wait", "--id", "a")
    assert (failed.code, failed.out, "no price for tea" in failed.err) == (1, "", True)
    shop.OUTAGES.clear()
    assert (await outlast("runs", "retry", "--workflow", "buy", "--yes")).out == "Retried 1 run.\n"
    assert (await outlast("runs", "watch", "a", "--json")).code == 0


@pytest.mark.usefixtures("shop_worker")
async def test_reviews_are_listed_and_decided(outlast, store):
    await start(store, "a", 900, "refund")

    async def pending():
        return (await store.reviews.list()).items

    await eventually(pending)
    assert '{"cents": 900}' in (await outlast("reviews", "list")).out
    assert "is approved" in (await outlast("reviews", "approve", "a", "--reason", "fair")).out
    assert (await outlast("reviews", "deny", "a")).code == 3
    assert bytes((await store.runs.wait("a", 30)).result) == b'"True by admin: fair"'


async def test_a_bulk_action_shows_asks_and_reports(outlast, store):
    await deploy(store)
    await deploy(store, workflow="other")
    for id, workflow in (("a", "order"), ("b", "order"), ("c", "other")):
        await start(store, id, workflow=workflow)
    terminate = ("runs", "terminate", "--workflow", "order")

    dry = await outlast(*terminate, "--dry-run")
    assert ([line.split()[0] for line in dry.out.splitlines()], dry.err) == (
        ["ID", "b", "a"],
        "Would terminate 2 runs.\n",
    )
    for words in (
        terminate,
        terminate[:2],
        (*terminate, "c"),
        (*terminate[:3], "", "--status", "pending", "-y"),
    ):
        assert (await outlast(*words)).code == 2
    assert set((await statuses(store)).values()) == {"pending"}

    assert (await outlast("runs", "signal", "--workflow", "order", "go", "-y")).out == "Signalled 2 runs.\n"
    assert (await outlast(*terminate, "--yes")).out == "Terminated 2 runs.\n"
    partly = await outlast("runs", "pause", "a", "c", "--json")
    assert partly.code == 1
    assert [one["error"] and one["error"]["code"] for one in json.loads(partly.out)] == ["run_ended", None]
    assert await statuses(store) == {"a": "cancelled", "b": "cancelled", "c": "paused"}
    await outlast("runs", "resume", "--workflow", "other", "-y")
    await outlast("runs", "cancel", "c", "--reason", "typo")
    assert [action.action for action in await store.runs.actions("c")] == ["pause", "resume", "cancel"]


async def test_input_files_read_alike_however_they_were_saved(outlast, store, tmp_path):
    await deploy(store)
    text = '{\r\n  "z": "crème",\r\n  "a": 123456789012345678901234567890\r\n}\r\n'
    file = tmp_path / "input.json"
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be"):
        file.write_bytes(text.encode(encoding))
        for source in (f"@{file}", "-"):
            ran = await outlast("runs", "start", "order", source, "--json", stdin=file.read_bytes())
            assert '"input": {"z": "crème", "a": 123456789012345678901234567890}' in ran.out
    file.write_bytes(text.encode("cp1252"))
    ran = await outlast("runs", "start", "order", f"@{file}")
    assert ran == (2, "", f"error: {file} is not valid UTF-8 text; write it as UTF-8\n")


async def test_errors_are_one_line_with_a_telling_exit_code(outlast, store, monkeypatch):
    monkeypatch.setattr(gateway, "RETRY_SECONDS", 0)
    await deploy(store)
    await start(store, "a")
    async with Relay("http://127.0.0.1") as closed:
        pass
    for words, code, cause in [
        (["start", "order", "tea"], 2, "not JSON"),
        (["start", "order", "-"], 2, "standard input is not JSON: it is empty"),
        (["start", "order", "@nothing.json"], 2, "cannot read nothing.json"),
        (["start", "order", "--metadata", "shop"], 2, "KEY=VALUE"),
        (["start", "order", "--id", "\udcff"], 2, "text"),
        (["list", "--workflow", "\udcff"], 2, "text"),
        (["list", "--url", "localhost"], 2, "must be a URL"),
        (["show", "b"], 3, "no run 'b'"),
        (["start", "order", "1", "--id", "a"], 4, "another input"),
        (["list", "--url", closed.url], 5, "no answer from the gateway"),
        (["cancel", "a", "b", "--token", "wrong"], 6, "token"),
    ]:
        ran = await outlast("runs", *words)
        assert (ran.code, ran.out, ran.err.count("\n")) == (code, "", 1), ran
        assert ran.err.startswith("error: ")
        assert cause in ran.err


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('\n\n{"é": 1,\r\n "ü": tea}', "line 4, column"),
        ('{"é": 1\n "ü": 2}', "line 2, column 2"),
        ('{"é": 1}\n}', "line 2, column 1"),
        ('[1,\n"é"\n\n', "truncated (line 2, column 4"),
    ],
)
async def test_a_json_syntax_error_gives_its_line(outlast, http, tmp_path, text, place):
    (tmp_path / "input.json").write_bytes(text.encode("utf-16"))
    assert place in (await outlast("runs", "start", "order", f"@{tmp_path / 'input.json'}")).err
    assert place in (await http.post("/runs/a/signals/go", content=text)).json()["detail"]


@pytest.mark.usefixtures("shop_worker")
async def test_printed_json_is_valid_and_printable_for_any_text(outlast):
    text = "1\xa0000 € \x7f\x85\x9b\xad\u2028\u202e\ufeff 👩\u200d💻 \U000e0067 \x1b\n\\"
    start = ("start", "buy", json.dumps({"item": text}, ensure_ascii=False), "--id", "a", "--wait")
    for words, item in [
        (start, lambda result: result["item"]),
        ((*start, "--json"), lambda run: run["result"]["item"]),
        (("snapshot", "a"), lambda snapshot: snapshot["started"]["input"]["item"]),
    ]:
        printed = (await outlast("runs", *words)).out
        assert item(json.loads(printed)) == text
        assert printed.replace("\n", "").isprintable()


async def test_users_text_cannot_drive_the_terminal(outlast, store):
    await deploy(store)
    await start(store, "[red]a[/b] :smile:")
    await store.steering.terminate("[red]a[/b] :smile:", reason="\x1b[2J\nforged")
    (_, row) = (await outlast("runs", "list")).out.splitlines()
    assert row.startswith("[red]a[/b] :smile:")
    assert row.endswith(r"Terminated: \x1b[2J\nforged")


@pytest.mark.usefixtures("shop_worker")
async def test_a_runs_snapshot_history_and_token_are_saved(outlast, store, tmp_path):
    await start(store, "a", "tea", "quote")

    async def waits():
        return (await store.runs.get("a")).status == "waiting"

    await eventually(waits)
    for flags in ([], ["--json"]):
        assert json.loads((await outlast("runs", "snapshot", "a", *flags)).out)["outputs"] == {
            "price": "2.50"
        }
    assert (await outlast("runs", "history", "a", tmp_path / "a.json")).code == 0
    assert load_history(tmp_path / "a.json") == (await store.runs.journal("a"))[1]
    exported = await outlast("runs", "export", "a")
    assert "no signing key" in exported.err

    moved = replace(Snapshot.deserialize(exported.out), run_id="b").serialize("key")
    (tmp_path / "token").write_text(f"{moved[:50]}\r\n{moved[50:]}\r\n", encoding="utf-16")
    async with serve(store, Settings(port=0, no_auth=True, signing_key="key")) as url:
        assert await outlast("runs", "import", f"@{tmp_path / 'token'}", "--url", url) == (0, "b\n", "")
        unsigned = await outlast("runs", "import", "-", "--url", url, stdin=exported.out.encode())
        assert (unsigned.code, "not signed" in unsigned.err) == (2, True)


def test_the_shell_completes_commands_and_choices():
    def completed(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" ")), "_OUTLAST_COMPLETE": "complete_bash"}
        return subprocess.check_output([sys.executable, "-m", "outlast_cli"], env=words, text=True).split()

    assert completed("outlast runs re") == ["request", "retry", "resume"]
    assert completed("outlast runs cancel --status p") == ["pending", "paused"]


def test_the_choices_of_options_are_those_of_the_sdk():
    assert get_args(options.Status) == get_args(records.Status)
    assert get_args(options.Checkpoint) == get_args(Checkpoint)
    assert get_args(reviews.ReviewStatus) == get_args(records.ReviewStatus)


def test_help_loads_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "outlast_cli", "--help"]
    ran = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"outlast", "pydantic", "rich.console", "httpx", "asyncpg", "fastapi", "kubernetes"}


def test_logs_carry_the_run_and_no_other_extra(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    for log_format in logs.LogFormat:
        logs.configure_logging(log_format)
        logging.getLogger("shop").warning(
            "paid %d", 5, extra={"run": 'a "b"', "version": "f0", "input": "hush"}
        )
    logging.captureWarnings(False)
    text, line = capsys.readouterr().err.splitlines()
    assert text.endswith(r'WARNING shop: paid 5 run="a \"b\"" version="f0"')
    assert json.loads(line) | {"time": ""} == {
        "time": "",
        "level": "warning",
        "logger": "shop",
        "message": "paid 5",
        "run": 'a "b"',
        "version": "f0",
    }


async def test_a_request_prints_its_reply_and_its_status_tells_the_outcome(outlast, database_url, schema):
    async def ask(*words):
        return await outlast("runs", "request", "a", *words)

    workers = Workers(database_url, schema)
    try:
        await workers.start(counter)
        assert (await ask("add", "1")).code == 3
        assert (await ask("add", "1", "--input", "5")).code == 2
        assert await ask("add", "1", "--start", "counter", "--input", "5") == (0, "6\n", "")
        assert await ask("add", "--", "-1") == (1, "", "error: <b>no</b> minus\n")
        late = await ask("hold", "--key", "k", "--timeout", "0")
        assert (late.code, "ask again with --key 'k'" in late.err) == (7, True)
        await ask("add", "1")
        assert (await ask("hold", "--key", "k")).out == "7\n"
    finally:
        await workers.close()
