"""The many shapes of exception classes, from an attempt to a workflow."""

import enum
import errno
import sys
import threading
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import msgspec
import pydantic
import pytest

import outlast
from outlast._model import events as e
from outlast.testing import Simulation, assert_replays

if TYPE_CHECKING:
    from nowhere import Unknown


class Line(pydantic.BaseModel):
    item: str
    due: date


class Reason(enum.Enum):
    GONE = 1


async def caught(error, *raises):
    """What a workflow catches when its activity raises `error`."""
    seen = []

    @outlast.activity(raises=raises or [type(error)], retry=outlast.Retry(max_attempts=1))
    async def act() -> None:
        raise error

    @outlast.workflow
    async def flow() -> None:
        try:
            await act()
        except outlast.ActivityError as arrived:
            seen.append(arrived)

    with Simulation() as simulation:
        await simulation.run(flow)
    return seen[-1]  # That of the replay.


LINE = Line(item="tea", due=date(2030, 1, 2))


@dataclass
class WithFields(Exception):
    lines: list[Line]
    reason: Reason


@pydantic.dataclasses.dataclass
class Validated(Exception):
    line: Line


class WithInit(Exception):
    def __init__(self, line: "Line", other: "Unknown" = None):
        super().__init__(f"no {line.item}")
        self._line, self.pair, self.message = line, (1, b"x"), "its own"


class WithSlots(Exception):
    __slots__ = ("count",)

    def __new__(cls, count):
        return super().__new__(cls)

    def __init__(self, count):
        self.count = count


class Registered(Exception):
    def __init_subclass__(cls, *, code):
        raise AssertionError("no subclass may register")

    def __len__(self):
        return 0


@pytest.mark.parametrize(
    ("error", "names"),
    [
        (WithFields([LINE], Reason.GONE), "lines reason"),
        (Validated(line=LINE), "line"),
        (WithInit(LINE), "_line pair message"),
        (WithSlots(3), "count"),
        (Registered("a", 1), ""),
        (KeyError("card"), ""),
        (FileNotFoundError(errno.ENOENT, "no such file", "a.txt"), "errno strerror filename"),
        (UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad"), "object start reason"),
    ],
    ids=lambda value: type(value).__name__,
)
async def test_an_error_arrives_with_its_class_fields_and_text(error, names):
    arrived = await caught(error)
    assert isinstance(arrived, type(error)) and arrived is not error
    for name in ("args", *names.split()):
        assert getattr(arrived, name) == getattr(error, name)
    assert (str(arrived), vars(arrived)) == (str(error), vars(error))
    assert type(arrived).__name__ == arrived.type == arrived.failure.type == type(error).__name__


class Holding(Exception):
    lock = None


async def test_a_field_that_cannot_be_stored_says_why_and_the_rest_arrive():
    error = Holding(threading.Lock())
    vars(error).update(lock=threading.Lock(), line=LINE, body="x" * 70_000, code=7)
    arrived = await caught(error)
    assert (arrived.code, arrived.args) == (7, (str(error),))
    for name, why in {"lock": "held a lock", "line": "held a Line; annotate", "body": "64 KiB"}.items():
        with pytest.raises(AttributeError, match=f"Holding.{name} stayed in the activity: .*{why}"):
            getattr(arrived, name)
    assert len(arrived.failure.notes) == 3


class PaymentError(Exception):
    status = 500


class CardError(PaymentError):
    status = 402


async def test_a_subclass_arrives_as_itself_and_an_undeclared_error_as_before():
    assert isinstance(await caught(CardError(), PaymentError), CardError)
    assert type(await caught(PaymentError(), CardError)) is outlast.ActivityError
    group = ExceptionGroup("both", [OSError(), CardError("no")])
    assert isinstance(await caught(group, PaymentError), CardError)
    with pytest.raises(pydantic.ValidationError) as final:  # Its class needs its constructor.
        Line()
    assert isinstance(await caught(final.value, ValueError), ValueError)


@outlast.activity(raises=[PaymentError], retry=outlast.Retry(max_attempts=1))
async def pay() -> None:
    from lazy_bank import Frozen

    raise Frozen("no")


@outlast.workflow
async def paying() -> str:
    try:
        await pay()
    except PaymentError as error:
        return f"{type(error).__name__} {error.status} {error}"
    except outlast.ActivityError:
        return "plain"


def rewritten(history, change, result):
    for event in history:
        if isinstance(event, e.EffectFailed):
            failure = msgspec.structs.replace(event.failure, raised=change(event.failure.raised))
            event = msgspec.structs.replace(event, failure=failure)
        yield e.RunCompleted(e.Json(result)) if isinstance(event, e.RunCompleted) else event


async def test_a_replay_imports_no_class_and_sees_the_same(tmp_path, monkeypatch, simulation):
    (tmp_path / "lazy_bank.py").write_text("class Frozen(Base):\n    status = 423\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("builtins.Base", PaymentError, raising=False)
    run = await simulation.start(paying)
    assert await run.result() == "Frozen 423 no"

    del sys.modules["lazy_bank"]
    unloaded = rewritten(run.history, lambda raised: raised.replace("Frozen", "Gone"), b'"Frozen 423 no"')
    assert_replays(paying, list(unloaded))
    assert "lazy_bank" not in sys.modules
    # As release 0.1.0 journaled it.
    assert_replays(paying, list(rewritten(run.history, lambda raised: "", b'"plain"')))


@pytest.mark.parametrize(
    ("raises", "message"),
    [
        (PaymentError, "must be a list"),
        (["PaymentError"], "give subclasses of Exception"),
        ([SystemExit], "give subclasses of Exception"),
        ([Exception], "cannot be raised anew"),
        ([ExceptionGroup], "cannot be raised anew"),
        ([pydantic.ValidationError], "cannot be raised anew"),
    ],
)
def test_what_cannot_be_declared_is_refused(raises, message):
    with pytest.raises(TypeError, match=message):
        outlast.activity(raises=raises)
