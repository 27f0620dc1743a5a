"""Turns a commit into what Postgres takes: one commit row, and a list of commit actions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from outlast._model import events as e
from outlast._model.messages import misfit, ticket_of_effect
from outlast._model.status import cascades, status_after
from outlast._values.hints import Payload
from outlast_store.leases.types import Commit
from outlast_store.postgres.packing import pack
from outlast_store.postgres.tickets import ticket_number

_encode = msgspec.json.Encoder().encode
_PLAIN = frozenset({e.RunStarted, e.ActivityScheduled, e.EffectCompleted, e.RunCompleted})
"""Events that need no search for reviews, failures or published state. Most commits have no others."""
_NO_ENDING = (None, None, None, False)


class CommitRow(NamedTuple):
    """The SQL type `step`, field for field. `sql/commit_and_fence.sql` explains the fields."""

    run: int
    lease: int
    turn: int
    generation: int
    position: int
    events_count: int
    events: bytes | None
    status: str
    detail: bytes | None
    release: bool
    wake_at: int | None
    inbox_seen: int
    interruptible: bool
    busy_ms: int
    failed_attempts: int
    state: bytes | None
    ending: str | None
    outcome: bytes | None
    next_id: int | None
    cascades: bool

    @property
    def is_plain(self) -> bool:
        """Whether the commit only appends events to a run that keeps running."""
        more = self.release or self.detail or self.interruptible or self.failed_attempts or self.state
        return self.status == "running" and self.events is not None and not more


class CommitAction(NamedTuple):
    """The SQL type `errand`, field for field. `sql/commit_actions.sql` lists the kinds."""

    run: int
    kind: str
    number: int | None = None
    name: str | None = None
    target: str | None = None
    payload: bytes | None = None
    due: int | None = None
    by_reference: bool = False
    detached: bool = False
    trace: str | None = None


def to_rows(
    commit: Commit, turn: int, refused: Mapping[int, e.Failure]
) -> tuple[CommitRow, list[CommitAction]]:
    """`refused` gives a failure, by effect id, for each signal whose payload fails its receiver's schema."""
    claim, events, status, actions = commit.claim, commit.events, commit.status, []
    last = events[-1] if events else None
    ending, outcome, next_id, cancels_children = (
        _NO_ENDING if type(last) is e.ActivityScheduled else _ending(last)
    )
    detail, failed_attempts, state = None, 0, None
    if commit.consumed or commit.refused or commit.unless_signals:
        actions = _inbox_actions(commit)
    if commit.detail is not None:
        detail = _encode(commit.detail)
        if ending not in (None, "continued"):
            actions.append(CommitAction(claim.run, "last_detail", payload=detail))
    if not _PLAIN.issuperset(map(type, events)):
        actions += review_actions(claim.run, events)
        failed_attempts = sum(isinstance(event, e.AttemptFailed | e.EffectFailed) for event in events)
        state = last_state(events)
        actions += _answer_actions(claim.run, events)
    if commit.outbound or commit.results:
        actions += _outward_actions(commit, refused)
    row = CommitRow(
        claim.run,
        claim.lease,
        turn,
        claim.generation,
        commit.position,
        len(events),
        e.dump_events(events) if events else None,
        "running" if ending and status != "paused" else status,
        detail,
        commit.release or ending is not None or status in ("paused", "blocked"),
        commit.wake_at,
        commit.inbox_seen,
        commit.interruptible,
        commit.busy_ms,
        failed_attempts,
        state,
        ending,
        outcome,
        next_id,
        cancels_children,
    )
    return row, actions


def _inbox_actions(commit: Commit) -> list[CommitAction]:
    run = commit.claim.run
    return [
        *(CommitAction(run, "consume", number) for number in commit.consumed),
        *(CommitAction(run, "set_aside", x.number, x.name, None, x.reason.encode()) for x in commit.refused),
        *(answer_action(run, x.ticket, misfit(x.reason)) for x in commit.refused if x.ticket),
        *(CommitAction(run, "unless_signal", after, name) for name, after in commit.unless_signals.items()),
    ]


