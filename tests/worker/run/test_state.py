"""The driver's state table, against the three plain conditions that it stands for."""

import itertools

from outlast_worker.run.state import TRANSITIONS, Mode, State, Trigger


def test_every_sequence_of_triggers_holds_a_run_back_exactly_while_a_reason_is_left():
    reached = set()
    for triggers in itertools.product(Trigger, repeat=5):
        state, paused, leaving, checkpoint = State("after_each_phase"), False, False, None
        for number, trigger in enumerate(triggers):
            state = state.after(trigger, f"c{number}" if trigger is Trigger.REACH_CHECKPOINT else None)
            paused = {Trigger.PAUSE: True, Trigger.RESUME: False}.get(trigger, paused)
            leaving |= trigger is Trigger.LEAVE
            if trigger is Trigger.REACH_CHECKPOINT:
                checkpoint = checkpoint or f"c{number}"
            if trigger is Trigger.CLEAR_CHECKPOINT:
                checkpoint = None
            assert state.checkpoint == checkpoint, triggers
            assert state.held_back == (paused or leaving or checkpoint is not None), triggers
            assert state.restarted("none").held_back == leaving, triggers
            reached.add(state.mode)
    assert reached == set(Mode) == set(TRANSITIONS)
