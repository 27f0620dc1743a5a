"""Time, randomness and other values that must be the same on every replay."""

import asyncio
import inspect
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from typing import Any, TypeVar
from uuid import UUID

from msgspec.structs import replace

from outlast._engine.drift import digest
from outlast._engine.execution import Execution, current_execution
from outlast._engine.failures import failure_of
from outlast._model.duration import Duration, to_seconds
from outlast._model.errors import SideEffectError
from outlast._model.events import SideEffectRecorded, to_datetime
from outlast._values.codec import codec_for
from outlast._values.payloads import dump_checked, under
from outlast._values.signature import annotations_of

T = TypeVar("T")

_SCALARS = {kind.__name__: kind for kind in (bytes, date, datetime, Decimal, time, timedelta, UUID)}


def now(tz: tzinfo = UTC) -> datetime:
    """The time of the run's latest input. It does not advance between two awaits."""
    return to_datetime(current_execution("now()").now).astimezone(tz)


def today(tz: tzinfo = UTC) -> date:
    return now(tz).date()


async def sleep(duration: Duration | datetime) -> None:
    """Waits for that long, or until that moment, holding no worker. A time in the past is no wait."""
    current_execution("sleep()")
    if isinstance(duration, datetime):
        if duration.utcoffset() is None:
            raise ValueError(f"sleep until {duration} needs a time zone; derive it from outlast.now()")
        duration = duration - now()
    await asyncio.sleep(to_seconds(duration, "sleep", past_is_zero=True))


def uuid4() -> UUID:
    return UUID(bytes=current_execution("uuid4()").draw()[:16], version=4)


def random() -> float:
    """A number from 0 up to, but not including, 1. Use it to seed a `random.Random` for more."""
    return (int.from_bytes(current_execution("random()").draw()[:8]) >> 11) / 2**53


def side_effect(fn: Callable[[], T], type: Any = None) -> T:
    """Calls `fn` once and journals its result; a replay gets that result without calling it.

    For quick reads, such as of an environment variable: `fn` blocks the worker and is not retried. The
    result is stored by `type`, or else by the return annotation. Raises `SideEffectError` if `fn` raises.
    """
    execution = current_execution("side_effect()")
    if type is None and inspect.isfunction(fn):
        type = annotations_of(fn, fn.__name__).get("return")
    name = getattr(fn, "__name__", "side_effect")
    blank = SideEffectRecorded(
        execution.new_id(), name, "", source="" if execution.replaying else _source(fn)
    )
    record = execution.carried(blank)
    if record is blank and execution.rehearsing:
        execution.loop.halted = True  # A rehearsal must not call `fn`, and cannot go on without its value.
    if record is blank and not execution.replaying and not execution.loop.halted:
        record = _called(execution, blank, fn, type)
    record = execution.mark(record)
    if record.failure is not None:
        raise SideEffectError(record.name, record.failure)
    codec = under(execution.rules, codec_for(type or _SCALARS.get(record.scalar, Any)))
    value: T = codec.load(record.value, record.hints, record.name)
    return value


def _source(fn: object) -> str:
    if not inspect.isfunction(fn) or fn.__name__ != "<lambda>":
        return ""
    code = fn.__code__
    constants = [each for each in code.co_consts if isinstance(each, str | int | float | bytes)]
    return digest(ascii((code.co_names, code.co_freevars, constants)).encode())


def _called(
    execution: Execution, blank: SideEffectRecorded, fn: Callable[[], object], declared: Any
) -> SideEffectRecorded:
    execution.in_side_effect = True
    try:
        value = fn()
        if inspect.iscoroutine(value):
            value.close()
            raise TypeError("side_effect takes a plain function; make an async one an activity")
        scalar = type(value).__name__ if declared is None and type(value) in _SCALARS.values() else ""
        codec = under(execution.rules, codec_for(declared or _SCALARS.get(scalar, Any)))
        stored = dump_checked(codec, value, "result")
    except Exception as error:
        return replace(blank, failure=failure_of(error))
    finally:
        execution.in_side_effect = False
    return replace(blank, value=stored.json, scalar=scalar, hints=stored.hints)
