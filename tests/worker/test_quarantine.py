"""What clears a run of its workers' deaths, and how suspects share a worker."""

from types import SimpleNamespace

import pytest

from outlast._model import events as e
from outlast._values.hints import Payload
from outlast_store.leases.types import Crashes
from outlast_worker.quarantine import Quarantine, Trial, is_convicted
from tests.support.storage import raw

LONG = Crashes(3600, 20, None)


def claim(crashes, run=1):
    return SimpleNamespace(run=run, lease=1, crashes=crashes)


def resumed(crashes=LONG, activities=(0,), progress=None):
    trial = Trial(claim(1), crashes)
    entries = {id: SimpleNamespace(activity=True, last_failure=None) for id in activities}
    trial.resume(SimpleNamespace(by_id=entries), 0, {0: Payload(raw(progress))})
    return trial


def test_only_the_end_of_the_attempts_that_were_cut_off_clears_the_run():
    trial = resumed(activities=(0, 1))
    trial.committed([e.EffectElapsed(0, 7), e.StatePublished(8, "", "", raw(1)), e.EffectCompleted(0, 9)])
    assert not trial.is_passed([0, 1], {})
    trial.committed([e.EffectCompleted(0, 1)])
    assert not trial.is_passed([0], {})
    trial.committed([e.EffectCompleted(0, 0)])
    assert trial.is_passed([], {})


def test_with_no_attempt_cut_off_the_workflow_must_get_as_far_as_a_commit():
    trial = resumed(activities=())
    assert not trial.is_passed([], {})
    trial.committed([e.EffectElapsed(0, 7)])
    assert trial.is_passed([], {})


@pytest.mark.parametrize(
    ("saved", "heartbeats", "passed"),
    [
        (60, [60, 61, 62], True),
        (None, [0, 1], True),
        ({"row": 9, "left": 5}, [{"row": 10, "left": 4}, {"row": 11, "left": 3}], True),
        ("page-a", ["page-b", "page-c"], True),
        (["a"], [["a", "b"], ["a", "b", "c"]], True),
        (60, [60, 60, 60], False),
        (60, [61], False),
        (60, [10, 30, 50, 61, 62], False),
        (["a", "b", "c"], [["a"], ["a", "b"], ["a", "b", "c"]], False),
    ],
)
def test_heartbeats_clear_an_attempt_that_goes_on_from_the_saved_progress(saved, heartbeats, passed):
    trial = resumed(progress=saved)
    assert [trial.is_passed([0], {0: Payload(raw(beat))}) for beat in heartbeats][-1] == passed


def test_an_attempt_is_cleared_by_outliving_the_earlier_ones_but_not_by_queueing(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: clock.now)
    monkeypatch.setattr("outlast_worker.quarantine.time", clock)
    trial = resumed(Crashes(60, 1, None))
    for now, executing, passed in [(0, [], False), (500, [0], False), (570, [0], False), (600, [0], True)]:
        clock.now = now
        assert trial.is_passed(executing, {}) == passed


@pytest.mark.parametrize(
    ("deaths", "seconds", "at_once"), [(1, 60, 20), (3, 60, 20), (3, 0, 20), (4, 60, 10), (4, 1, 1)]
)
def test_suspects_take_turns_only_after_many_deaths(deaths, seconds, at_once):
    quarantine, crashes = Quarantine(), Crashes(seconds, 20, None)
    claims = [claim(deaths, run) for run in range(20)]
    assert sum(quarantine.admit(one, crashes) is not None for one in claims) == at_once
    quarantine.dismiss(claims[0])
    assert quarantine.admit(claim(deaths, 20), crashes)


def test_a_run_is_blocked_only_as_the_one_suspect_of_a_fifth_death():
    cases = [(4, 1), (5, 1), (5, 2), (9, 1)]
    verdicts = [is_convicted(claim(deaths), Crashes(0, suspects, None)) for deaths, suspects in cases]
    assert verdicts == [False, True, False, True]
