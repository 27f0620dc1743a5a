"""Plans a retry from a run's journal: where to cut it, what is kept, and what stands in the way.

The journal is cut before the input that failed the run, its culprit. An error in the workflow's own code has
none, and the cut comes before the last input. `carry.py` gives the code what was cut off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from outlast._engine.journal_index import JournalIndex, carried_by
from outlast._model import events as e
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

    def check_new_input(self) -> None:
        """A new input begins an empty journal, which would forget the steps that this one keeps."""
        calls = [request for request in self.unanswered.values() if isinstance(request, e.Call)]
        if step := next(iter([*self.kept, *calls]), None):
            raise InvalidInputError(
                f"the run has already reached step {step.id} ({step.name}) with its input; "
                "give `before` too to run its steps again, or start a new run",
                "input",
            )


def reopen(events: Sequence[e.Event], at: int, *, before: int | None, same_code: bool) -> Reopening:
    """`before` runs again, with all steps after it. With `same_code`, the run keeps its version."""
    ending = events[-1] if events and isinstance(events[-1], e.Ending) else None
    journal = JournalIndex(events[:-1] if ending else events)
    if before is not None and before not in journal.asked_at:
        raise InvalidInputError(f"the run's present generation has no step {before}", "before")
    if not journal.events:
        return Reopening(next_id=journal.next_id)

    culprit = journal.culprit(ending, same_code)
    is_cut_short = ending is not None and not isinstance(ending, e.RunStopped)
    last_batch = journal.batch_of(len(journal.events)) if is_cut_short else len(journal.events)
    cut = min(last_batch, len(journal.events) if culprit is None else culprit)
    repeated = set() if before is None else journal.asked_from(journal.asked_at[before])
    if before is not None:
        cut = min(cut, journal.batch_of(journal.asked_at[before]))
    dropped = repeated | journal.never_begun(cut, last_batch)
    failed = [] if culprit is None else [id for id in journal.to_try_again(cut, culprit) if id not in dropped]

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
    if culprit is not None:
        # Where every call is made again, there is nothing left that a later step could have undone.
        if before is None or any(isinstance(step, e.Call) for step in kept):
            obstacles += journal.may_have_undone(culprit, dropped - repeated)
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
            if isinstance(request, e.ChildStarted) and journal.asked_at.get(id, len(events)) < (culprit or 0)
        },
        frozenset(event.name for event in suffix if isinstance(event, e.CancelSent))
        | frozenset(x.run_id for x in open_at_cut.values() if cascaded and isinstance(x, e.ChildStarted)),
        None if culprit is None else getattr(journal.events[culprit], "id", None),
        culprit is not None,
    )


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
