"""Plans a retry from a run's journal: where to cut it, what is kept, and what stands in the way.

The journal is cut before the input that failed the run, its culprit. An error in the workflow's own code has
none, and the cut comes before the input at which it was raised. `carry.py` gives the code what was cut off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from outlast._engine.journal_index import JournalIndex, carried_by
from outlast._model import events as e
from outlast._model.messages import Envelope
from outlast._model.records import WhyInTheWay
from outlast._model.refusals import InvalidInputError
from outlast._model.status import cascades


@dataclass(frozen=True)
class Reopening:
    journal: list[e.Event] = field(default_factory=list)
    """The next generation. It is empty if none of the workflow's code has run."""
    next_id: int = 0
    kept: list[e.Effect] = field(default_factory=list)
    again: list[e.Effect] = field(default_factory=list)
    obstacles: list[tuple[e.Effect, WhyInTheWay]] = field(default_factory=list)
    unanswered: dict[int, e.Request] = field(default_factory=dict)
    """The requests, open or carried, whose answers may yet come from outside."""
    reviews: dict[int, int | None] = field(default_factory=dict)
    """The reviews that are open at the cut, and when each expires."""
    failed_children: dict[int, e.Failure | None] = field(default_factory=dict)
    """The children to retry with the run, if they have failed. Each has the failure that the run saw."""
    cancelled_children: frozenset[str] = frozenset()
    """The ids of the runs that this one cancelled on its way down."""
    culprit: int | None = None
    """The request whose failure failed the run."""
    has_culprit: bool = False
    """False for an error in the workflow's own code. A cancel or the run's timeout is a culprit too."""

    def signals_to_return(self, events: Sequence[e.Event]) -> list[tuple[Envelope, e.EffectCompleted]]:
        """For a new input, which begins an empty journal: the signals that were read, to be read again.

        Raises `InvalidInputError` if any other step would be forgotten.
        """
        steps = [step for step in self.kept if not isinstance(step, e.SignalAwaited)]
        steps += [request for request in self.unanswered.values() if isinstance(request, e.Call)]
        if step := next(iter(steps), None):
            raise InvalidInputError(
                f"the run has already reached step {step.id} ({step.name}) with its input; "
                f"retry with before={step.id} too, which runs that step again, or start a new run",
                "input",
            )
        carried = carried_by([e.StepsCarried(0, 0, tuple(events))])
        return [
            (carried.message_of(wait) or Envelope(wait.name, answer.value), answer)
            for _, answer in sorted(carried.answers.values(), key=lambda found: found[0])
            if isinstance(wait := carried.unclaimed.get(answer.id), e.SignalAwaited)
            and isinstance(answer, e.EffectCompleted)
        ]


def reopen(events: Sequence[e.Event], at: int, *, before: int | None, same_code: bool) -> Reopening:
    """`before` runs again, with all steps after it. With `same_code`, the run keeps its version."""
    ending = events[-1] if events and isinstance(events[-1], e.Ending) else None
    journal = JournalIndex(events[:-1] if ending else events)
    if before is not None and before not in journal.asked_at:
        raise InvalidInputError(f"the run's present generation has no step {before}", "before")
    if not journal.events:
        return Reopening(next_id=journal.next_id)

    culprit, since = _origin(journal, ending, same_code)
    is_cut_short = ending is not None and not isinstance(ending, e.RunStopped)
    last_batch = journal.batch_of(len(journal.events)) if is_cut_short else len(journal.events)
    cut = min(last_batch, len(journal.events) if since is None else journal.batch_of(since + 1))
    repeated = set() if before is None else journal.asked_from(journal.asked_at[before])
    if before is not None:
        cut = min(cut, journal.batch_of(journal.asked_at[before]))
    dropped = repeated | journal.never_begun(cut, last_batch)
    failed = [] if since is None else [id for id in journal.to_try_again(since) if id not in dropped]

    cascaded = ending is not None and cascades(ending)
    prefix, suffix = journal.split(cut)
    suffix += journal.take_late_results(getattr(ending, "late", ()), cut)
    open_at_cut = journal.open_at(cut)
    rearmed = journal.timeouts_to_rearm(open_at_cut, cut, culprit, at)
    note = e.StepsCarried(at, journal.next_id, suffix, tuple(failed), tuple(sorted(dropped)), rearmed)
    carried = carried_by([*prefix, note])
    awaited = {id: x for id, x in carried.unclaimed.items() if isinstance(x, e.Request)} | open_at_cut
    unanswered = {
        id: request
        for id, request in awaited.items()
        if id not in carried.answers and (id in open_at_cut or journal.asked_at.get(id, cut) >= cut)
    }

    kept = [x for x in journal.steps() if journal.has_completed(x.id) and x.id not in dropped]
    again = [x for x in journal.calls() if x.id in repeated or x.id in unanswered]
    obstacles: list[tuple[e.Effect, WhyInTheWay]] = []
    # Where every call is made again, there is nothing left that a later step could have undone.
    if since is not None and (before is None or any(isinstance(step, e.Call) for step in kept)):
        obstacles += journal.may_have_undone(since, dropped - repeated)
    if culprit is not None:
        failure = journal.events[culprit]
        if isinstance(failure, e.EffectFailed) and failure.id in journal.begun_once - dropped:
            obstacles.append((journal.effects[failure.id], "at_most_once"))
    return Reopening(
        [*prefix, note],
        journal.next_id,
        kept,
        again,  # type: ignore[arg-type]
        obstacles,
        unanswered,
        {
            id: rearmed.get(id, journal.dues.get(id))
            for id, request in open_at_cut.items()
            if isinstance(request, e.ReviewRequested) and id in unanswered
        },
        {
            id: getattr(journal.answers.get(id), "failure", None)
            for id, request in unanswered.items()
            if isinstance(request, e.ChildStarted) and journal.asked_at.get(id, len(events)) < (since or 0)
        },
        frozenset(event.name for event in suffix if isinstance(event, e.CancelSent))
        | frozenset(x.run_id for x in open_at_cut.values() if cascaded and isinstance(x, e.ChildStarted)),
        None if culprit is None else getattr(journal.events[culprit], "id", None),
        culprit is not None,
    )


def _origin(journal: JournalIndex, ending: e.Ending | None, same_code: bool) -> tuple[int | None, int | None]:
    """The culprit's position, and the position from which the workflow knew of its failure."""
    culprit, handler = journal.culprit(ending, same_code), journal.first_call_after_error(ending)
    if handler is None or (culprit is not None and culprit < handler):
        return culprit, culprit
    # Whatever failed in the handler is not what the run failed of.
    input = journal.batch_of(handler)
    if culprit is not None and isinstance(journal.events[input], e.EffectFailed | e.CancelRequested):
        return input, input
    return None, handler


def held_calls(events: Sequence[e.Event]) -> list[tuple[e.Effect, list[e.Effect]]]:
    """Each call that waits for a person, with the carried steps that it may be."""
    journal, carried = JournalIndex(events), carried_by(events)
    return [
        (journal.effects[id], [carried.unclaimed[step] for step in note.steps if step in carried.unclaimed])
        for id, note in journal.held.items()
        if id in journal.open_at(len(events))
    ]


def has_carried_answer(events: Sequence[e.Event], step: int) -> bool:
    return step in carried_by(events).answers