def _answer_actions(run: int, events: Sequence[e.Event]) -> list[CommitAction]:
    answers = (event for event in events if type(event) is e.RequestAnswered)
    return [answer_action(run, x.ticket, x.failure or Payload(x.value, x.hints)) for x in answers]


def _outward_actions(commit: Commit, refused: Mapping[int, e.Failure]) -> list[CommitAction]:
    run, actions = commit.claim.run, []
    for event in commit.outbound:
        actions.append(_outbound_action(commit, event, refused.get(event.id)))
        if type(event) is e.RequestSent and (start := event.start):
            action = CommitAction(run, "start", event.id, start.workflow, event.run_id, trace=commit.trace)
            actions.append(
                action._replace(payload=pack(start.input, start.hints), by_reference=start.by_reference)
            )
    for result in commit.results:
        value = pack(result.value, result.hints)
        actions.append(CommitAction(run, "result", None, result.activity, result.key, value))
    return actions


def last_state(events: Sequence[e.Event]) -> bytes | None:
    return next((pack(x.value, x.hints) for x in reversed(events) if isinstance(x, e.StatePublished)), None)


def review_actions(run: int, events: Iterable[e.Event]) -> list[CommitAction]:
    """Opens and closes reviews. Any effect that expires or is cancelled may be a review."""
    actions = []
    opened = set()
    for event in events:
        match event:
            case e.ReviewRequested():
                opened.add(event.id)
                actions.append(
                    CommitAction(run, "review", event.id, event.name, None, bytes(event.subject), event.due)
                )
            case e.EffectElapsed():
                actions.append(CommitAction(run, "expired", event.id))
            case e.EffectCancelled():
                actions.append(CommitAction(run, "withdrawn", event.id))
            case e.EffectCompleted() if event.id in opened:  # The review was decided before an import.
                actions.append(CommitAction(run, "withdrawn", event.id))
    return actions


def answer_action(run: int, ticket: str, answer: Payload | e.Failure) -> CommitAction:
    if isinstance(answer, e.Failure):
        return CommitAction(run, "answer", ticket_number(ticket), "failed", payload=_encode(answer))
    return CommitAction(
        run, "answer", ticket_number(ticket), "completed", payload=pack(answer.json, answer.hints)
    )


def _outbound_action(commit: Commit, event: e.Outbound, refusal: e.Failure | None) -> CommitAction:
    run, child = commit.claim.run, commit.addressees.get(event.id)
    if refusal is not None:
        return CommitAction(run, "refuse", event.id, payload=_encode(refusal))
    match event:
        case e.ChildStarted():
            input = pack(event.input, event.hints)
            return CommitAction(
                run,
                "child",
                event.id,
                event.name,
                event.run_id,
                input,
                None,
                event.by_reference,
                event.detached,
                commit.trace,
            )
        case e.SignalSent():
            return CommitAction(
                run, "signal", event.id, event.name, event.run_id, pack(event.payload, event.hints), child
            )
        case e.RequestSent():
            ticket, payload = ticket_of_effect(event.name, run, event.id), pack(event.payload, event.hints)
            return CommitAction(
                run, "request", event.id, event.name, event.run_id, payload, ticket_number(ticket)
            )
        case e.CancelSent():
            return CommitAction(run, "cancel", target=event.name, due=child)


def _ending(last: e.Event | None) -> tuple[str | None, bytes | None, int | None, bool]:
    """The commit row's `ending`, `outcome`, `next_id` and `cascades`."""
    match last:
        case e.RunCompleted():
            return status_after(last), pack(last.result, last.hints), None, False
        case e.RunFailed() | e.RunCancelled() | e.RunStopped():
            return status_after(last), _encode(last.failure), None, cascades(last)
        case e.RunContinued():
            return "continued", pack(last.input, last.hints), last.next_id, False
        case _:
            return _NO_ENDING
