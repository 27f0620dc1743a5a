"""The test kit's interface: a simulation, and its runs."""

import contextlib
import functools
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Generic, ParamSpec, Self, overload

import msgspec
from typing_extensions import TypeVar

from outlast._client.client import Client
from outlast._client.sync import SyncClient
from outlast._definitions.call_shapes import WithInput, WithoutInput
from outlast._definitions.channel import Channel, name_of, reply_type_of
from outlast._definitions.inputs import NO_INPUT, client_input
from outlast._definitions.start_argument import StartArgument
from outlast._engine.drift import describe
from outlast._memory.retry import MemoryRetry
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model.duration import Duration, to_seconds
from outlast._model.errors import OutlastError, RunCancelledError, RunFailedError
from outlast._model.messages import refusal_of
from outlast._model.records import KeptSignal, RetryPlan, RunWarning
from outlast._model.rules import LATEST_RULES
from outlast._model.tracebacks import StoredTraceback
from outlast._values.codec import codec_for, encode_untyped
from outlast._values.payloads import under
from outlast._workflow.application import Resource
from outlast._workflow.decorators import Activity, Workflow, check_workflow
from outlast._workflow.signals import Decision
from outlast.testing._clients import Clients
from outlast.testing._history import assert_replays
from outlast.testing._requests import deadlocks_of, send_request
from outlast.testing._single_attempt import attempt_alone
from outlast.testing._stubs import Call
from outlast.testing._virtual import VERSION, VirtualPlatform

P = ParamSpec("P")
In = TypeVar("In")
R = TypeVar("R")
Reply = TypeVar("Reply", default=Any)

_START = datetime(2030, 1, 1, tzinfo=UTC)
_FOR_EVER = "36500d"


class StuckError(OutlastError, AssertionError):
    """A run cannot end, or cannot take what the test gives it."""


