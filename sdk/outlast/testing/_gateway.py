"""What the gateway would answer about simulated runs. Nothing here waits: `_clients.py` does that."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import msgspec

from outlast._client.backend import ReviewFilter, StartOutcome
from outlast._definitions.inputs import check_input
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model import messages, refusals
from outlast._model.duration import to_seconds
from outlast._model.records import KeptSignal, Page, Review, Run
from outlast._model.requests import PendingRequest, RequestResult, RunRequest, Signal, SignalReceipt, Start
from outlast._model.run_filter import RunFilter
from outlast._model.status import status_after
from outlast._model.waits import WAITS_SHOWN
from outlast._values.codec import CodecError, encode_untyped
from outlast._values.hints import Payload
from outlast._workflow.signals import Decision
from outlast.testing._requests import offer_request
from outlast.testing._virtual import VERSION, VirtualPlatform

_FILTERS = {"workflow", "status", "parent", "metadata", "id_prefix", "top_level"}


class SimulatedGateway:
    """Its methods are those of `Backend`, with the same names and parameters."""

    def __init__(self, platform: VirtualPlatform) -> None:
        self._platform = platform
        self._signal_keys: dict[tuple[str, str], Signal] = {}

    def find(self, id: str) -> MemoryRun:
        if id not in self._platform.runs:
            raise refusals.RunNotFoundError(f"there is no run {id!r}")
        return self._platform.runs[id]

    def start(self, request: Start, wait: float = 0) -> StartOutcome:
        platform, signal = self._platform, getattr(request, "signal", None)
        id = request.id or platform.new_id()
        if created := id not in platform.runs:
            self._create(request, id)
        elif not signal and not _is_same_start(platform.runs[id], request):
            raise refusals.ConflictError(f"run {id!r} exists with another workflow or input")
        if signal:
            with self._undone_on_refusal(id, created):
                self.signal(id, signal, None)
        return self.run(id), created

    def start_many(self, requests: Sequence[Start]) -> list[StartOutcome | refusals.RefusedError]:
        outcomes: list[StartOutcome | refusals.RefusedError] = []
        for request in requests:
            try:
                outcomes.append(self.start(request))
            except refusals.RefusedError as error:
                outcomes.append(error)
        return outcomes

    def run(self, id: str, wait: float = 0) -> Run:
        run = self.find(id)
        opening, ending = run.opening, run.ending
        assert opening is not None
        result = ending if isinstance(ending, e.RunCompleted) else e.RunCompleted()
        published = next((x for x in reversed(run.journal) if isinstance(x, e.StatePublished)), None)
        return Run(
            id=id,
            workflow=run.workflow.name,
            version=VERSION,
            status=self._platform.status_of(run),
            input=opening.input,
            result=result.result,
            result_hints=result.hints,
            error=getattr(ending, "failure", None),
            metadata=opening.metadata,
            state=run.state,
            state_hints=published.hints if published else "",
            parent=run.parent.id if run.parent else None,
            generation=len(run.earlier_generations),
            events=len(run.journal),
            created_at=e.to_datetime(opening.at),
            ended_at=e.to_datetime(run.execution.now or opening.at) if ending else None,
            waiting_on=() if ending else run.execution.open_effects.shown(WAITS_SHOWN),
            warnings=run.warnings(),
        )

    def runs(self, where: RunFilter, limit: int, cursor: str | None) -> Page[Run]:
        given: dict[str, Any] = {name: value for name, value in where.items() if value is not None}
        if unknown := sorted(given.keys() - _FILTERS):
            raise not_simulated(f"the filter {unknown[0]}=")
        runs = map(self.run, reversed(self._platform.runs))
        return Page([run for run in runs if all(_matches(run, *each) for each in given.items())])

    def events(self, id: str, generation: int | None, limit: int, cursor: str | None) -> Page[e.Event]:
        journals = [*self.find(id).earlier_generations, self.find(id).journal]
        if generation is not None and not 0 <= generation < len(journals):
            raise refusals.NotFoundError(f"run {id!r} has no generation {generation}")
        return Page(list(journals[-1 if generation is None else generation]))

    def signal(self, id: str, signal: Signal, revision: int | None) -> SignalReceipt:
        if signal.key is not None and (earlier := self._signal_keys.get((id, signal.key))):
            if (earlier.name, _data(earlier.payload)) != (signal.name, _data(signal.payload)):
                raise messages.key_reused(signal.key)
            return SignalReceipt(duplicate=True)
        run, payload = self._open(id, revision), Payload(signal.payload, signal.hints)
        with _as_refusal():
            run.check_payload(signal.name, payload, "payload")
        self._platform.signal(run, signal.name, payload)
        if signal.key is not None:
            self._signal_keys[id, signal.key] = signal
        return SignalReceipt(duplicate=False)

    def request(self, id: str, name: str, request: RunRequest, key: str, wait: float) -> PendingRequest:
        if created := request.start is not None and id not in self._platform.runs:
            assert request.start is not None
            self._create(request.start, id)
        with self._undone_on_refusal(id, created):
            signal = Signal(name, request.payload, key, request.hints)
            return PendingRequest(offer_request(self._platform, self.find(id), signal))

    def answer(self, id: str, name: str, ticket: str, wait: float) -> RequestResult | PendingRequest:
        outcome = self._platform.requests.outcome(self.find(id), ticket)
        if isinstance(outcome, e.Failure):
            raise messages.refusal_of(outcome)
        return PendingRequest(ticket) if outcome is None else RequestResult(outcome.json, outcome.hints)

    def unread_signals(self, id: str, limit: int, cursor: str | None) -> Page[KeptSignal]:
        return Page(self.find(id).kept_signals())

    def stop(self, id: str, how: Literal["cancel", "terminate"], reason: str, revision: int | None) -> Run:
        if how != "cancel":
            raise not_simulated(how)
        ending = self.find(id).ending
        if not (ending and status_after(ending) == "cancelled"):
            self._platform.post(self._open(id, revision), e.CancelRequested(self._platform.now(), reason))
        return msgspec.structs.replace(self.run(id), cancel_requested=True)

    def reviews(self, where: ReviewFilter, limit: int, cursor: str | None) -> Page[Review]:
        if where.get("status", "pending") != "pending":
            raise not_simulated("a list of closed reviews")
        runs = (run for run in self._platform.runs.values() if where.get("run_id") in (None, run.id))
        wanted = (run for run in runs if where.get("workflow") in (None, run.workflow.name))
        return Page([review for run in wanted for review in _open_reviews(run)])

    def decide(self, id: str, review: int, approved: bool, reason: str, revision: int | None) -> Review:
        run, at = self._open(id, revision), e.to_datetime(self._platform.now())
        if (found := next((each for each in _open_reviews(run) if each.id == review), None)) is None:
            raise refusals.ReviewClosedError(f"run {id!r} has no open review {review}")
        decision = encode_untyped(Decision(approved=approved, reason=reason or None, at=at), "decision")
        self._platform.post(run, e.EffectCompleted(self._platform.now(), review, decision))
        status = "approved" if approved else "denied"
        return msgspec.structs.replace(found, status=status, decided_at=at, reason=reason or None)

    def _create(self, request: Start, id: str) -> MemoryRun:
        platform = self._platform
        if request.checkpoint != "none":
            raise not_simulated("checkpoint=")
        if (workflow := platform.workflows.get(request.workflow)) is None:
            raise refusals.UnknownWorkflowError(
                f"the simulation has no workflow {request.workflow!r}; pass it to simulation.register()"
            )
        with _as_refusal():
            check_input(workflow, request.input, request.hints)
        input = Payload(request.input, request.hints)
        run = platform.start(workflow, input, id, VERSION, metadata=request.metadata)
        due = max(
            platform.now() + round(to_seconds(request.delay or 0) * 1000),
            e.to_milliseconds(request.start_at) if request.start_at else 0,
        )
        timeout = workflow.timeout if request.timeout is None else to_seconds(request.timeout)
        run.deadline = None if timeout is None else due + round(timeout * 1000)
        if due > platform.now():
            platform.delayed[run] = due
        return run

    def _open(self, id: str, revision: int | None) -> MemoryRun:
        if revision is not None:
            raise not_simulated("revision=")
        if (run := self.find(id)).ending:
            raise refusals.RunEndedError(f"run {id!r} has ended")
        return run

    @contextlib.contextmanager
    def _undone_on_refusal(self, id: str, created: bool) -> Iterator[None]:
        """A start and its message are one transaction."""
        try:
            yield
        except refusals.RefusedError:
            if created:
                self._platform.forget(self._platform.runs[id])
            raise


def not_simulated(what: str) -> NotImplementedError:
    return NotImplementedError(f"a simulation's client does not offer {what}; test it against `outlast dev`")


@contextlib.contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except CodecError as error:
        raise refusals.InvalidInputError(str(error), error.path) from None


def _data(stored: e.Json) -> Any:
    return msgspec.json.decode(stored)


def _is_same_start(run: MemoryRun, request: Start) -> bool:
    assert run.opening is not None
    return (run.workflow.name, _data(run.opening.input)) == (request.workflow, _data(request.input))


def _matches(run: Run, name: str, wanted: Any) -> bool:
    if name == "top_level":
        return not (wanted and run.parent)
    if name == "metadata":
        entries = {key: _text(value) for key, value in _data(run.metadata).items()}
        return all(entries.get(key) in _texts(values) for key, values in wanted.items())
    return run.id.startswith(_texts(wanted)) if name == "id_prefix" else getattr(run, name) in _texts(wanted)


def _texts(either: object) -> tuple[str, ...]:
    return tuple(map(_text, either if isinstance(either, list | tuple) else [either]))


def _text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def _open_reviews(run: MemoryRun) -> Iterator[Review]:
    for entry in () if run.ending else run.execution.open_effects.by_id.values():
        if isinstance(asked := entry.request, e.ReviewRequested):
            at, due = e.to_datetime(entry.since), None if asked.due is None else e.to_datetime(asked.due)
            yield Review(run.id, asked.id, run.workflow.name, asked.name, asked.subject, "pending", at, due)
