"""The calls that every client has."""

import math
from collections.abc import AsyncIterator, Iterable
from functools import partial
from itertools import repeat
from typing import Any, Self, Unpack, overload

from outlast._client.backend import Backend, ReviewFilter
from outlast._client.errors import BatchRefusedError
from outlast._client.handle import RunHandle
from outlast._client.paging import PagedItems
from outlast._client.starts import In, Out, Startable, StartOptions, signal_request, start_request
from outlast._definitions.call_shapes import WithInput, WithoutInput
from outlast._definitions.channel import Channel
from outlast._definitions.inputs import NO_INPUT
from outlast._model.records import Review, Run, WorkflowView
from outlast._model.refusals import RefusedError
from outlast._model.requests import Import
from outlast._model.run_filter import FailureFilter, RunFilter
from outlast._model.summaries import FailureGroup
from outlast._workflow.decorators import Workflow


class BaseClient:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    @overload
    async def start(
        self,
        workflow: WithInput[In, Out] | str,
        input: In,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> RunHandle[Out]: ...
    @overload
    async def start(
        self,
        workflow: WithoutInput[Out] | str,
        input: None = ...,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> RunHandle[Out]: ...
    async def start(
        self,
        workflow: Any,
        input: object = NO_INPUT,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> RunHandle[Any]:
        """Starts a run. The same `id` and input again give that run; another input is a `ConflictError`."""
        outcome = await self._backend.start(start_request(workflow, input, id, options))
        return RunHandle(self._backend, workflow, *outcome)

    @overload
    async def run(
        self,
        workflow: WithInput[In, Out] | str,
        input: In,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> Out: ...
    @overload
    async def run(
        self,
        workflow: WithoutInput[Out] | str,
        input: None = ...,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> Out: ...
    async def run(
        self,
        workflow: Any,
        input: object = NO_INPUT,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> Any:
        """Starts a run and waits for its result: `start`, then `result`, with one call less."""
        outcome = await self._backend.start(start_request(workflow, input, id, options), math.inf)
        return await RunHandle(self._backend, workflow, *outcome).result()

    async def start_many(
        self,
        workflow: Startable[In, Out],
        inputs: Iterable[In],
        ids: Iterable[str] | None = None,
        **options: Unpack[StartOptions],
    ) -> list[RunHandle[Out]]:
        """Starts a run for each input. Raises `BatchRefusedError`, after trying all, if any is refused."""
        inputs = list(inputs)
        chosen = list(repeat(None, len(inputs)) if ids is None else ids)
        if len(chosen) != len(inputs):
            raise ValueError(f"{len(inputs)} inputs need as many ids, not {len(chosen)}")
        requests = [start_request(workflow, *pair, options) for pair in zip(inputs, chosen, strict=True)]
        outcomes = [
            outcome if isinstance(outcome, RefusedError) else RunHandle(self._backend, workflow, *outcome)
            for outcome in await self._backend.start_many(requests)
        ]
        handles = [outcome for outcome in outcomes if isinstance(outcome, RunHandle)]
        if len(handles) < len(outcomes):
            raise BatchRefusedError(outcomes)
        return handles

    async def signal_with_start(
        self,
        workflow: Startable[In, Out],
        input: In | None = NO_INPUT,
        *,
        id: str,
        signal: Channel[Any, Any] | str,
        payload: object = None,
        key: str | None = None,
        **options: Unpack[StartOptions],
    ) -> RunHandle[Out]:
        """Signals the run `id`, starting it in the same transaction if it does not exist."""
        request = start_request(workflow, input, id, options, signal_request(signal, payload, key, workflow))
        return RunHandle(self._backend, workflow, *await self._backend.start(request))

    async def import_run(
        self,
        token: str,
        workflow: Workflow[..., Out] | None = None,
        *,
        deployed_as: str | None = None,
        allow_other_hash: bool = False,
    ) -> RunHandle[Out]:
        """Makes a run of a signed snapshot token. The same token again gives that run.

        `workflow` types its result. `deployed_as` is the workflow's name here, if the snapshot has another.
        `allow_other_hash` puts the run on the current version, whatever that is.
        """
        outcome = await self._backend.import_run(Import(token, deployed_as, allow_other_hash))
        return RunHandle(self._backend, workflow, *outcome)

    def handle(self, id: str, workflow: Workflow[..., Out] | None = None) -> RunHandle[Out]:
        """A handle on an existing run. `workflow` types its result. Nothing is looked up yet."""
        return RunHandle(self._backend, workflow, id)

    def runs(self, *, limit: int | None = None, **where: Unpack[RunFilter]) -> AsyncIterator[Run]:
        """The runs that match every filter, newest first. A list as a filter means any of its values."""
        return PagedItems(partial(self._backend.runs, where), limit)

    def failures(
        self, *, limit: int | None = None, **where: Unpack[FailureFilter]
    ) -> AsyncIterator[FailureGroup]:
        """Failed runs by workflow and cause, the largest group first."""
        return PagedItems(partial(self._backend.failures, where), limit)

    def reviews(self, *, limit: int | None = None, **where: Unpack[ReviewFilter]) -> AsyncIterator[Review]:
        """The reviews that match every filter; without a `status`, the pending ones."""
        return PagedItems(partial(self._backend.reviews, where), limit)

    async def workflows(self) -> list[WorkflowView]:
        """Every deployed workflow, with its versions."""
        return await self._backend.workflows()

    async def workflow(self, name: str) -> WorkflowView:
        return await self._backend.workflow(name)

    async def close(self) -> None:
        await self._backend.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
