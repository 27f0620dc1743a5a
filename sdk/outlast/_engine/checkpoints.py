"""Where a run pauses by itself.

A pause changes no journal. The driver starts nothing new and delivers only the results of attempts
already in flight, so a run that is stepped through does what a straight run does.
"""

from collections.abc import Sequence

from outlast._engine.open_effects import OpenEffect
from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint

PROMPT_PHASE = "prompt"


def pause_after(batch: Sequence[e.Event], answered: OpenEffect | None, policy: Checkpoint) -> str | None:
    """The name of the checkpoint in this batch, if it has one. `answered` is what its input answers."""
    if policy == "none" or not batch or isinstance(batch[-1], e.Ending):
        return None
    if policy == "before_each_effect":
        return next((f"before:{event.name}" for event in batch if isinstance(event, e.Request)), None)
    phases = [event.name for event in batch if isinstance(event, e.PhaseReached)]
    if policy == "after_prompt":
        return f"after:{PROMPT_PHASE}" if PROMPT_PHASE in phases else None
    finished = answered.request if answered and isinstance(batch[0], e.Answer) else None
    if isinstance(finished, e.ActivityScheduled | e.ChildStarted | e.RequestSent):
        phases.insert(0, finished.name)
    return f"after:{phases[-1]}" if phases else None
