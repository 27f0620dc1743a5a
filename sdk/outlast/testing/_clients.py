"""The real clients, with a simulation in the gateway's place.

A web framework calls them from wherever it likes: the test's event loop, a loop of its own, or a thread. Each
call is carried out on the loop that is advancing the simulation, or else the caller's, or else one kept here.
"""

import asyncio
import functools
import math
import threading
from collections.abc import Callable, Coroutine
from typing import Any, cast

from outlast._attempts import scope
from outlast._client.backend import Backend
from outlast._client.base import BaseClient
from outlast._client.client import Client
from outlast._client.handle import was_new
from outlast._client.starts import signal_request
from outlast._client.sync import SyncClient, _finish
from outlast._engine.execution import running_execution
from outlast._model.requests import PendingRequest
from outlast._workflow.decorators import Workflow
from outlast.testing._gateway import SimulatedGateway, not_simulated
from outlast.testing._virtual import VirtualPlatform

_POLL_SECONDS = 0.01
_FOR_EVER_SECONDS = 36_500 * 86_400
_WAITS: dict[str, Callable[[Any], bool]] = {
    "run": lambda run: run.ended,
    "answer": lambda answer: not isinstance(answer, PendingRequest),
}
"""The calls whose last argument is how long to wait, each with what ends the wait."""


class Clients:
    def __init__(self, platform: VirtualPlatform, stuck: Callable[[str, str], Exception]) -> None:
        """`stuck(id, how)` is the error for a wait that nothing could end."""
        self.platform = platform
        self._stuck = stuck
        self._gateway = SimulatedGateway(platform)
        self._own_loop: asyncio.AbstractEventLoop | None = None

    def client(self) -> Client:
        return _Client(self, blocking=False)

    def sync_client(self) -> SyncClient:
        return _SyncClient(self)

    def close(self) -> None:
        if (loop := self._own_loop) is not None:
            closing = (
                self.platform.aclose()
                if self.platform.loop is loop
                else self.platform.attempts.close_resources()
            )
            asyncio.run_coroutine_threadsafe(closing, loop).result()
            loop.call_soon_threadsafe(loop.stop)
            self._own_loop = None

    async def call(self, blocking: bool, name: str, *args: Any) -> Any:
        """With `blocking` it never suspends, as `SyncClient` requires."""
        if running_execution() is not None:
            raise RuntimeError("a client cannot be used in workflow code; use it in an activity")
        if not hasattr(self._gateway, name):
            raise not_simulated(f"{name}()")
        here, busy = asyncio._get_running_loop(), self.platform.loop if self.platform.settling else None
        if busy is not None and busy is here and blocking:
            return getattr(self._gateway, name)(*args)  # The loop cannot advance while this call blocks it.
        loop = busy or (None if blocking else here) or self._loop()
        if loop is here:
            return await self._answer(name, args)
        answer = asyncio.run_coroutine_threadsafe(self._answer(name, args), loop)
        return answer.result() if blocking else await asyncio.wrap_future(answer)

    async def _answer(self, name: str, args: tuple[Any, ...]) -> Any:
        platform, ask = self.platform, functools.partial(getattr(self._gateway, name), *args)
        answer, is_over = ask(), _WAITS.get(name)
        seconds = args[-1] if is_over and len(args) > 1 else 0
        if scope.current.get() is not None:  # An activity's call: the simulation is waiting for the activity.
            await asyncio.sleep(_POLL_SECONDS if seconds else 0)
            return answer
        await platform.settle()
        if name == "request":
            return self._gateway.answer(args[0], args[1], answer.ticket, 0)
        until = platform.now() + math.ceil(min(seconds, _FOR_EVER_SECONDS) * 1000)
        while is_over and not is_over(answer := ask()) and platform.now() < until:
            if not await platform.next_moment_by(until):
                if seconds == math.inf:
                    raise self._stuck(
                        args[0], "does not end" if name == "run" else f"does not answer {args[1]!r}"
                    )
                platform.move_to(until)
        return answer

    def _loop(self) -> asyncio.AbstractEventLoop:
        if self._own_loop is None:
            self._own_loop = loop = asyncio.new_event_loop()

            def run() -> None:
                with asyncio.Runner(loop_factory=lambda: loop) as runner:
                    runner.get_loop().run_forever()

            threading.Thread(target=run, name="outlast-simulation", daemon=True).start()
        return self._own_loop


class _Backend:
    def __init__(self, clients: Clients, blocking: bool) -> None:
        self._clients = clients
        self._blocking = blocking

    def __getattr__(self, name: str) -> Callable[..., Coroutine[Any, Any, Any]]:
        return functools.partial(self._clients.call, self._blocking, name)

    def monotonic(self) -> float:
        """A caller's timeouts pass in virtual time."""
        return self._clients.platform.now() / 1000

    async def close(self) -> None:
        """The simulation outlives its clients."""


def _starting(method: Callable[..., Any]) -> Any:
    """Registers the workflow. It also takes `DirectClient`'s `connection`, but joins no transaction."""

    async def start(
        self: "_Client", workflow: Any, *args: Any, connection: Any = None, **options: Any
    ) -> Any:
        if isinstance(workflow, Workflow):
            self._platform.workflows[workflow.name] = workflow
        return await method(self, workflow, *args, **options)

    return start


class _Client(Client):
    def __init__(self, clients: Clients, blocking: bool) -> None:
        BaseClient.__init__(self, cast(Backend, _Backend(clients, blocking)))
        self._platform = clients.platform

    start = _starting(BaseClient.start)
    run = _starting(BaseClient.run)
    start_many = _starting(BaseClient.start_many)
    signal_with_start = _starting(BaseClient.signal_with_start)

    async def signal(
        self, id: str, name: Any, payload: object = None, *, key: str | None = None, connection: object = None
    ) -> bool:
        """As `DirectClient.signal`."""
        return was_new(id, await self._backend.signal(id, signal_request(name, payload, key), None))


class _SyncClient(SyncClient):
    _inner: _Client

    def __init__(self, clients: Clients) -> None:
        self._inner = _Client(clients, blocking=True)

    def signal(self, *args: Any, **options: Any) -> bool:
        return _finish(self._inner.signal(*args, **options))
