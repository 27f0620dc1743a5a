"""The codec of rules 2: a value arrives as it was sent, and what was accepted is not validated again.

It writes the same JSON as the codec of rules 1, and adds hints. JSON with no hints is validated in full, so
it may come from anywhere: from an HTTP caller, or from a run under rules 1.
"""

import functools
import logging
from typing import Any

import pydantic
from pydantic_core import from_json

from outlast._model.events import Json
from outlast._model.limits import HINTS_BYTES
from outlast._values.codec import Codec, CodecError, check_size, step_to
from outlast._values.compare import Comparison
from outlast._values.hints import Hint, Payload, from_text, payload_of, to_text, unvalidated, varies
from outlast._values.readers import ALL_BUT_CLOCK, EVERYTHING, LADDER, Keep, Rewriter
from outlast._values.restore import misfit, quote_decimals, read, refuse_other_classes, restore
from outlast._values.shapes import Shape

logger = logging.getLogger("outlast.values")

_LOGGED_LOSSES = 5
_PLAIN_KINDS = frozenset(["any", "none", "bool", "int", "float", "str", "list", "dict", "nullable"])
_CHECKS = Keep.DECODERS.value | Keep.VALIDATORS.value | Keep.CONSTRAINTS.value
_KEY = step_to("[key]")  # How the path in one of pydantic's errors ends when a key is at fault.
_UNREADABLE_KEY = (
    "this key cannot be read back from JSON, whose keys are text; use a list of pairs, or another key"
)
_EXPIRED_ROW = "this column is not loaded; after a commit, call session.refresh() on the row"


