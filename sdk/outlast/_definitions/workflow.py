"""A workflow: its function, its options, and how its input and result are stored."""

import contextvars
import decimal
import functools
import inspect
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import Any, Generic, ParamSpec, TypedDict, TypeVar, Unpack

from outlast._definitions.options import checked_count, checked_time_limit
from outlast._definitions.schedule import Schedule
from outlast._model.duration import Duration
from outlast._model.events import NULL, Json
from outlast._model.names import checked_name
from outlast._values.codec import Codec, CodecError, codec_for, encode_untyped
from outlast._values.signature import Signature

P = ParamSpec("P")
R = TypeVar("R")


class WorkflowOptions(TypedDict, total=False):
    name: str
    version: str | int
    signals: Mapping[str, Any]
    timeout: Duration
    max_concurrent_runs: int
    schedules: Sequence[Schedule]
    snapshot_threshold: int


class WorkflowDefinition(Generic[P, R]):
    """`outlast.Workflow` is this, made callable."""

    __outlast_hashed__: tuple[str, ...] = ("name", "signals", "version")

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
        functools.update_wrapper(self, fn, updated=())  # type: ignore[arg-type]  # The subclass is callable.
        self.fn: Callable[P, Coroutine[Any, Any, R]] = fn
        self.name = checked_name(options.get("name") or fn.__name__, "a workflow's name")
        self.version = options.get("version")
        self.signals = dict(options.get("signals", {}))
        self.timeout = checked_time_limit(options.get("timeout"), "timeout")
        self.max_concurrent_runs = checked_count(options.get("max_concurrent_runs"), "max_concurrent_runs")
        self.schedules = tuple(options.get("schedules", ()))
        self.snapshot_threshold = checked_count(
            options.get("snapshot_threshold"), "snapshot_threshold", least=0
        )
        self.takes_input = bool(parameters)
        self.input_required = self.takes_input and parameters[0].default is inspect.Parameter.empty
        self.adopt_context()

    def adopt_context(self) -> None:
        """Makes the context variables as they are now, and the `decimal` settings, those of every run."""
        self._decimal = decimal.getcontext()
        self._context = contextvars.copy_context()

    def new_context(self) -> contextvars.Context:
        context = self._context.copy()
        context.run(decimal.setcontext, self._decimal.copy())  # One run's settings must not reach another.
        for variable, value in self._context.items():
            if type(value) in (list, dict, set):
                context.run(variable.set, value.copy())
        return context

    @functools.cached_property
    def _signature(self) -> Signature:
        return Signature(self.fn, self.name)

    @functools.cached_property
    def input(self) -> Codec[Any]:
        return next(iter(self._signature.parameters.values()), codec_for(None))

    @functools.cached_property
    def output(self) -> Codec[R]:
        return self._signature.result

    # Released methods, which work as under rules 1. Runs get their input through `inputs.py`.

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

    def __repr__(self) -> str:
        return f"<workflow {self.name}>"
