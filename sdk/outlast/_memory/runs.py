"""What the store would hold about a run."""

import asyncio
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import Unread
from outlast._model import events as e
from outlast._model.names import checked_name
from outlast._snapshot.document import Snapshot, UnreadSignal
from outlast._values.codec import codec_for, encode_untyped


@dataclass(eq=False)
class MemoryRun:
    id: str
    workflow: WorkflowDefinition[..., Any]
    execution: Execution
    parent: "MemoryRun | None" = None
    started_by: e.ChildStarted | None = None
    deadline: int | None = None
    base: Snapshot | None = None
    """Where the run was resumed from. `journal` then holds only what came after."""
    journal: list[e.Event] = field(default_factory=list)
    earlier_generations: list[list[e.Event]] = field(default_factory=list)
    arrivals: Iterator[int] = field(default_factory=itertools.count)
    """Numbers inputs and signals in one order."""
    inputs: deque[tuple[int, Applied]] = field(default_factory=deque)
    signals: dict[str, deque[Unread]] = field(default_factory=dict)
    attempts: dict[int, asyncio.Task[None]] = field(default_factory=dict)
    outbound: deque[e.Outbound] = field(default_factory=deque)
    children: dict[str, "MemoryRun"] = field(default_factory=dict)
    state: e.Json = field(default_factory=lambda: e.NULL)

    @property
    def ending(self) -> e.Ending | None:
        return self.execution.ending

    def checked_signal(self, name: str, payload: object) -> e.Json:
        """Refuses what the gateway would: a payload that does not fit the signal's type."""
        codec = codec_for(self.workflow.signals.get(checked_name(name, "a signal's name"), Any))
        for entry in self.execution.open_effects.by_id.values():
            if isinstance(entry.request, e.SignalAwaited) and entry.request.name == name and entry.codec:
                codec = entry.codec
                break
        stored = encode_untyped(payload, f"signal {name}")
        codec.decode(stored, f"signal {name}")
        return stored

    def receive(self, name: str, payload: e.Json, at: int) -> None:
        self.signals.setdefault(name, deque()).append(Unread(next(self.arrivals), at, payload))

    def unread(self) -> list[UnreadSignal]:
        signals = sorted((signal, name) for name, unread in self.signals.items() for signal in unread)
        return [UnreadSignal(name, signal.payload, signal.received_at) for signal, name in signals]

    def signal_comes_first(self) -> bool:
        """As on a worker, a signal goes before an answer from elsewhere that came after it."""
        number, event = self.inputs[0]
        open_effects = self.execution.open_effects
        answered = open_effects.by_id.get(event.id) if isinstance(event, e.Answer) else None
        return bool(
            answered and not answered.activity and open_effects.awaits_signal_before(number, self.signals)
        )
