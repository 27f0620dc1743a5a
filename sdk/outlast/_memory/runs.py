"""A run in memory: what Postgres would store about it, and its execution."""

import asyncio
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import msgspec

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import Unread
from outlast._engine.run_warnings import LOST_CANCEL
from outlast._model import events as e
from outlast._model.messages import ANY_CHANNEL
from outlast._model.names import checked_name
from outlast._model.records import KeptSignal, RunWarning, WhyUnread
from outlast._model.unread import WARNING_KINDS, Patterns, warning_of, why_unread
from outlast._snapshot.document import SetAsideSignal, Snapshot, UnreadSignal
from outlast._values.codec import CodecError, codec_for
from outlast._values.hints import Payload
from outlast._values.payloads import under
from outlast._values.signal_payloads import checked_hints, dump_signal

if TYPE_CHECKING:
    from outlast._code.signals import Signals


@dataclass
class KeptRequest:
    payload: bytes | None = None
    """In a canonical form, to tell whether a key is used again for another. A snapshot does not keep it."""
    payload_hints: str = ""
    answer: Payload | e.Failure | None = None


@dataclass(eq=False)
class MemoryRun:
    id: str
    workflow: WorkflowDefinition[..., Any]
    execution: Execution
    parent: "MemoryRun | None" = None
    started_by: e.ChildStarted | None = None
    opening: e.RunStarted | None = None
    """The first event, which is not journaled if the run is cancelled before it begins."""
    deadline: int | None = None
    base: Snapshot | None = None
    """The snapshot that the run was resumed from. `journal` then holds only what came after."""
    journal: list[e.Event] = field(default_factory=list)
    earlier_generations: list[list[e.Event]] = field(default_factory=list)
    arrivals: Iterator[int] = field(default_factory=itertools.count)
    """Numbers the messages of the inbox, which is `inputs` and `signals`, in their order of arrival."""
    inputs: deque[tuple[int, Applied]] = field(default_factory=deque)
    signals: dict[str, deque[Unread]] = field(default_factory=dict)
    set_aside: list[SetAsideSignal] = field(default_factory=list)
    requests: dict[str, KeptRequest] = field(default_factory=dict)
    """Those that it was sent, by ticket."""
    lost_cancel: bool = False
    last_warnings: tuple[RunWarning, ...] | None = None
    """The execution's warnings when the run ended."""
    attempts: dict[int, asyncio.Task[None]] = field(default_factory=dict)
    outbound: deque[e.Outbound] = field(default_factory=deque)
    signals_sent: set[int] = field(default_factory=set)
    """The effects whose signals have arrived. A retry may send one again."""
    children: dict[str, "MemoryRun"] = field(default_factory=dict)
    state: e.Json = field(default_factory=lambda: e.NULL)

    @property
    def ending(self) -> e.Ending | None:
        return self.execution.ending

    @property
    def started(self) -> e.RunStarted:
        """With the run's metadata, which a snapshot of release 0.1.0 has only in its header."""
        started = self.execution.started
        if self.base and started.metadata == e.NO_METADATA != self.base.metadata:
            return msgspec.structs.replace(started, metadata=self.base.metadata)
        return started

    @property
    def times_out_at(self) -> int | None:
        """A generation is cancelled only once, so the deadline does not apply while it handles a cancel."""
        return None if self.execution.cancel_request else self.deadline

    @property
    def signal_patterns(self) -> Patterns:
        return None if (awaited := self._awaited()) is None else awaited.patterns

    @property
    def channels(self) -> tuple[str, ...]:
        return (ANY_CHANNEL,) if (awaited := self._awaited()) is None else awaited.channels

    def check_request(self, name: str, payload: Payload) -> None:
        """As the gateway does, also before the workflow waits for it."""
        awaited = self._awaited()
        self.check_payload(name, payload, "payload", awaited.types.get(name, Any) if awaited else Any)

    def _awaited(self) -> "Signals | None":
        from outlast._code.inspector import awaited_signals  # Slow to import, and seldom needed.

        return awaited_signals(self.workflow)  # type: ignore[arg-type]  # Every run's is a `Workflow`.

    def cancel_request(self) -> e.CancelRequested | None:
        """A cancel that the workflow has not been given yet."""
        return next((event for _, event in self.inputs if isinstance(event, e.CancelRequested)), None)

    def checked_signal(self, name: str, payload: object) -> Payload:
        checked_name(name, "a signal's name")
        stored = dump_signal(payload, f"signal {name}")
        self.check_payload(name, stored, f"signal {name}")
        return stored

    def check_payload(self, name: str, payload: Payload, path: str, inferred: Any = Any) -> None:
        """Raises `CodecError` unless the payload fits the type that the signal is awaited or declared as."""
        codec = codec_for(self.workflow.signals.get(name, inferred))
        for entry in self.execution.open_effects.by_id.values():
            if entry.channels and name in entry.channels:
                codec = entry.channels[name]
                break
            if isinstance(entry.request, e.SignalAwaited) and entry.request.name == name and entry.codec:
                codec = entry.codec
                break
        try:
            hints = checked_hints(codec, payload.json, payload.hints, path)
            under(self.execution.rules, codec).accept(payload.json, hints, path)
        except CodecError:
            raise
        except (Exception, SystemExit):
            pass  # A validator broke. The wait sets the signal aside, with that as the reason.

    def receive(self, name: str, payload: Payload, at: int, ticket: str = "") -> None:
        self.signals.setdefault(name, deque()).append(
            Unread(next(self.arrivals), at, payload.json, payload.hints, ticket=ticket)
        )

    def unread(self) -> list[UnreadSignal]:
        signals = sorted((signal, name) for name, unread in self.signals.items() for signal in unread)
        return [
            UnreadSignal(name, signal.payload, signal.received_at, signal.hints, signal.ticket)
            for signal, name in signals
        ]

    def kept_signals(self) -> list[KeptSignal]:
        """The signals that were set aside or are unread, oldest first."""
        signals = sorted([*self.set_aside, *self.unread()], key=lambda signal: signal.received_at)
        return [KeptSignal(x.name, x.payload, e.to_datetime(x.received_at), *self._why(x)) for x in signals]

    def warnings(self) -> tuple[RunWarning, ...]:
        own = self.execution.warnings.current() if self.last_warnings is None else self.last_warnings
        return own + ((LOST_CANCEL,) if self.lost_cancel else ()) + self.signal_warnings()

    def signal_warnings(self) -> tuple[RunWarning, ...]:
        causes = dict.fromkeys((x.name, self._why(x)[0]) for x in (*self.set_aside, *self.unread()))
        return tuple(
            warning_of(name, why, self.signal_patterns) for name, why in causes if why in WARNING_KINDS
        )

    def _why(self, signal: UnreadSignal) -> tuple[WhyUnread, str]:
        refusal = signal.reason if isinstance(signal, SetAsideSignal) else None
        return why_unread(signal.name, refusal, self.signal_patterns, ended=bool(self.ending))

    def signal_comes_first(self) -> bool:
        """Whether an awaited signal arrived before the next input. An activity's outcome never waits."""
        number, event = self.inputs[0]
        open_effects = self.execution.open_effects
        answered = open_effects.by_id.get(event.id) if isinstance(event, e.Answer) else None
        return bool(
            answered and not answered.activity and open_effects.awaits_signal_before(number, self.signals)
        )
