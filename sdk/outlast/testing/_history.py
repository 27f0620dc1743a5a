"""History files: one generation's journal as JSON, an event to a line."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.drift import SortedJournal
from outlast._engine.execution import Execution
from outlast._model.errors import OutlastError, ReplayDriftError
from outlast._model.events import Event, RunStarted
from outlast._values.json_syntax import syntax_fault
from outlast.testing._key_order import KeyOrder, in_key_order, key_order

_FORMAT = 1


class HistoryError(OutlastError, ValueError):
    """A history file cannot be read."""


class _DriftAssertionError(ReplayDriftError, AssertionError):
    pass


class _File(msgspec.Struct):
    outlast_history: int
    events: msgspec.Raw = msgspec.Raw(b"[]")


class _Annotation(msgspec.Struct, omit_defaults=True):
    """What a file holds beside an event's own fields."""

    key_order: KeyOrder = {}


def _line(event: Event) -> bytes:
    fields = msgspec.json.decode(msgspec.json.encode(event), type=dict[str, msgspec.Raw])
    annotation = msgspec.to_builtins(_Annotation(key_order(event)))
    return msgspec.json.format(msgspec.json.encode(fields | annotation), indent=0)


def _events(listed: msgspec.Raw) -> list[Event]:
    events = msgspec.json.decode(listed, type=list[Event])
    orders = [one.key_order for one in msgspec.json.decode(listed, type=list[_Annotation])]
    if any(orders):
        return list(map(in_key_order, events, orders))
    # Release 0.1.0 recorded no order. It wrote `type` first, which shows whether keys have moved since.
    return events if not events or bytes(listed).startswith(b'[{"type"') else SortedJournal(events)


def dump_history(history: Sequence[Event], path: str | os.PathLike[str]) -> None:
    """Writes a history, such as a `SimulatedRun`'s, to keep beside the tests."""
    lines = b",\n".join(map(_line, history))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(b'{"outlast_history": %d, "events": [\n%s\n]}\n' % (_FORMAT, lines))


def load_history(path: str | os.PathLike[str]) -> list[Event]:
    """Raises `HistoryError`. The file's encoding, line ends, indentation and order of keys do not matter."""
    try:
        stored = Path(path).read_bytes()
        text = stored.decode(json.detect_encoding(stored)).encode()
        file = msgspec.json.decode(msgspec.json.format(text, indent=-1), type=_File)
        known = file.outlast_history == _FORMAT
        events = _events(file.events) if known else []
    except OSError as error:
        raise HistoryError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise HistoryError(f"{path} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    except msgspec.DecodeError as error:
        raise HistoryError(f"{path} is not a whole history file: {syntax_fault(error, text)}") from None
    except RecursionError:
        raise HistoryError(f"{path} is not a whole history file: it is nested too deep") from None
    if not known:
        raise HistoryError(
            f"{path} has history format {file.outlast_history}, and this release of Outlast reads {_FORMAT}"
        )
    if not events or not isinstance(events[0], RunStarted):
        raise HistoryError(f"{path} does not begin with a run_started event")
    return events


def assert_replays(
    workflow: WorkflowDefinition[..., Any], history: Sequence[Event] | str | os.PathLike[str]
) -> None:
    """Fails, saying what was expected and what was asked, unless this code could have written the history.

    No activity runs. The error is both an `AssertionError` and a `ReplayDriftError`.
    """
    __tracebackhide__ = True
    events = load_history(history) if isinstance(history, str | os.PathLike) else history
    try:
        with Execution(workflow) as execution:
            execution.replay(events)
    except ReplayDriftError as drift:
        raise _DriftAssertionError(*drift.args) from None
