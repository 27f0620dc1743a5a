"""Properties that hold for any workflow."""

import random
from pathlib import Path

import msgspec
import pytest

import outlast
from outlast._engine.execution import Execution
from outlast._model import events as e
from outlast.testing import assert_replays
from tests.support import programs

SEEDS = [range(start, start + 50) for start in range(0, 200, 50)]


@pytest.mark.parametrize("seeds", SEEDS, ids=str)
async def test_a_crash_at_every_event_changes_neither_result_nor_journal(seeds):
    for seed in seeds:
        straight, crashing = await programs.simulate(seed), await programs.simulate(seed, crash=True)
        assert straight.status in ("completed", "cancelled"), (seed, straight.error)
        assert e.dump_events(crashing.history) == e.dump_events(straight.history), seed


async def test_the_programs_reach_every_event_that_a_workflow_can_cause():
    seen = {type(event) for seed in range(100) for event in (await programs.simulate(seed)).history}
    elsewhere = {e.AttemptStarted, e.RunRetried, e.RunFailed, e.RunContinued, e.RunStopped}
    by_retries = {e.RunResumed, *e.CarryNote.__args__}
    assert seen == set(e.Event.__args__) - elsewhere - by_retries


def replayed(journal):
    with Execution(programs.interpret) as execution:
        try:
            execution.replay(journal)
        except outlast.ReplayDriftError as drift:
            return "drift", drift.effect, drift.asked, drift.line
        waits = [(entry.request.id, entry.attempt) for entry in execution.open_effects.by_id.values()]
        return execution.ending, execution.now, execution.next_id, waits, execution.open_effects.next_alarm()


def changed(program, chance):
    kind, n, *parts = program
    if not parts:
        return [chance.choice(["quick", "sleep", kind]), n + 1]
    index = chance.randrange(len(parts))
    return [kind, n, *parts[:index], changed(parts[index], chance), *parts[index + 1 :]]


@pytest.mark.parametrize("seeds", SEEDS[:2], ids=str)
async def test_replay_from_a_snapshot_at_any_point_equals_replay_without(seeds):
    drifts = steps = 0
    for seed in seeds:
        history = (await programs.simulate(seed)).history
        other = e.Json(msgspec.json.encode(changed(programs.program(seed), random.Random(seed))))
        for journal in (history, [msgspec.structs.replace(history[0], input=other), *history[1:]]):
            expected = replayed(journal)
            drifts += expected[0] == "drift"
            growing = outlast.Snapshot.of(journal[:1])
            for cut in range(2, len(journal) + 1):
                growing = growing.extended(journal[cut - 1 : cut])
                snapshot = outlast.Snapshot.deserialize(growing.serialize())
                assert snapshot == outlast.Snapshot.of(journal[:cut]), (seed, cut)
                assert snapshot.length == cut
                assert replayed([*snapshot.journal(), *journal[cut:]]) == expected, (seed, cut)
            assert replayed(growing.events()) == expected, seed
            steps += len(growing.steps)
    assert drifts > 10
    assert steps > 200


@pytest.mark.parametrize("checkpoint", ["before_each_effect", "after_each_phase"])
async def test_stepping_through_tokens_equals_a_straight_run(checkpoint):
    pauses = 0
    for seed in range(40):
        program = programs.program(seed, programs.UNTIMED)
        straight = await outlast.execute(programs.interpret, program)
        stepped = await outlast.execute(programs.interpret, program, checkpoint)
        while stepped.status == "paused":
            assert stepped.snapshot.cursor.checkpoint.startswith(checkpoint.partition("_")[0]), seed
            stepped = await outlast.resume(
                programs.interpret, stepped.snapshot.serialize(), checkpoint=checkpoint
            )
            pauses += 1
        assert (stepped.status, stepped.result) == ("completed", straight.result), seed
    assert pauses > 100


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("histories").glob("*.json")), ids=lambda p: p.stem
)
def test_histories_written_on_python_3_11_replay_here(path):
    assert_replays(programs.interpret, path)
