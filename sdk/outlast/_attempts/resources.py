"""The resources that one worker, simulation or call of `execute` has open.

A worker opens all before it is ready. Otherwise, and for a module that is imported later, one is opened when
it is first needed. `get()` then blocks, except that on the event loop it cannot wait for an async resource.
There it raises `Restart`, and its caller runs again. `reach.py` makes that rare.
"""

import asyncio
import concurrent.futures
import contextvars
import logging
import threading
import types
from collections.abc import Iterable, Iterator
from typing import Any, Self

from outlast._attempts import scope
from outlast._attempts.reach import Reach
from outlast._attempts.resource_holder import CLOSING_SECONDS, Holder, Restart, holding, until
from outlast._definitions.resource import ResourceDefinition
from outlast._definitions.resource import resources as defined
from outlast._model.errors import ResourceError

logger = logging.getLogger("outlast.resource")

current: contextvars.ContextVar["OpenResources | None"] = contextvars.ContextVar("resources", default=None)


class OpenResources:
    """As a context manager, it serves the calling task and those that it starts."""

    of_process: "OpenResources | None" = None
    """A worker's, for the threads that know no attempt."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self._context = contextvars.copy_context()
        self._context.run(scope.current.set, None)
        self._context.run(current.set, self)
        self._lock = threading.Lock()  # Guards the two below.
        self._holders: dict[ResourceDefinition, Holder] = {}
        self._is_closed = False
        self._in_order: list[Holder] = []  # As they came to be open, so each follows those that it needs.
        self._reached: dict[object, list[ResourceDefinition]] = {}

    async def __aenter__(self) -> Self:
        self._token = current.set(self)
        return self

    async def __aexit__(self, *exception: object) -> None:
        current.reset(self._token)
        await self.close()

    @property
    def holds_any(self) -> bool:
        return bool(self._holders)

    async def open_all(self) -> None:
        """Raises `ResourceError` for the first that fails."""
        while waiting := [
            each for each in defined if not self._is_open(each)
        ]:  # Opening one may define more.
            logger.info("opening resource %s", waiting[0].name)
            await self._open_each(waiting[:1])
            self._holders[waiting[0]].value()

    async def prepare(self, functions: Iterable[Any], everything: bool) -> None:
        """Opens what an attempt's functions are likely to use. One that fails says so in `get()`."""
        if all(map(self._is_open, defined)):
            return
        with self._lock:  # Each attempt gives a resource that has failed another try.
            self._holders = {each: holder for each, holder in self._holders.items() if not holder.has_failed}
        await self._open_each(
            list(defined) if everything else [x for fn in functions for x in self._reach(fn)]
        )

    def get(self, resource: ResourceDefinition) -> Any:
        holder, asker = self._holder(resource), holding.get()
        if not holder.opened.done():
            self._wait_for(holder, asker if asker and not asker.opened.done() else None)
        if asker is not None and asker is not holder and not asker.opened.done():
            holder.dependents[asker] = None
        return holder.value()

    async def close(self) -> None:
        """In the reverse order of opening. One that fails or hangs is logged, and does not stop the rest."""
        for holder in self._closing():
            await holder.close()

    def close_from_outside(self) -> None:
        """For a caller that cannot await. Async resources close when their event loop next runs."""
        holders = self._closing()
        if any(each.resource.is_async and not each.closed.done() for each in holders):
            if not self.loop.is_closed():
                self._context.copy().run(asyncio.run_coroutine_threadsafe, self.close(), self.loop)
            return
        for holder in holders:
            holder.stop()
            if not holder.has_failed and concurrent.futures.wait([holder.closed], CLOSING_SECONDS).not_done:
                holder.give_up_closing()

    def _closing(self) -> list[Holder]:
        with self._lock:
            self._is_closed = True
            return list(reversed(dict.fromkeys([*self._in_order, *self._holders.values()])))

    def _is_open(self, resource: ResourceDefinition) -> bool:
        holder = self._holders.get(resource)
        is_held = (
            holder is not None and holder.opened.done() and not (holder.has_failed or holder.closed.done())
        )
        return is_held or bool(resource.overrides)

    def _reach(self, fn: Any) -> list[ResourceDefinition]:
        # A closure is not kept, since workflow code may make a new one in every run.
        if type(fn) is not types.FunctionType or "<locals>" in fn.__qualname__:
            return Reach([fn]).resources
        if (key := (fn, len(defined))) not in self._reached:
            self._reached[key] = Reach([fn]).resources
        return self._reached[key]

    async def _open_each(
        self, resources: Iterable[ResourceDefinition], above: tuple[object, ...] = ()
    ) -> None:
        """Opens first what each of them names. In a circle of names, `get()` finds out if one is real."""
        for resource in resources:
            if resource not in above and not self._is_open(resource):
                if resource not in self._holders:
                    await self._open_each(self._reach(resource.fn), (*above, resource))
                await until(self._holder(resource).opened)

    def _holder(self, resource: ResourceDefinition) -> Holder:
        """Begins to open the resource, unless that has been done. One that has ended is opened again."""
        with self._lock:
            holder = self._holders.get(resource)
            if holder is not None and (holder.has_failed or not holder.closed.done()):
                return holder
            if self._is_closed:
                raise ResourceError(f"resource {resource.name} is closed, since its worker or test has ended")
            holder = self._holders[resource] = new = Holder(resource, self.loop)
        new.opened.add_done_callback(lambda _: None if new.has_failed else self._in_order.append(new))
        new.start(self._context.copy())
        return new

    def _wait_for(self, holder: Holder, asker: Holder | None) -> None:
        on_loop = asyncio._get_running_loop() is self.loop
        if asker is not None:
            asker.waits_for = holder
        try:
            while not holder.opened.done():
                chain = list(_chain(holder))
                if asker in chain:
                    names = " needs ".join(each.resource.name for each in (*chain, holder))
                    raise ResourceError(f"resources need each other in a circle: {names}")
                if on_loop and any(each.resource.is_async for each in chain):
                    raise _cannot_wait(holder, asker)
                concurrent.futures.wait([holder.opened], 0.01)
        finally:
            if asker is not None and not asker.wanted:
                asker.waits_for = None


def value_of(resource: ResourceDefinition) -> Any:
    if resource.overrides:
        return resource.overrides[-1]
    if (resources := current.get() or OpenResources.of_process) is None:
        raise ResourceError(
            f"resource {resource.name} is not open here, since no worker, simulation or outlast.execute runs "
            f"this code; give it a value by `with {resource.name}.override(value):`"
        )
    return resources.get(resource)


def _chain(holder: Holder | None) -> Iterator[Holder]:
    """The holder, the one that it waits for, and so on."""
    seen = set()
    while holder is not None and holder not in seen and not holder.opened.done():
        seen.add(holder)
        yield holder
        holder = holder.waits_for


def _cannot_wait(holder: Holder, asker: Holder | None) -> BaseException:
    name, attempt = holder.resource.name, scope.current.get()
    if asker is not None:
        asker.wanted.append(holder)
    elif attempt is not None and attempt.may_restart and holder.resource not in attempt.waited_for:
        logger.warning("the attempt begins again once resource %s is open; import its module sooner", name)
        attempt.waited_for += (holder.resource,)
        attempt.wanted += (holder.opened,)
    else:
        return ResourceError(
            f"resource {name} is still opening, and get() cannot wait on the event loop; "
            "import its module at the top of the activity's own"
        )
    return Restart(name)
