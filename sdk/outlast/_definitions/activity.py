"""An activity: its function, its name and the policy that it is executed under."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypedDict

from outlast._definitions.options import checked_count, checked_time_limit
from outlast._definitions.retry_policy import Retry
from outlast._model.duration import Duration
from outlast._model.names import checked_name
from outlast._values.signature import Signature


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
            changes[name] = checked_time_limit(changes[name], name)
        return dataclasses.replace(self, **changes)


class ActivityDefinition:
    """`outlast.Activity` is this, made callable."""

    def __init__(
        self, fn: Callable[..., Any], name: str | None, max_concurrent: int | None, policy: Policy
    ) -> None:
        _check_activity(fn)
        functools.update_wrapper(self, fn, updated=())  # type: ignore[arg-type]  # The subclass is callable.
        self.fn = fn
        self.name = checked_name(name or fn.__name__, "an activity's name")
        self.max_concurrent = checked_count(max_concurrent, "max_concurrent")
        self.policy = policy
        self.is_async = inspect.iscoroutinefunction(fn)

    @functools.cached_property
    def signature(self) -> Signature:
        # Lazy, because an annotation may name a class that is defined further down.
        return Signature(self.fn, self.name)

    def __repr__(self) -> str:
        return f"<activity {self.name}>"


def _check_activity(fn: Callable[..., Any]) -> None:
    is_function = callable(fn) and hasattr(fn, "__name__")
    if not is_function or inspect.isgeneratorfunction(fn) or inspect.isasyncgenfunction(fn):
        raise TypeError(f"@outlast.activity takes a function that returns its result, not {fn!r}")
    if inspect.isfunction(fn) and next(iter(inspect.signature(fn).parameters), None) == "self":
        raise TypeError(
            f"{fn.__qualname__} is a method, and `self` cannot be journaled; "
            f"wrap the method of one instance: outlast.activity(instance.{fn.__name__})"
        )
