"""The retry that workers of release 0.1.0 can replay. They carry nothing over: see `reopen.py` for that."""

from collections.abc import Sequence

from outlast._model import events as e
from outlast._model.errors import OutlastError


class NotRetryableError(OutlastError):
    """This retry would need more than such a worker can do."""


def reopen(events: Sequence[e.Event], at: int) -> tuple[list[e.Event], list[e.EffectCompleted]]:
    """The journal up to the failure, and the results that came after it and must be delivered again."""
    ending = events[-1] if events else None
    failed = ending.effect if isinstance(ending, e.RunFailed) else None
    effects = {event.id: event for event in events if isinstance(event, e.Effect)}
    cut = next((n for n, x in enumerate(events) if isinstance(x, e.EffectFailed) and x.id == failed), None)
    if failed is None or cut is None or not isinstance(activity := effects[failed], e.ActivityScheduled):
        raise NotRetryableError("it did not fail because of an activity")
    before, after = list(events[:cut]), events[cut:]
    if any(isinstance(event, e.AttemptStarted) and event.id == failed for event in before):
        raise NotRetryableError(f"{activity.name} runs at most once, and it has started")
    if any(isinstance(event, e.ActivityScheduled) and event.compensation for event in after):
        raise NotRetryableError("compensations have undone its earlier steps")

    asked = {event.id for event in before if isinstance(event, e.Request)}
    answered = {event.id for event in after if isinstance(event, e.EffectCompleted)}
    for event in after:
        if isinstance(event, e.Call) or (isinstance(event, e.Request) and event.id in answered):
            raise NotRetryableError(f"it went on to {event.name} after the failure")
    starts = [event for event in after if isinstance(event, e.AttemptStarted) and event.id in asked]
    results = [event for event in after if isinstance(event, e.EffectCompleted) and event.id in asked]
    spent = [event.next_id for event in events if isinstance(event, e.RunRetried)]
    return [*before, *starts, e.RunRetried(at, failed, max([max(effects) + 1, *spent]))], results
