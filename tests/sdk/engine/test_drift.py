import asyncio
import inspect
import json
import os
from datetime import datetime

import pytest

import outlast
from outlast._engine.execution import Execution
from outlast._model import events as e
from outlast.testing import HistoryError, assert_replays, dump_history, load_history


@outlast.activity
async def charge(order: str, cents: int = 5) -> str:
    return f"{order}:{cents}"


@outlast.activity
async def audit() -> None:
    pass


@outlast.workflow
async def original() -> None:
    await charge("a", 1)
    await outlast.signal("go")


async def other_arguments():
    await charge("a", 2)  # here


async def other_activity():
    await audit()  # here


async def other_kind():
    await outlast.sleep(3)  # here


async def in_a_task():
    await asyncio.gather(audit())  # here


async def swallowed():
    try:
        outlast.side_effect(os.getpid)  # here
    except BaseException:
        await charge("a", 1)


async def waits_too_early():
    await charge("a", 1)
    await asyncio.Event().wait()  # here


async def ends_too_early():  # here
    await charge("a", 1)


@pytest.mark.parametrize(
    ("code", "effect", "expected", "asked"),
    [
        (
            other_arguments,
            0,
            'activity charge {"order":"a","cents":1}',
            'activity charge {"order":"a","cents":2}',
        ),
        (other_activity, 0, "activity charge", "activity audit"),
        (other_kind, 0, "activity charge", "timer 3s"),
        (in_a_task, 0, "activity charge", "activity audit"),
        (swallowed, 0, "activity charge", "side effect getpid"),
        (waits_too_early, 1, "signal go", "nothing more"),
        (ends_too_early, 1, "signal go", "the end of the run"),
    ],
)
async def test_drift_shows_expected_against_asked_with_its_line(simulation, code, effect, expected, asked):
    history = (await simulation.start(original)).history
    with pytest.raises(AssertionError) as caught:
        assert_replays(outlast.workflow(code), history)
    drift = caught.value
    lines, first = inspect.getsourcelines(code)
    assert isinstance(drift, outlast.ReplayDriftError)
    assert (drift.file, drift.line) == (__file__, first + ["# here" in line for line in lines].index(True))
    assert drift.effect == effect and drift.expected.startswith(expected) and drift.asked.startswith(asked)


async def test_identity_ignores_lines_and_how_arguments_are_passed(simulation):
    @outlast.workflow
    async def rewritten() -> None:
        outlast.now()
        await charge.options(timeout=9)(cents=1, order="a")
        await outlast.signal("go")
        await audit()

    with Execution(rewritten) as execution:
        execution.replay((await simulation.start(original)).history)
        assert execution.open_effects.awaited_signals() == ["go"]


async def test_asking_for_more_than_the_last_batch_holds_is_drift(simulation):
    @outlast.workflow
    async def eager() -> None:
        await charge("a", 1)
        await asyncio.gather(outlast.signal("go"), audit())

    with pytest.raises(outlast.ReplayDriftError, match=r"expects nothing more.*asked for activity audit"):
        assert_replays(eager, (await simulation.start(original)).history)


@outlast.workflow
async def twice_patched() -> list[bool]:
    answers = [outlast.patched("early")]
    await charge("a", 1)
    answers.append(outlast.patched("middle"))
    await outlast.signal("go")
    return [*answers, outlast.patched("late"), outlast.patched("early")]


def finish(workflow, history):
    with Execution(workflow) as execution:
        execution.replay(history)
        execution.apply(e.EffectCompleted(0, next(iter(execution.open_effects.by_id))))
        return json.loads(bytes(execution.ending.result))


async def test_patched_is_false_only_where_the_history_has_passed(simulation):
    old, new = await simulation.start(original), await simulation.start(twice_patched)
    assert finish(twice_patched, old.history) == [False, False, True, False]
    assert finish(twice_patched, new.history) == [True, True, True, True]


async def test_two_markers_never_consume_each_others_events(simulation):
    def asking(*names):
        @outlast.workflow
        async def markers() -> list[bool]:
            answers = [outlast.patched(name) for name in names]
            await outlast.signal("go")
            return answers

        return markers

    history = (await simulation.start(asking("b"))).history
    assert finish(asking("a", "b", "c", "b"), history) == [False, True, False, True]


async def test_side_effects_run_once_and_keep_their_type(simulation):
    calls = []

    def read():
        calls.append(1)
        return datetime(2020, 1, 2)

    @outlast.workflow
    async def reading() -> list[str]:
        seen = [repr(outlast.side_effect(read)), repr(outlast.side_effect(lambda: {1}, set[int]))]
        for broken in (lambda: 1 / 0, object, outlast.uuid4):
            try:
                outlast.side_effect(broken)
            except outlast.SideEffectError as error:
                seen.append(error.type)
        await audit()
        return seen

    assert await simulation.run(reading) == [
        "datetime.datetime(2020, 1, 2, 0, 0)",
        "{1}",
        "ZeroDivisionError",
        "CodecError",
        "DeterminismError",
    ]
    assert calls == [1]


async def test_unknown_rules_and_damaged_journals_are_named(simulation):
    started, *rest = (await simulation.start(original)).history
    with pytest.raises(outlast.JournalError, match="rules 99"):
        assert_replays(original, [e.RunStarted(0, "r", "w", "", e.NULL, "", 99), *rest])
    with pytest.raises(outlast.JournalError, match="EffectCompleted is out of place"):
        assert_replays(original, [started, rest[0], e.EffectCompleted(0, 7)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
async def test_a_history_file_survives_editors_and_formatters(simulation, tmp_path, encoding):
    history, path = (await simulation.start(original)).history, tmp_path / "history.json"
    dump_history(history, path)
    assert len(path.read_text().splitlines()) == len(history) + 2
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4), encoding=encoding, newline="\r\n")
    assert load_history(path) == history


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "not a whole history file"),
        (b'{"outlast_history": 1, "events": [{"type": "run_sta', "not a whole history file"),
        (b'{"outlast_history": 2, "events": {}}', "history format 2, and this release of Outlast reads 1"),
        (b'{"outlast_history": 1, "events": [{"type": "party"}]}', "party"),
        (b'{"outlast_history": 1, "events": []}', "does not begin with a run_started"),
        (b'{"caf\xe9": 1}', "save it as UTF-8"),
    ],
)
def test_a_bad_history_file_is_explained(tmp_path, content, problem):
    (tmp_path / "history.json").write_bytes(content)
    with pytest.raises(HistoryError, match=problem):
        load_history(tmp_path / "history.json")


async def test_a_result_whose_text_a_formatter_escaped_still_matches(simulation, tmp_path):
    @outlast.workflow
    async def greets() -> str:
        return "grüß"

    path = tmp_path / "history.json"
    dump_history((await simulation.start(greets)).history, path)
    path.write_text(escaped := json.dumps(json.loads(path.read_bytes())))
    assert_replays(greets, path)
    path.write_text(escaped.replace("u00fc", "u00f6"))
    with pytest.raises(outlast.ReplayDriftError):
        assert_replays(greets, path)
