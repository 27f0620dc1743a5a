"""One run, as a client sees it."""

import logging
import math
import uuid
from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import Any, Generic

from outlast._client.backend import Backend, check_reply, checked_run, seconds_on
from outlast._client.paging import PagedItems
from outlast._client.starts import Out, signal_request, start_if_missing
from outlast._definitions.channel import Channel, P, R, reply_type_of
from outlast._definitions.inputs import NO_INPUT, client_input
from outlast._definitions.start_argument import StartArgument
from outlast._model.checkpoint import Checkpoint
from outlast._model.duration import Duration, to_seconds
from outlast._model.errors import RunCancelledError, RunFailedError
from outlast._model.events import NULL, Event
from outlast._model.records import Action, KeptSignal, Review, Run
from outlast._model.refusals import NotFoundError
from outlast._model.requests import (
    NO_NEW_INPUT,
    Export,
    PendingRequest,
    RetryRequest,
    RunRequest,
    SignalReceipt,
)
from outlast._model.rules import LATEST_RULES
from outlast._model.tracebacks import StoredTraceback
from outlast._snapshot.document import Snapshot
from outlast._values.codec import codec_for
from outlast._values.hints import Payload
from outlast._values.payloads import under
from outlast._workflow.decorators import Workflow

logger = logging.getLogger("outlast.client")


def was_new(run_id: str, receipt: SignalReceipt) -> bool:
    """Also logs the receipt's warning."""
    if receipt.warning:
        logger.warning("run %r has the signal, but %s", run_id, receipt.warning)
    return not receipt.duplicate


