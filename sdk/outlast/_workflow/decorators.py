"""`@workflow`, `@activity` and `@pure`."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Coroutine, Sequence
from typing import TYPE_CHECKING, Any, Generic, NoReturn, ParamSpec, Protocol, Self, TypeVar, Unpack, overload

from outlast._definitions.activity import ActivityDefinition, CallOptions, Policy
from outlast._definitions.inputs import NO_INPUT
from outlast._definitions.raises import Raises, checked_raises
from outlast._definitions.workflow import WorkflowDefinition, WorkflowOptions
from outlast._engine.execution import current_execution, running_execution
from outlast._model.names import checked_name
from outlast._model.quoting import quoted
from outlast._workflow.activities import call_activity, dump_arguments
from outlast._workflow.children import call_child, continue_as_new

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


class Activity(ActivityDefinition, Generic[P, R]):
    """In a workflow, awaiting a call runs it durably. Elsewhere it is the plain function `fn`."""

    def __init__(
        self,
        fn: Callable[P, Any],
        name: str | None,
        max_concurrent: int | None,
        policy: Policy,
        raises: Raises = (),
    ) -> None:
        super().__init__(fn, name, max_concurrent, policy, running_execution() is not None, raises)
        self.fn: Callable[P, Any] = fn

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, R]:
        if (execution := running_execution()) is None:
            return self.fn(*args, **kwargs)  # type: ignore[no-any-return]
        return call_activity(execution, self, dump_arguments(execution, self, args, kwargs), len(args))

    def options(self, *, key: str | None = None, **options: Unpack[CallOptions]) -> Self:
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


if TYPE_CHECKING:
    # At run time both are `Activity`. They type `fn`, which is how to call one outside a workflow.

    class AsyncActivity(Activity[P, R]):
        fn: Callable[P, Coroutine[Any, Any, R]]

    class BlockingActivity(Activity[P, R]):
        fn: Callable[P, R]

else:
    AsyncActivity = BlockingActivity = Activity


class Workflow(WorkflowDefinition[P, R]):
    """Start it with a client. In another workflow, awaiting a call runs it as a child."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, R]:
        if running_execution() is None:
            raise RuntimeError(
                f"workflow {self.name} was called outside a workflow; start it with outlast.Client, "
                "or run it here with outlast.execute or outlast.testing"
            )
        return call_child(self, self._input_in(args, kwargs))

    def continue_as_new(self, /, *args: P.args, **kwargs: P.kwargs) -> NoReturn:
        """As `outlast.continue_as_new`, for this workflow's own code. Type checkers check the input."""
        running = current_execution("continue_as_new()").workflow
        if running.name != self.name:
            raise TypeError(f"a run of {running.name} cannot continue as {self.name}; start that as a child")
        continue_as_new(self._input_in(args, kwargs))

    def _input_in(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        given = inspect.signature(self.fn).bind(*args, **kwargs).args
        return given[0] if given else NO_INPUT


class ActivityOptions(CallOptions, total=False):
    raises: Sequence[type[Exception]]


class _ActivityDecorator(Protocol):
    @overload
    def __call__(self, fn: Callable[P, Coroutine[Any, Any, R]], /) -> AsyncActivity[P, R]: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, fn: Callable[P, R], /) -> BlockingActivity[P, R]: ...


class _WorkflowDecorator(Protocol):
    def __call__(self, fn: Callable[P, Coroutine[Any, Any, R]], /) -> Workflow[P, R]: ...


@overload
def activity(fn: Callable[P, Coroutine[Any, Any, R]], /) -> AsyncActivity[P, R]: ...  # type: ignore[overload-overlap]
@overload
def activity(fn: Callable[P, R], /) -> BlockingActivity[P, R]: ...
@overload
def activity(
    *,
    name: str | None = None,
    max_concurrent: int | None = None,
    **options: Unpack[ActivityOptions],
) -> _ActivityDecorator: ...
def activity(
    fn: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    max_concurrent: int | None = None,
    **options: Unpack[ActivityOptions],
) -> Any:
    """Marks a function that touches the world. It runs at least once, and its result is journaled.

    `timeout` bounds one attempt, `heartbeat_timeout` the silence between two `outlast.heartbeat()`
    calls, and `deadline` all attempts together. `at_most_once` fails the activity rather than start
    it a second time. `max_concurrent` bounds its attempts in each worker. A `def` runs in a thread.
    The workflow can catch an error of a class in `raises` as that class, with its fields.
    """
    raises = checked_raises(options.pop("raises", ()))
    policy = Policy().updated(options)
    define = functools.partial(
        Activity, name=name, max_concurrent=max_concurrent, policy=policy, raises=raises
    )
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
        raise TypeError(f"{quoted(given)} is not a workflow; mark an `async def` with @outlast.workflow")
