"""`@workflow`, `@activity` and `@pure`."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, Protocol, TypedDict, TypeVar, Unpack, overload

from outlast._codec import Codec, CodecError, codec_for, encode_untyped
from outlast._duration import Duration, to_seconds
from outlast._effects.activities import call_activity
from outlast._effects.children import call_child
from outlast._engine.events import NULL, Json
from outlast._engine.scheduler import running_execution
from outlast._names import checked_name
from outlast._retry import Retry
from outlast._signature import Signature

if TYPE_CHECKING:
    from outlast._schedule import Schedule

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


class CallOptions(TypedDict, total=False):
    """What both `@activity(...)` and `.options(...)` take."""

    retry: Retry
    timeout: Duration | None
    heartbeat_timeout: Duration | None
    deadline: Duration | None
    at_most_once: bool


@dataclasses.dataclass(frozen=True)
class Policy:
    """How an activity is executed. It is no part of the journal, so a deploy may change it."""

    retry: Retry = dataclasses.field(default_factory=Retry)
    timeout: float | None = None
    heartbeat_timeout: float | None = None
    deadline: float | None = None
    at_most_once: bool = False
    key: str | None = None

    @functools.cached_property
    def is_timed(self) -> bool:
        return any((self.timeout, self.heartbeat_timeout, self.deadline))

    def updated(self, options: CallOptions) -> "Policy":
        changes: dict[str, Any] = dict(options)
        if unknown := sorted(changes.keys() - CallOptions.__optional_keys__):
            raise TypeError(f"an activity has no option {unknown[0]!r}")
        if not isinstance(changes.get("retry", self.retry), Retry):
            raise TypeError(f"retry must be an outlast.Retry, not {changes['retry']!r}")
        for name in changes.keys() & {"timeout", "heartbeat_timeout", "deadline"}:
            changes[name] = _time_limit(changes[name], name)
        return dataclasses.replace(self, **changes)


class Activity(Generic[P, R]):
    """In a workflow, awaiting a call runs it durably. Elsewhere it is the plain function `fn`."""

    def __init__(
        self, fn: Callable[P, Any], name: str | None, max_concurrent: int | None, policy: Policy
    ) -> None:
        _check_activity(fn)
        functools.update_wrapper(self, fn, updated=())
        self.fn = fn
        self.name = checked_name(name or fn.__name__, "an activity's name")
        self.max_concurrent = _count(max_concurrent, "max_concurrent")
        self.policy = policy
        self.is_async = inspect.iscoroutinefunction(fn)

    @functools.cached_property
    def signature(self) -> Signature:
        # Lazy, because an annotation may name a class that is defined further down.
        return Signature(self.fn, self.name)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, R]:
        if (execution := running_execution()) is None:
            return self.fn(*args, **kwargs)  # type: ignore[no-any-return]
        return call_activity(execution, self, self.signature.encode(args, kwargs))

    def options(self, *, key: str | None = None, **options: Unpack[CallOptions]) -> "Activity[P, R]":
        """This activity with other options: `await charge.options(timeout="5s")(order.id, 100)`.

        Once a call with a `key` has completed, every later call of this activity with that key gets
        the same result without executing, in any run.
        """
        self.signature  # noqa: B018 - built here so that the copies share it
        changed = copy.copy(self)
        changed.policy = self.policy.updated(options)
        if key is not None:
            changed.policy = dataclasses.replace(changed.policy, key=checked_name(key, "an activity's key"))
        return changed

    def __repr__(self) -> str:
        return f"<activity {self.name}>"


class WorkflowOptions(TypedDict, total=False):
    name: str
    version: str | int
    signals: Mapping[str, Any]
    timeout: Duration
    max_concurrent_runs: int
    schedules: Sequence["Schedule"]
    snapshot_threshold: int


class Workflow(Generic[P, R]):
    """Start it with a client. In another workflow, awaiting a call runs it as a child."""

    def __init__(self, fn: Callable[P, Coroutine[Any, Any, R]], **options: Unpack[WorkflowOptions]) -> None:
        if unknown := sorted(options.keys() - WorkflowOptions.__optional_keys__):
            raise TypeError(f"a workflow has no option {unknown[0]!r}")
        if not inspect.iscoroutinefunction(fn):
            raise TypeError(f"@outlast.workflow takes an `async def`, and {fn!r} is not one")
        parameters = list(inspect.signature(fn).parameters.values())
        if len(parameters) > 1 or any(p.kind > p.POSITIONAL_OR_KEYWORD for p in parameters):
            raise TypeError(
                f"workflow {fn.__name__} may take one positional parameter, the run's input; "
                "put several values in a dataclass or a pydantic model"
            )
        functools.update_wrapper(self, fn, updated=())
        self.fn: Callable[P, Coroutine[Any, Any, R]] = fn
        self.name = checked_name(options.get("name") or fn.__name__, "a workflow's name")
        self.version = options.get("version")
        self.signals = dict(options.get("signals", {}))
        self.timeout = _time_limit(options.get("timeout"), "timeout")
        self.max_concurrent_runs = _count(options.get("max_concurrent_runs"), "max_concurrent_runs")
        self.schedules = tuple(options.get("schedules", ()))
        self.snapshot_threshold = _count(options.get("snapshot_threshold"), "snapshot_threshold", least=0)
        self.takes_input = bool(parameters)
        self.input_required = self.takes_input and parameters[0].default is inspect.Parameter.empty

    @functools.cached_property
    def _signature(self) -> Signature:
        return Signature(self.fn, self.name)

    @functools.cached_property
    def input(self) -> Codec[Any]:
        return next(iter(self._signature.parameters.values()), codec_for(None))

    @functools.cached_property
    def output(self) -> Codec[R]:
        return self._signature.result

    def encode_input(self, input: object) -> Json:
        """None stands for no input where the workflow needs none."""
        return NULL if input is None and not self.input_required else self.input.encode(input, "input")

    def checked_input(self, input: object) -> Json:
        """As the gateway takes it: any value whose JSON fits, such as a dict for a model."""
        stored = encode_untyped(input, "input")
        if input is not None or self.input_required:
            self.input.decode(stored, "input")
        return stored

    def freeze_input(self, stored: Json) -> Json:
        try:
            return self.input.freeze(stored)
        except CodecError:  # A faulty annotation fails the run when `arguments` meets it.
            return stored

    def arguments(self, stored: Json) -> tuple[Any, ...]:
        if not self.takes_input or (not self.input_required and stored == NULL):
            return ()
        return (self.input.decode(stored, "input"),)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, R]:
        if running_execution() is None:
            raise RuntimeError(
                f"workflow {self.name} was called outside a workflow; start it with outlast.Client, "
                "or run it here with outlast.execute or outlast.testing"
            )
        given = inspect.signature(self.fn).bind(*args, **kwargs).args
        return call_child(self, given[0] if given else None)

    def __repr__(self) -> str:
        return f"<workflow {self.name}>"


class _ActivityDecorator(Protocol):
    @overload
    def __call__(self, fn: Callable[P, Coroutine[Any, Any, R]], /) -> Activity[P, R]: ...
    @overload
    def __call__(self, fn: Callable[P, R], /) -> Activity[P, R]: ...


class _WorkflowDecorator(Protocol):
    def __call__(self, fn: Callable[P, Coroutine[Any, Any, R]], /) -> Workflow[P, R]: ...


@overload
def activity(fn: Callable[P, Coroutine[Any, Any, R]], /) -> Activity[P, R]: ...
@overload
def activity(fn: Callable[P, R], /) -> Activity[P, R]: ...
@overload
def activity(
    *, name: str | None = None, max_concurrent: int | None = None, **options: Unpack[CallOptions]
) -> _ActivityDecorator: ...
def activity(
    fn: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    max_concurrent: int | None = None,
    **options: Unpack[CallOptions],
) -> Any:
    """Marks a function that touches the world. It runs at least once, and its result is journaled.

    `timeout` bounds one attempt, `heartbeat_timeout` the silence between two `outlast.heartbeat()`
    calls, and `deadline` all attempts together. `at_most_once` fails the activity rather than start
    it a second time. `max_concurrent` bounds its attempts in each worker. A `def` runs in a thread.
    """
    policy = Policy().updated(options)
    define = functools.partial(Activity, name=name, max_concurrent=max_concurrent, policy=policy)
    return define if fn is None else define(fn)


@overload
def workflow(fn: Callable[P, Coroutine[Any, Any, R]], /) -> Workflow[P, R]: ...
@overload
def workflow(**options: Unpack[WorkflowOptions]) -> _WorkflowDecorator: ...
def workflow(fn: Callable[..., Any] | None = None, /, **options: Unpack[WorkflowOptions]) -> Any:
    """Marks an `async def` whose effects are journaled, so that it survives crashes and deploys.

    Changing `version` makes a new version of unchanged code. `signals` maps names to payload types
    for the gateway to check. `timeout` cancels and fails a run that takes longer. A snapshot is stored
    about every `snapshot_threshold` events; 0 means never, whatever the worker's setting.
    """
    return functools.partial(Workflow, **options) if fn is None else Workflow(fn, **options)


def pure(fn: F) -> F:
    """Vouches that a function outside the project is deterministic. It is then hashed and checked too."""
    fn.__outlast_pure__ = True  # type: ignore[attr-defined]
    return fn


def check_workflow(given: object) -> None:
    if not isinstance(given, Workflow):
        raise TypeError(f"{given!r} is not a workflow; mark an `async def` with @outlast.workflow")


def _check_activity(fn: Callable[..., Any]) -> None:
    is_function = callable(fn) and hasattr(fn, "__name__")
    if not is_function or inspect.isgeneratorfunction(fn) or inspect.isasyncgenfunction(fn):
        raise TypeError(f"@outlast.activity takes a function that returns its result, not {fn!r}")
    if inspect.isfunction(fn) and next(iter(inspect.signature(fn).parameters), None) == "self":
        raise TypeError(
            f"{fn.__qualname__} is a method, and `self` cannot be journaled; "
            f"wrap the method of one instance: outlast.activity(instance.{fn.__name__})"
        )


def _time_limit(duration: Duration | None, what: str) -> float | None:
    if duration is None:
        return None
    if (seconds := to_seconds(duration, what)) == 0:
        raise ValueError(f"{what} is zero; leave it out for no limit")
    return seconds


def _count(number: int | None, what: str, least: int = 1) -> int | None:
    if number is not None and (type(number) is not int or number < least):
        raise ValueError(f"{what} is {number!r}; give a whole number, {least} or more")
    return number
