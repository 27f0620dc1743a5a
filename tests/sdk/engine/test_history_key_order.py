"""History files whose keys a formatter has sorted, as `jq -S` does."""

import json

import pytest

import outlast
from outlast._model.events import dump_events
from outlast.testing import HistoryError, assert_replays, dump_history, load_history

ORDER = {"tea": [{"z": 1.5, "é": None, "a": {}}], "jam": {"only": {"2": 10**30, "1": "{"}}}


@outlast.activity
async def pack(what: dict) -> dict:
    return {"weight": 1, "box": what}


@outlast.workflow
async def passes_on(order: dict) -> dict:
    outlast.publish(order)
    return {"packed": await pack({"order": order, "by": "post"}), "done": True}


@outlast.workflow(name="passes_on")
async def passes_on_another(order: dict) -> dict:
    outlast.publish(order)
    return {"packed": await pack({"order": order, "by": "rail"}), "done": True}


@outlast.workflow
async def iterates(order: dict) -> list:
    return [await pack({name: part}) for name, part in order.items()]


def sort_keys(path):
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True, indent=2))


@pytest.mark.parametrize("workflow", [passes_on, iterates])
async def test_a_sorted_file_replays_with_its_keys_in_their_first_order(simulation, tmp_path, workflow):
    history, path = (await simulation.start(workflow, ORDER)).history, tmp_path / "history.json"
    dump_history(history, path)
    assert load_history(path) == history
    sort_keys(path)
    assert load_history(path) == history
    assert_replays(workflow, path)


async def test_a_sorted_file_that_records_no_order_replays_and_still_shows_drift(simulation, tmp_path):
    history, path = (await simulation.start(passes_on, ORDER)).history, tmp_path / "history.json"
    path.write_bytes(b'{"outlast_history": 1, "events": %b}' % dump_events(history))
    sort_keys(path)
    assert_replays(passes_on, path)
    with pytest.raises(AssertionError, match="rail"):
        assert_replays(passes_on_another, path)


def test_a_syntax_error_gives_its_line(tmp_path):
    (tmp_path / "history.json").write_text('{"outlast_history": 1,\n "events": [\n  <<<<<<< HEAD\n')
    with pytest.raises(HistoryError, match="line 3, column 3"):
        load_history(tmp_path / "history.json")
