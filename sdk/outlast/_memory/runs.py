"""What the store would hold about a run."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from outlast._definitions import Workflow
from outlast._engine import events as e
from outlast._engine.execution import Applied, Execution
from outlast._snapshot.document import Snapshot, UnreadSignal


@dataclass(eq=False)
class MemoryRun:
    id: str
    workflow: Workflow[..., Any]
    execution: Execution
    parent: "MemoryRun | None" = None
    started_by: e.ChildStarted | None = None
    deadline: int | None = None
    base: Snapshot | None = None
    """Where the run was resumed from. `journal` then holds only what came after."""
    journal: list[e.Event] = field(default_factory=list)
    earlier_generations: list[list[e.Event]] = field(default_factory=list)
    inputs: deque[Applied] = field(default_factory=deque)
    signals: dict[str, deque[UnreadSignal]] = field(default_factory=dict)
    attempts: dict[int, asyncio.Task[None]] = field(default_factory=dict)
    outbound: deque[e.Outbound] = field(default_factory=deque)
    children: dict[str, "MemoryRun"] = field(default_factory=dict)
    state: e.Json = field(default_factory=lambda: e.NULL)

    @property
    def ending(self) -> e.Ending | None:
        return self.execution.ending

    def unread(self) -> list[UnreadSignal]:
        signals = (signal for unread in self.signals.values() for signal in unread)
        return sorted(signals, key=lambda signal: signal.received_at)