class RunHandle(Generic[Out]):
    """A call that takes a `revision` is refused with `StaleRevisionError` if the run has changed since.

    `created` is true when the start that gave this handle is known to have made the run.
    """

    __slots__ = ("_backend", "_completed", "_workflow", "created", "id")

    def __init__(
        self,
        backend: Backend,
        workflow: Workflow[..., Out] | str | None,
        run: Run | str,
        created: bool = False,
    ) -> None:
        self.id = run if isinstance(run, str) else run.id
        self.created = created
        self._backend = backend
        self._workflow = workflow
        # Only a completed run is cached, because a failed one may be retried.
        self._completed = run if isinstance(run, Run) and run.status == "completed" else None

    async def result(self, timeout: Duration | None = None) -> Out:
        """Waits for the run to end, and gives what it returned, as the workflow's return type if known.

        Raises `RunFailedError` or its subclass `RunCancelledError`. After `timeout` it raises
        `TimeoutError`, and the run goes on.
        """
        run = await self.wait(timeout)
        if run.status == "completed" and run.erased_at:
            raise NotFoundError(f"run {self.id!r} completed, but its result has been erased")
        if run.status == "completed":
            codec = self._workflow.output if isinstance(self._workflow, Workflow) else codec_for(Any)
            result: Out = under(LATEST_RULES, codec).load(run.result, run.result_hints, "result")
            return result
        if run.status == "cancelled" and run.error:
            raise RunCancelledError(run.id, run.error)
        if run.ended and run.error:
            raise RunFailedError(run.id, run.error) from StoredTraceback(run.error)
        why = f": {run.blocked.message}" if run.blocked else ""
        if run.no_worker:
            why += f"; no worker has loaded version {run.version[:10]} of {run.workflow}"
        raise TimeoutError(f"run {self.id!r} is still {run.status}{why}")

    async def wait(self, timeout: Duration | None = None) -> Run:
        """The run once it has ended, or as it is when `timeout` passes."""
        if self._completed:
            return self._completed
        left = math.inf if timeout is None else to_seconds(timeout, "timeout")
        deadline = seconds_on(self._backend) + left
        while True:
            run = checked_run(self.id, await self._backend.run(self.id, left))
            if run.ended or (left := deadline - seconds_on(self._backend)) <= 0:
                return run

    async def describe(self) -> Run:
        """The run as it is now."""
        return checked_run(self.id, await self._backend.run(self.id))

    async def state(self, type: Any = Any) -> Any:
        """What the workflow last published, as `type`; None if it has published nothing."""
        run, codec = await self.describe(), under(LATEST_RULES, codec_for(type))
        return None if run.state == NULL else codec.load(run.state, run.state_hints, "state")

    def events(self, generation: int | None = None) -> AsyncIterator[Event]:
        """The journal of one generation, by default the latest."""
        return PagedItems(partial(self._backend.events, self.id, generation))

    async def actions(self) -> list[Action]:
        """Who signalled, cancelled, paused or otherwise steered the run."""
        return await self._backend.actions(self.id)

    async def snapshot(self) -> Snapshot:
        """The run's position, the outputs of its steps, and its unread signals."""
        snapshot = await self._backend.snapshot(self.id)
        check_reply(self.id, snapshot.run_id)
        return snapshot

    async def export(self) -> Export:
        """The open run as a `.token`, for `outlast.resume` or `import_run`. The stored run goes on."""
        return await self._backend.export(self.id)

    async def signal(
        self,
        name: Channel[Any, Any] | str,
        payload: object = None,
        *,
        key: str | None = None,
        revision: int | None = None,
    ) -> bool:
        """Puts a signal in the run's inbox. False if one with this `key` was there first."""
        request = signal_request(name, payload, key, self._workflow)
        return was_new(self.id, await self._backend.signal(self.id, request, revision))

    async def request(
        self,
        channel: Channel[P, R] | str,
        payload: P | None = None,
        *,
        key: str | None = None,
        start: StartArgument | None = None,
        timeout: Duration | None = None,
    ) -> R:
        """Asks the run, and gives its reply. The same `key` again gives the same answer.

        Raises `RequestRefusedError` if the workflow refuses, and `RunEndedError` if the run ends without
        answering. After `timeout` it raises `TimeoutError`, and the run still has the request. If there is
        no such run, `start` starts it: a workflow or its name, a pair of that and an input, or a dict of
        `workflow`, `input` and the options of a start.
        """
        left = math.inf if timeout is None else to_seconds(timeout, "timeout")
        deadline, key = seconds_on(self._backend) + left, str(uuid.uuid4()) if key is None else key
        codec = under(LATEST_RULES, codec_for(reply_type_of(channel)))
        signal = signal_request(channel, payload, key, self._workflow)
        body = RunRequest(
            signal.payload, None if start is None else start_if_missing(start, self.id), signal.hints
        )
        answer = await self._backend.request(self.id, signal.name, body, key, left)
        while isinstance(answer, PendingRequest):
            if (left := deadline - seconds_on(self._backend)) <= 0:
                raise TimeoutError(
                    f"run {self.id!r} has the request {signal.name!r}, and has not answered it yet; "
                    f"ask again with key={key!r} to wait for that answer"
                )
            answer = await self._backend.answer(self.id, signal.name, answer.ticket, left)
        reply: R = codec.load(answer.result, answer.hints, f"reply to {signal.name}")
        return reply

    def unread_signals(self) -> AsyncIterator[KeptSignal]:
        """The signals that the run has not read, oldest first, each with its payload and the reason."""
        return PagedItems(partial(self._backend.unread_signals, self.id))

    async def cancel(self, reason: str = "", *, revision: int | None = None) -> Run:
        """Asks the workflow to stop. It sees `CancelledError`, and can clean up."""
        return checked_run(self.id, await self._backend.stop(self.id, "cancel", reason, revision))

    async def terminate(self, reason: str = "", *, revision: int | None = None) -> Run:
        """Ends the run at once. None of its code runs, compensations included."""
        return checked_run(self.id, await self._backend.stop(self.id, "terminate", reason, revision))

    async def retry(
        self,
        *,
        version: str | None = None,
        before: int | None = None,
        input: object = NO_INPUT,
        accept: Sequence[int | str] | int = (),
        dry_run: bool = False,
        revision: int | None = None,
    ) -> Run:
        """Has a failed or blocked run go on, or ends a backoff. The run's `plan` says what is kept.

        `version` is a hash or `"current"`. Step `before` and those after it run again. `input` replaces that
        of a run with no step done. Raises `RetryRefusedError` with the steps that stand in the way; `accept`
        names those among them that undid nothing.
        """
        accept = [accept] if isinstance(accept, int | str) else accept
        given = Payload(NO_NEW_INPUT) if input is NO_INPUT else client_input(self._workflow or "", input)
        request = RetryRequest(version, before, given.json, tuple(accept), dry_run, given.hints)
        return checked_run(self.id, await self._backend.retry(self.id, request, revision))

    async def erase(self, *, dry_run: bool = False, revision: int | None = None) -> Run:
        """Erases the data of this ended run and its descendants, for good. Their ids stay taken.

        A `dry_run` is refused as the erasure would be, and changes nothing.
        """
        self._completed = None
        return checked_run(self.id, await self._backend.erase(self.id, revision, dry_run))

    async def pause(self, checkpoint: Checkpoint | None = None, *, revision: int | None = None) -> Run:
        """Pauses the run until `resume`. A `checkpoint` replaces its checkpoint policy."""
        return checked_run(self.id, await self._backend.step(self.id, "pause", checkpoint, revision))

    async def resume(self, checkpoint: Checkpoint | None = None, *, revision: int | None = None) -> Run:
        """Lets a paused run go on. A `checkpoint` replaces its checkpoint policy."""
        return checked_run(self.id, await self._backend.step(self.id, "resume", checkpoint, revision))

    async def approve(self, review: int, reason: str = "", *, revision: int | None = None) -> Review:
        """Decides the run's pending review with that id."""
        return await self._decide(review, True, reason, revision)

    async def deny(self, review: int, reason: str = "", *, revision: int | None = None) -> Review:
        """Decides the run's pending review with that id."""
        return await self._decide(review, False, reason, revision)

    async def _decide(self, review: int, approved: bool, reason: str, revision: int | None) -> Review:
        decided = await self._backend.decide(self.id, review, approved, reason, revision)
        check_reply((self.id, review), (decided.run_id, decided.id))
        return decided

    def __repr__(self) -> str:
        return f"<run {self.id!r}>"
