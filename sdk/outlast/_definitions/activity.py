"""An activity: its function, its name and the policy that it is executed under."""

import dataclasses
import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, Self, TypedDict
from weakref import WeakSet

from outlast._definitions.options import checked_count, checked_time_limit
from outlast._definitions.places import importing_module, portable, variable_of
from outlast._definitions.raises import Raises
from outlast._definitions.retry_policy import Retry
from outlast._model.duration import Duration
from outlast._model.names import checked_name
from outlast._model.quoting import quoted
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
            where = "; give it to @outlast.activity" if unknown[0] == "raises" else ""
            raise TypeError(f"an activity has no option {unknown[0]!r}{where}")
        if not isinstance(changes.get("retry", self.retry), Retry):
            raise TypeError(f"retry must be an outlast.Retry, not {quoted(changes['retry'])}")
        for name in changes.keys() & {"timeout", "heartbeat_timeout", "deadline"}:
            changes[name] = checked_time_limit(changes[name], name)
        return dataclasses.replace(self, **changes)


class ActivityDefinition:
    """`outlast.Activity` is this, made callable."""

    __outlast_hashed__: tuple[str, ...] = ("name", "raises")

    def __init__(
        self,
        fn: Callable[..., Any],
        name: str | None,
        max_concurrent: int | None,
        policy: Policy,
        in_workflow: bool,
        raises: Raises = (),
    ) -> None:
        _check_activity(fn)
        functools.update_wrapper(self, fn, updated=())  # type: ignore[arg-type]  # The subclass is callable.
        self.fn = fn
        self.name = checked_name(name or fn.__name__, "an activity's name")
        self.max_concurrent = checked_count(max_concurrent, "max_concurrent")
        self.policy = policy
        self.raises = raises
        self.is_async = inspect.iscoroutinefunction(fn)
        # Workflow code makes its activities anew in every run and every replay.
        self.identity: Hashable = (
            (getattr(fn, "__code__", fn), self.name, max_concurrent) if in_workflow else object()
        )
        """The same in the copies that `.options()` makes, and in no other activity."""
        self._original: ActivityDefinition | None = None
        self._module = None if in_workflow else importing_module()
        if not in_workflow:
            _by_name[self.name].add(self)

    @functools.cached_property
    def signature(self) -> Signature:
        # Lazy, because an annotation may name a class that is defined further down.
        return Signature(self.fn, self.name)

    @functools.cached_property
    def place(self) -> str:
        """The variable that holds it, or else its function's full name."""
        if self._original is not None:
            return self._original.place
        function = getattr(self.fn, "__qualname__", self.name)
        return variable_of(self, self._module) or f"{portable(str(self.__module__))}.{function}"

    def namesakes(self) -> list["ActivityDefinition"]:
        """The activities of this process that have the same name and another function."""
        return [other for other in _by_name[self.name] if other.fn != self.fn]

    def __copy__(self) -> Self:
        copied = object.__new__(type(self))
        vars(copied).update(vars(self), _original=self._original or self)
        return copied

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> str:
        """Pickled by name, as a function is, so that a process pool can take it."""
        return str(vars(self).get("__qualname__", self.name))

    def __repr__(self) -> str:
        return f"<activity {self.name}>"


_by_name: defaultdict[str, WeakSet[ActivityDefinition]] = defaultdict(WeakSet)


def _check_activity(fn: Callable[..., Any]) -> None:
    is_function = callable(fn) and hasattr(fn, "__name__")
    if not is_function or inspect.isgeneratorfunction(fn) or inspect.isasyncgenfunction(fn):
        raise TypeError(f"@outlast.activity takes a function that returns its result, not {fn!r}")
    if inspect.isfunction(fn) and next(iter(inspect.signature(fn).parameters), None) == "self":
        raise TypeError(
            f"{fn.__qualname__} is a method, and `self` cannot be journaled; "
            f"wrap the method of one instance: outlast.activity(instance.{fn.__name__})"
        )
