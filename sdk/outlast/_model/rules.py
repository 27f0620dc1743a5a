"""The sets of rules that journals are written under.

A journal replays only if the workflow's code is scheduled, and its values are encoded, exactly as when it
was written. So each generation records the number of its rules and keeps them for ever. A change to
scheduling, encoding or digests is a new field here, switched on in a new set. A released set never changes.
"""

from dataclasses import dataclass

from outlast._model.errors import JournalError


@dataclass(frozen=True, slots=True)
class Rules:
    number: int
    timers_round_up: bool = False
    """A delay is rounded up to the millisecond, and not to the nearest, so no timer fires early."""
    follows_asyncio: bool = False
    """As in plain asyncio: abandoned async generators are closed, `all_tasks` lists the run's tasks, the
    context variables of the import are visible, a callback's error does not end the run, and a task
    group's errors outrank a cancel."""
    handles_outlive_waits: bool = False
    """A child's handle can be awaited again after a wait for it was cancelled."""
    sagas_stop_branches: bool = False
    """A saga that fails lets its branches' steps in flight finish, so that it can undo them."""
    bounds_memory: bool = False
    """A history is limited in bytes, and a run in its number of tasks."""
    seeded_keys: bool = False
    """Idempotency keys depend on the run's seed, so a reused run id gets new keys."""
    exact_values: bool = False
    """Values carry hints, which count in digests, and are validated only once."""
    finishes_cancels: bool = False
    """A cancel reaches a run that has caught its timeout, and waits for the clean-up of the run's tasks.
    A run that continues as new with its cancel unanswered ends instead."""

    def milliseconds(self, seconds: float) -> int:
        # Rounding to microseconds first drops the noise of float arithmetic.
        return -(-round(seconds * 1_000_000) // 1000) if self.timers_round_up else round(seconds * 1000)


FIRST_RULES = Rules(1)
LATEST_RULES = Rules(
    2,
    timers_round_up=True,
    follows_asyncio=True,
    handles_outlive_waits=True,
    sagas_stop_branches=True,
    bounds_memory=True,
    seeded_keys=True,
    exact_values=True,
    finishes_cancels=True,
)
_BY_NUMBER = {rules.number: rules for rules in (FIRST_RULES, LATEST_RULES)}


def rules_numbered(number: int) -> Rules:
    if number not in _BY_NUMBER:
        raise JournalError(
            f"the journal was written under rules {number}, and this release of Outlast "
            f"knows only those up to {LATEST_RULES.number}; upgrade it"
        )
    return _BY_NUMBER[number]
