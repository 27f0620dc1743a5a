"""Finding the run that kills its workers, at little cost to the runs that were only beside it.

A worker's death counts against every run that it was executing. The next worker puts each on trial, and
watches the attempts that the death cut off. The count is cleared when they end, when their heartbeats get
past the saved progress, or when they have lived clearly longer than before the earlier deaths. Nothing else
that the run does clears it: a timer or another activity says nothing about those attempts.

Suspects resume at once until `_SEPARATE_AT` deaths. Then they take turns: one at a time if trials are short,
and otherwise half of them at a time. A run is blocked only after a death that had no other suspect.
"""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import msgspec

from outlast._engine.open_effects import OpenEffects
from outlast._model import events as e
from outlast._values.hints import Payload
from outlast_store.leases.types import Claim, Crashes

_CRASH_LIMIT = 5
_SEPARATE_AT = 4  # The SQL function count_crash has the same number.
_LONGEST_QUEUE_SECONDS = 150
_ADVANCES = 2
_ENDS_AN_ATTEMPT = (e.EffectCompleted, e.EffectFailed, e.AttemptFailed, e.EffectCancelled)


def is_convicted(claim: Claim, crashes: Crashes) -> bool:
    return claim.crashes >= _CRASH_LIMIT and crashes.suspects == 1


@dataclass
class _Watched:
    """An attempt on trial. One that starts again from nothing would also show progress, so that is noted."""

    progress: e.Json
    since: float
    advances: int = 0
    went_back: bool = False

    def observe(self, progress: e.Json) -> None:
        if progress != self.progress:
            changes = _changes(msgspec.json.decode(self.progress), msgspec.json.decode(progress))
            self.went_back |= self.advances == 0 and -1 in changes and 1 not in changes
            self.advances += 1 in changes
            self.progress = progress


def _changes(before: object, after: object) -> set[int]:
    """1 for each number that rose and each other value that changed, and -1 for each number that fell."""
    if isinstance(before, dict) and isinstance(after, dict):
        return set().union(*(_changes(before.get(key), value) for key, value in after.items()))
    if isinstance(before, list) and isinstance(after, list):
        return set().union(*map(_changes, [*before, None], after), [-1] if len(after) < len(before) else [])
    if isinstance(before, int | float) and isinstance(after, int | float):
        return {(after > before) - (after < before)}
    return {int(after != before)}


class Trial:
    """Whether a run shows, under one lease, that the attempts which it resumes do not kill their worker."""

    def __init__(self, claim: Claim, crashes: Crashes) -> None:
        self._seconds = 1.5 * crashes.seconds + 3
        self.share = Fraction(0)
        """How much of the worker's room for suspects the run takes."""
        if claim.crashes >= _SEPARATE_AT:
            alone = crashes.suspects * self._seconds <= _LONGEST_QUEUE_SECONDS
            self.share = Fraction(1, 1 if alone else max(crashes.suspects // 2, 1))
        self._cut_off: set[int] | None = None
        self._inherited: dict[int, e.Json] = {}
        self._watched: dict[int, _Watched] = {}
        self._has_committed = False

    def resume(self, open_effects: OpenEffects, now: int, progress: Mapping[int, Payload]) -> None:
        """After the replay. An activity that is still in its backoff was not executing."""
        if self._cut_off is None:
            self._inherited = {id: saved.json for id, saved in progress.items()}
            self._cut_off = {
                id
                for id, entry in open_effects.by_id.items()
                if entry.activity and not (entry.last_failure and entry.last_failure.retry_at > now)
            }

    def committed(self, events: Iterable[e.Event]) -> None:
        for event in events:
            self._has_committed = True
            if self._cut_off and isinstance(event, _ENDS_AN_ATTEMPT):
                self._cut_off.discard(event.id)

    def is_passed(self, executing: Iterable[int], saved_progress: Mapping[int, Payload]) -> bool:
        """Call it often. Of more activities than can run at once, it watches those that begin first."""
        if not (cut_off := self._cut_off):
            return self._has_committed
        executing = cut_off.intersection(executing)
        if not self._watched:
            self._watched = {
                id: _Watched(self._inherited.get(id, e.NULL), time.monotonic()) for id in executing
            }
        passed = bool(self._watched)
        for id in cut_off.intersection(self._watched):
            watched = self._watched[id]
            if id not in executing:  # It was stopped, as by a pause, and has shown nothing.
                watched.since = time.monotonic()
            if saved := saved_progress.get(id):
                watched.observe(saved.json)
            goes_on = watched.advances >= _ADVANCES and not watched.went_back
            passed &= goes_on or time.monotonic() - watched.since > self._seconds
        return passed


class Quarantine:
    """The trials in one worker, by run and lease."""

    def __init__(self) -> None:
        self._trials: dict[tuple[int, int], Trial] = {}
        self._taken = Fraction(0)

    def admit(self, claim: Claim, crashes: Crashes) -> Trial | None:
        """None if the run has to wait for other suspects."""
        trial = Trial(claim, crashes)
        if self._taken + trial.share > 1:
            return None
        self._trials[claim.run, claim.lease] = trial
        self._taken += trial.share
        return trial

    def trial_of(self, claim: Claim) -> Trial | None:
        return self._trials.get((claim.run, claim.lease)) if claim.crashes else None

    def dismiss(self, claim: Claim) -> None:
        if trial := self._trials.pop((claim.run, claim.lease), None):
            self._taken -= trial.share