class Simulation:
    """A whole platform in memory. Every async method returns once all runs are waiting again.

    `workflows` are those that are started by name. With `crash`, each run is thrown away and replayed
    from its journal after every input. Leaving the `with` block checks that every history replays.
    """

    def __init__(
        self,
        workflows: Iterable[Workflow[..., Any]] = (),
        *,
        start: datetime = _START,
        seed: int = 0,
        crash: bool = False,
    ) -> None:
        self._platform = VirtualPlatform(workflows, e.to_milliseconds(start.astimezone(UTC)), seed, crash)
        self._overrides = contextlib.ExitStack()
        self._clients = Clients(self._platform, lambda id, how: self.get(id)._stuck(how))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        __tracebackhide__ = True
        self._clients.close()
        self._platform.close()
        self._overrides.close()
        for run in self._platform.runs.values() if error is None else ():
            for history in (*run.earlier_generations, run.journal):
                assert_replays(run.workflow, history)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._platform.aclose()
        self.__exit__(*exception)

    @property
    def now(self) -> datetime:
        return e.to_datetime(self._platform.now())

    def register(self, *workflows: Workflow[..., Any]) -> None:
        """Lets runs start these workflows as children by name."""
        self._platform.workflows |= {workflow.name: workflow for workflow in workflows}

    def stub(
        self,
        activity: Activity[..., Any] | Resource[Any],
        fn: Callable[..., Any] | None = None,
        *,
        returns: Any = None,
        takes: Duration = 0,
    ) -> None:
        """Calls `fn`, or answers `returns`, in place of the activity. Each attempt `takes` virtual time.

        A resource's `get()` gives `returns` until the simulation ends.
        """
        if isinstance(activity, Resource):
            if fn is not None or takes:
                raise TypeError(f"give the value for resource {activity.name} as returns=")
            self._overrides.enter_context(activity.override(returns))
            return
        stub = self._platform.attempts.stubs[activity.name]
        stub.fn = fn or (lambda *args, **kwargs: returns)
        stub.seconds = to_seconds(takes, "takes")

    def fail(self, activity: Activity[..., Any], error: BaseException, *, times: int = 1) -> None:
        """Makes the activity's next `times` attempts raise `error`."""
        self._platform.attempts.stubs[activity.name].failures += [error] * times

    def calls(self, activity: Activity[..., Any] | None = None) -> list[Call]:
        """The attempts so far, in the order they began."""
        calls = self._platform.attempts.calls
        return [call for call in calls if activity is None or call.activity == activity.name]

    @overload
    async def start(
        self,
        workflow: WithInput[In, R],
        input: In,
        *,
        id: str | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> "SimulatedRun[R]": ...
    @overload
    async def start(
        self,
        workflow: WithoutInput[R],
        input: None = ...,
        *,
        id: str | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> "SimulatedRun[R]": ...
    async def start(
        self,
        workflow: Any,
        input: object = NO_INPUT,
        *,
        id: str | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> "SimulatedRun[Any]":
        check_workflow(workflow)
        platform = self._platform
        id = id or platform.new_id()
        if id in platform.runs:
            raise ValueError(f"a run with the id {id!r} exists")
        stored = client_input(workflow, input, lax=True)
        self.register(workflow)
        run = platform.start(
            workflow, stored, id, VERSION, metadata=encode_untyped(dict(metadata or {}), "metadata")
        )
        await platform.settle()
        return SimulatedRun(platform, run)

    @overload
    async def run(self, workflow: WithInput[In, R], input: In) -> R: ...
    @overload
    async def run(self, workflow: WithoutInput[R], input: None = ...) -> R: ...
    async def run(self, workflow: Any, input: object = NO_INPUT) -> Any:
        """Starts a run and returns its result."""
        return await (await self.start(workflow, input)).result()

    async def request(
        self,
        id: str,
        channel: Channel[Any, Reply] | str,
        payload: object = None,
        *,
        key: str | None = None,
        start: StartArgument | None = None,
        timeout: Duration | None = None,
    ) -> Reply:
        """As `SimulatedRun.request`. If there is no run `id`, `start` starts it, as in a client."""
        __tracebackhide__ = True
        run, ticket = send_request(self._platform, id, name_of(channel), payload, key, start)
        return await SimulatedRun[Any](self._platform, run)._reply(channel, ticket, timeout)

    def attempt(
        self, activity: Activity[P, R], *, metadata: Mapping[str, Any] | None = None
    ) -> Callable[P, Coroutine[Any, Any, R]]:
        """One attempt at the activity alone: `await simulation.attempt(charge)(order.id, 100)`.

        It has its resources, hooks, timeouts and `activity_info()`. Its exception is raised as it is.
        """
        if not isinstance(activity, Activity):
            raise TypeError(f"{activity!r} is not an activity; mark it with @outlast.activity")
        stored = encode_untyped(dict(metadata or {}), "metadata")
        return functools.partial(attempt_alone, self._platform, activity, stored)

    def client(self) -> Client:
        """A client whose runs are this simulation's, for code that starts or signals runs."""
        return self._clients.client()

    def sync_client(self) -> SyncClient:
        """As `client`, for code that blocks. It needs no event loop."""
        return self._clients.sync_client()

    def get(self, id: str) -> "SimulatedRun[Any]":
        return SimulatedRun(self._platform, self._platform.runs[id])

    async def skip(self, duration: Duration) -> None:
        """Lets that much time pass, firing each timer at its own moment."""
        until = self._platform.now() + round(to_seconds(duration) * 1000)
        while await self._platform.next_moment_by(until):
            pass
        self._platform.move_to(until)


class SimulatedRun(Generic[R]):
    def __init__(self, platform: VirtualPlatform, run: MemoryRun) -> None:
        self.id = run.id
        self._platform = platform
        self._run = run

    @property
    def status(self) -> str:
        return self._platform.status_of(self._run)

    @property
    def error(self) -> e.Failure | None:
        return getattr(self._run.ending, "failure", None)

    @property
    def state(self) -> Any:
        """What the workflow last passed to `outlast.publish`."""
        return msgspec.json.decode(self._run.state)

    @property
    def warnings(self) -> tuple[RunWarning, ...]:
        """What is probably wrong with the run, as `Run.warnings` shows it."""
        return self._run.warnings() + deadlocks_of(self._platform, self._run)

    @property
    def unread_signals(self) -> list[KeptSignal]:
        """The signals that the run has not read, oldest first, each with its payload and the reason."""
        return self._run.kept_signals()

    @property
    def history(self) -> list[e.Event]:
        """The journal of the latest generation."""
        return list(self._run.journal)

    @property
    def generation(self) -> int:
        return len(self._run.earlier_generations)

    async def result(self, within: Duration = _FOR_EVER) -> R:
        """Skips time until the run ends. Raises `RunFailedError`, or `StuckError` if it does not end."""
        __tracebackhide__ = True
        until = self._platform.now() + round(to_seconds(within, "within") * 1000)
        while not self._run.ending:
            if not await self._platform.next_moment_by(until):
                raise self._stuck("does not end")
        if isinstance(ending := self._run.ending, e.RunCompleted):
            codec = under(self._run.execution.rules, self._run.workflow.output)
            result: R = codec.load(ending.result, ending.hints, "result")
            return result
        assert self.error is not None
        if self.status == "cancelled":
            raise RunCancelledError(self.id, self.error)
        raise RunFailedError(self.id, self.error) from StoredTraceback(self.error)

    async def signal(self, name: Channel[Any, Any] | str, payload: object = None) -> None:
        name = name_of(name)
        if self._run.ending:
            raise StuckError(f"run {self.id} has ended as {self.status}, and takes no signal")
        self._platform.signal(self._run, name, self._run.checked_signal(name, payload))
        await self._platform.settle()

    async def request(
        self,
        channel: Channel[Any, Reply] | str,
        payload: object = None,
        *,
        key: str | None = None,
        timeout: Duration | None = None,
    ) -> Reply:
        """As a client's `request`, with the same errors. It skips time until the answer comes.

        With no `timeout`, it raises `StuckError` once nothing is due that could bring an answer.
        """
        __tracebackhide__ = True
        _, ticket = send_request(self._platform, self.id, name_of(channel), payload, key, None)
        return await self._reply(channel, ticket, timeout)

    async def decide(self, approved: bool, *, by: str | None = None, reason: str | None = None) -> None:
        """Decides the run's oldest open review."""
        requests = [entry.request for entry in self._run.execution.open_effects.by_id.values()]
        review = next((request for request in requests if isinstance(request, e.ReviewRequested)), None)
        if review is None or self._run.ending:
            raise StuckError(f"run {self.id} has no open review")
        now = self._platform.now()
        decision = Decision(approved=approved, by=by, reason=reason, at=e.to_datetime(now))
        self._platform.post(
            self._run, e.EffectCompleted(now, review.id, encode_untyped(decision, "decision"))
        )
        await self._platform.settle()

    async def cancel(self) -> None:
        self._platform.post(self._run, e.CancelRequested(self._platform.now()))
        await self._platform.settle()

    async def retry(
        self, *, before: int | None = None, input: object = NO_INPUT, accept: Sequence[int | str] = ()
    ) -> RetryPlan:
        """As a client's `retry`, on the same code. Raises `RetryRefusedError` if steps stand in the way."""
        given = None if input is NO_INPUT else client_input(self._run.workflow, input, lax=True)
        plan = MemoryRetry(self._platform, self._run, before, given, accept).carry_out()
        await self._platform.settle()
        return plan

    async def crash(self) -> None:
        """Kills the run's worker: the run is replayed, and its attempts in flight begin again."""
        self._platform.crash(self._run)
        await self._platform.settle()

    async def _reply(
        self, channel: Channel[Any, Reply] | str, ticket: str, timeout: Duration | None
    ) -> Reply:
        __tracebackhide__ = True
        platform, name = self._platform, name_of(channel)
        until = platform.now() + round(
            to_seconds(_FOR_EVER if timeout is None else timeout, "timeout") * 1000
        )
        await platform.settle()
        while (outcome := platform.requests.outcome(self._run, ticket)) is None:
            if await platform.next_moment_by(until):
                continue
            if timeout is None:
                raise self._stuck(f"does not answer {name!r}")
            platform.move_to(until)
            raise TimeoutError(f"run {self.id!r} has the request {name!r}, and has not answered it yet")
        if isinstance(outcome, e.Failure):
            raise refusal_of(outcome)
        codec = under(LATEST_RULES, codec_for(reply_type_of(channel)))
        reply: Reply = codec.load(outcome.json, outcome.hints, f"reply to {name}")
        return reply

    def _stuck(self, how: str) -> StuckError:
        waits = [describe(entry.request) for entry in self._run.execution.open_effects.by_id.values()]
        stuck = f"run {self.id} {how}: it waits for {', '.join(waits[:5]) or 'a cancel'}"
        return StuckError("\n".join([stuck, *(f"warning: {one.message}" for one in self.warnings)]))
