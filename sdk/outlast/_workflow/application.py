"""`@resource` and `@around_attempt`: what an application sets up around its activities."""

import contextlib
import functools
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, overload

from outlast._attempts.resources import value_of
from outlast._definitions.options import checked_time_limit
from outlast._definitions.resource import ResourceDefinition, check_generator, hooks, register
from outlast._engine.execution import running_execution
from outlast._model.duration import Duration
from outlast._model.errors import DeterminismError
from outlast._workflow.attempt import ActivityInfo

T = TypeVar("T")
H = TypeVar("H", bound=Callable[[ActivityInfo], Iterator[None]])

_Opener: TypeAlias = Callable[[], Iterator[T]] | Callable[[], AsyncIterator[T]]


class Resource(ResourceDefinition, Generic[T]):
    """Something that a worker's activities share, such as a connection pool."""

    def get(self) -> T:
        """What the generator yielded. Call it in an activity, a hook or another resource."""
        _refuse_in_workflow(f"{self.name}.get() is called", "use the resource in an @outlast.activity")
        value: T = value_of(self)
        return value

    @contextlib.contextmanager
    def override(self, value: T) -> Iterator[T]:
        """Inside the block, `get()` gives `value` in every thread, and the resource is not opened."""
        self.overrides.append(value)
        try:
            yield value
        finally:
            del self.overrides[max(at for at, each in enumerate(self.overrides) if each is value)]


class _ResourceDecorator(Protocol):
    def __call__(self, fn: _Opener[T], /) -> Resource[T]: ...


@overload
def resource(fn: _Opener[T], /) -> Resource[T]: ...
@overload
def resource(*, timeout: Duration | None = 60) -> _ResourceDecorator: ...
def resource(fn: _Opener[Any] | None = None, /, *, timeout: Duration | None = 60) -> Any:
    """Marks a generator, or an async one, that yields what activities then get from `.get()`.

    A worker runs it up to the `yield` before it is ready, within `timeout`, and on from there as it stops.
    """
    _refuse_in_workflow("a resource is defined", "define it at the top of a module")
    define = functools.partial(Resource[Any], timeout=checked_time_limit(timeout, "timeout"))
    return define if fn is None else define(fn)


def around_attempt(fn: H) -> H:
    """Marks a generator that runs around every attempt in this process, in the attempt's own thread or task.

    The activity runs at its `yield`, where the activity's error is raised too. It can replace that error with
    another, but cannot swallow it. The hook that was defined first is the outermost.
    """
    _refuse_in_workflow("a hook is defined", "define it at the top of a module")
    if check_generator(fn, "around_attempt", arguments=1):
        raise TypeError(
            f"@outlast.around_attempt takes a plain `def`, since it also runs in the threads of `def` "
            f"activities, and {fn.__name__} is `async def`"
        )
    register(hooks, fn)
    return fn


def _refuse_in_workflow(what: str, cure: str) -> None:
    if running_execution() is not None:
        raise DeterminismError(f"{what} in workflow code, which a replay could not repeat; {cure}")
