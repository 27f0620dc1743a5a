"""The blocking client of the gateway.

It runs the asyncio client's own coroutines over a transport that blocks instead of suspending, so each
finishes without yielding. That needs no event loop and no thread, and works inside a running event loop.
"""

import functools
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, Unpack, overload

from outlast._client.base import BaseClient
from outlast._client.errors import BatchRefusedError
from outlast._client.handle import RunHandle
from outlast._client.settings import url_and_token
from outlast._client.starts import In, Out, Startable, StartOptions
from outlast._definitions.call_shapes import WithInput, WithoutInput
from outlast._definitions.channel import Channel, P, R
from outlast._definitions.inputs import NO_INPUT
from outlast._definitions.start_argument import StartArgument
from outlast._model.duration import Duration
from outlast._workflow.decorators import Workflow

Params = ParamSpec("Params")
T = TypeVar("T")


def _finish(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]
    coroutine.close()
    raise RuntimeError("a blocking client's call tried to suspend")


def _blocking(
    method: Callable[Concatenate[Any, Params], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, Params], T]:
    def call(self: Any, /, *args: Params.args, **kwargs: Params.kwargs) -> T:
        return _finish(method(self._inner, *args, **kwargs))

    functools.update_wrapper(call, method)
    return call


def _iterating(
    method: Callable[Concatenate[Any, Params], AsyncIterator[T]],
) -> Callable[Concatenate[Any, Params], Iterator[T]]:
    async def step(items: AsyncIterator[T]) -> T | None:
        return await anext(items, None)

    def call(self: Any, /, *args: Params.args, **kwargs: Params.kwargs) -> Iterator[T]:
        items = method(self._inner, *args, **kwargs)
        while (item := _finish(step(items))) is not None:
            yield item

    functools.update_wrapper(call, method)
    return call


class SyncRunHandle(Generic[Out]):
    """A `RunHandle` whose calls block."""

    def __init__(self, inner: RunHandle[Out]) -> None:
        self._inner = inner
        self.id = inner.id
        self.created = inner.created

    def result(self, timeout: Duration | None = None) -> Out:
        """As `RunHandle.result`."""
        return _finish(self._inner.result(timeout))

    def request(
        self,
        channel: Channel[P, R] | str,
        payload: P | None = None,
        *,
        key: str | None = None,
        start: StartArgument | None = None,
        timeout: Duration | None = None,
    ) -> R:
        """As `RunHandle.request`."""
        return _finish(self._inner.request(channel, payload, key=key, start=start, timeout=timeout))

    wait = _blocking(RunHandle.wait)
    describe = _blocking(RunHandle.describe)
    state = _blocking(RunHandle.state)
    events = _iterating(RunHandle.events)
    actions = _blocking(RunHandle.actions)
    snapshot = _blocking(RunHandle.snapshot)
    export = _blocking(RunHandle.export)
    signal = _blocking(RunHandle.signal)
    unread_signals = _iterating(RunHandle.unread_signals)
    cancel = _blocking(RunHandle.cancel)
    terminate = _blocking(RunHandle.terminate)
    retry = _blocking(RunHandle.retry)
    erase = _blocking(RunHandle.erase)
    pause = _blocking(RunHandle.pause)
    resume = _blocking(RunHandle.resume)
    approve = _blocking(RunHandle.approve)
    deny = _blocking(RunHandle.deny)

    def __repr__(self) -> str:
        return repr(self._inner)


class SyncClient:
    """A `Client` whose calls block. Threads may share one. Use it as `with`, or `close()` it."""

    def __init__(self, url: str | None = None, token: str | None = None, *, retry_for: Duration = 15) -> None:
        # Imported here so that workflow code, which needs no client, does not load httpx.
        from outlast._client.http import HttpBackend
        from outlast._client.transport import BlockingTransport

        self._inner = BaseClient(HttpBackend(BlockingTransport(*url_and_token(url, token), retry_for)))

    @overload
    def start(
        self,
        workflow: WithInput[In, Out] | str,
        input: In,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> SyncRunHandle[Out]: ...
    @overload
    def start(
        self,
        workflow: WithoutInput[Out] | str,
        input: None = ...,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> SyncRunHandle[Out]: ...
    def start(
        self,
        workflow: Any,
        input: object = NO_INPUT,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> SyncRunHandle[Any]:
        """As `Client.start`."""
        return SyncRunHandle(_finish(self._inner.start(workflow, input, id, **options)))

    @overload
    def run(
        self,
        workflow: WithInput[In, Out] | str,
        input: In,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> Out: ...
    @overload
    def run(
        self,
        workflow: WithoutInput[Out] | str,
        input: None = ...,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> Out: ...
    def run(
        self,
        workflow: Any,
        input: object = NO_INPUT,
        id: str | None = None,
        **options: Unpack[StartOptions],
    ) -> Any:
        """As `Client.run`."""
        return _finish(self._inner.run(workflow, input, id, **options))

    def start_many(
        self,
        workflow: Startable[In, Out],
        inputs: Iterable[In],
        ids: Iterable[str] | None = None,
        **options: Unpack[StartOptions],
    ) -> list[SyncRunHandle[Out]]:
        """As `Client.start_many`."""
        try:
            handles = _finish(self._inner.start_many(workflow, inputs, ids, **options))
        except BatchRefusedError as error:
            outcomes = [SyncRunHandle(one) if isinstance(one, RunHandle) else one for one in error.outcomes]
            raise BatchRefusedError(outcomes) from None
        return list(map(SyncRunHandle, handles))

    def signal_with_start(
        self,
        workflow: Startable[In, Out],
        input: In | None = NO_INPUT,
        *,
        id: str,
        signal: Channel[Any, Any] | str,
        payload: object = None,
        key: str | None = None,
        **options: Unpack[StartOptions],
    ) -> SyncRunHandle[Out]:
        """As `Client.signal_with_start`."""
        starting = self._inner.signal_with_start(
            workflow, input, id=id, signal=signal, payload=payload, key=key, **options
        )
        return SyncRunHandle(_finish(starting))

    def import_run(
        self,
        token: str,
        workflow: Workflow[..., Out] | None = None,
        *,
        deployed_as: str | None = None,
        allow_other_hash: bool = False,
    ) -> SyncRunHandle[Out]:
        """As `Client.import_run`."""
        importing = self._inner.import_run(
            token, workflow, deployed_as=deployed_as, allow_other_hash=allow_other_hash
        )
        return SyncRunHandle(_finish(importing))

    def handle(self, id: str, workflow: Workflow[..., Out] | None = None) -> SyncRunHandle[Out]:
        """As `Client.handle`."""
        return SyncRunHandle(self._inner.handle(id, workflow))

    runs = _iterating(BaseClient.runs)
    failures = _iterating(BaseClient.failures)
    reviews = _iterating(BaseClient.reviews)
    workflows = _blocking(BaseClient.workflows)
    workflow = _blocking(BaseClient.workflow)
    close = _blocking(BaseClient.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