class ExactCodec:
    def __init__(self, codec: Codec[Any]) -> None:
        self._codec = codec
        self.shape = Shape.of(codec.core_schema)
        survey = self._survey = Rewriter(EVERYTHING)
        survey.rewrite(codec.core_schema)
        self._ladder = list(dict.fromkeys(keep & survey.found for keep in LADDER))
        self.has_checks = bool(survey.found_outside & _CHECKS)
        self.has_own_validators = bool(survey.found_outside & ~Keep.INITIALISERS.value)
        """Whether it has validators or constraints besides those inside pydantic's classes."""
        self.may_vary = survey.has_serializers
        self.is_plain = survey.kinds <= _PLAIN_KINDS and not survey.found and not survey.has_serializers
        """Whether JSON says all there is to say about values of this type."""
        self._checker = functools.cache(self._new_checker)

    def dump(self, value: Any, path: str) -> Payload:
        """Raises `CodecError` unless `load` would give the value back."""
        stored, hint = self.write(value, path)
        if hint is None and not self.may_vary:
            return Payload(Json(stored))
        again = self._codec.write(value, path) if self.may_vary else None
        return bounded(payload_of(Json(stored), hint, again), path)

    def write(self, value: Any, path: str) -> tuple[bytes, Hint | None]:
        try:
            stored = self._codec.write(value, path)
            check_size(stored, path)
            return stored, self._hint_for(value, stored, self._ladder, path)
        except CodecError as error:
            if error.path.endswith(_KEY):
                raise CodecError(
                    error.path.removesuffix(_KEY), f"{_UNREADABLE_KEY} ({error.problem})"
                ) from None
            if not self._survey.has_rows or "Field required" not in error.problem:
                raise
            raise CodecError(error.path, _EXPIRED_ROW) from None

    def check(self, payload: Payload, path: str) -> None:
        """Applies the constraints and validators that no model has applied when it was constructed."""
        if self.has_checks:
            try:
                self._checker(from_text(payload.hints, path).read or 0).validate_json(bytes(payload.json))
            except pydantic.ValidationError as error:
                raise misfit(error, path) from None
            except Exception as error:
                raise CodecError(path, f"a validator raised {type(error).__name__}: {error}") from error

    def load(self, stored: Json, hints: str, path: str) -> Any:
        if not hints:
            return read(self.shape, bytes(stored), EVERYTHING, path)
        return restore(self.shape, bytes(stored), from_text(hints, path), EVERYTHING, path)

    def accept(self, stored: Json, hints: str, path: str, trusted: bool = False) -> Payload:
        """Validates a value that enters a run, and gives the form to journal.

        Hints may say that the sender has validated it. Unless they are `trusted`, the validators still
        get to refuse it, though not to change it a second time.
        """
        survey, text = self._survey, bytes(stored)
        if hints:
            self.check_classes(stored, hints, path)
        if "decimal" in survey.kinds:
            text = quote_decimals(self.shape, text)
        if hints and survey.found and not self._was_written_alike(text, hints, path):
            hints = unvalidated(hints)
        value = self.load(Json(text), hints, path)
        if hints and survey.found and not trusted:
            restore(self.shape, text, from_text(hints, path).unvalidated(), ALL_BUT_CLOCK, path)
        if not (hints or survey.found or survey.invents_values):
            return Payload(Json(text))
        if not survey.invents_values:
            try:
                return Payload(Json(text), to_text(self._hint_for(value, text, [0], path)))
            except CodecError:
                pass  # A validator has changed the value, so the value is written anew.
        try:
            return self.dump(value, path)
        except CodecError:  # It cannot be written, as a `SecretStr` cannot. So its validators rebuild it.
            hint = from_text(hints, path)
            hint.read = ALL_BUT_CLOCK if hint.read is None else hint.read
            return Payload(Json(text), to_text(hint))

    def check_classes(self, stored: Json, hints: str, path: str) -> None:
        """Raises `CodecError` if the value holds a class that this type would misread, such as a subclass."""
        refuse_other_classes(self.shape, bytes(stored), from_text(hints, path), path)

    def for_outsiders(self, payload: Payload) -> Payload:
        """Leaves it to the run to apply the validators that no model has applied."""
        if not self.has_own_validators or not payload.hints:
            return payload
        return Payload(payload.json, unvalidated(payload.hints))

    def _was_written_alike(self, stored: bytes, hints: str, path: str) -> bool:
        """False where the sender had another version of the type, whose data validators may migrate."""
        try:
            written = self._codec.write(self.load(Json(stored), hints, path), path)
        except CodecError:
            return False
        return varies(hints) or written == stored or from_json(written) == from_json(stored)

    def _hint_for(self, value: Any, stored: bytes, ladder: list[int], path: str) -> Hint | None:
        """Finds the reader that runs the least of the user's code, and still gives the value back."""
        best: tuple[Comparison, int, Hint | None] | None = None
        refusal = None
        for keep in ladder:
            try:
                comparison, hint = self._compare(value, stored, keep, path)
            except CodecError as error:
                refusal = error
            except Exception as error:  # From a validator, a serializer or an `__eq__` of the user's.
                refusal = CodecError(path, f"it cannot be read back ({type(error).__name__}: {error})")
            else:
                if best is None or comparison.conversions < best[0].conversions:
                    best = comparison, keep, hint
                if not comparison.conversions:
                    break
        if best is None:
            assert refusal is not None
            raise refusal
        comparison, keep, hint = best
        for inner, problem in comparison.losses[:_LOGGED_LOSSES]:
            log_loss(path + inner, problem)
        if self._survey.found:
            hint = hint or Hint()
            hint.read = keep
        return hint

    def _compare(self, value: Any, stored: bytes, keep: int, path: str) -> tuple[Comparison, Hint | None]:
        """Each round may correct a class, and so uncover what differs inside it."""
        copy, hint = read(self.shape, stored, keep, path), None
        while True:
            comparison = Comparison()
            try:
                more = comparison.between(value, copy, self.shape)
            except CodecError as error:
                raise CodecError(path + error.path, error.problem) from None
            before = to_text(hint)
            if hint is None:
                hint = more
            elif more is not None:
                hint.merge(more)
            if hint is None or (unverified := comparison.unverified) is None:
                return comparison, hint
            if to_text(hint) == before:
                raise CodecError(path + unverified.path, unverified.problem)
            copy = restore(self.shape, stored, hint, keep, path)

    def _new_checker(self, keep: int) -> Any:
        return self.shape.build(Rewriter(keep, outside=keep | _CHECKS))


@functools.lru_cache(maxsize=1024)
def log_loss(path: str, problem: str) -> None:
    """The cache keeps a process from logging the same loss for every run."""
    logger.warning("%s: %s", path, problem)


def bounded(payload: Payload, path: str) -> Payload:
    if len(payload.hints) > HINTS_BYTES:
        raise CodecError(
            path,
            f"needs {len(payload.hints):,} bytes of hints, over the limit of {HINTS_BYTES:,}; "
            "store it elsewhere and pass a reference",
        )
    return payload
