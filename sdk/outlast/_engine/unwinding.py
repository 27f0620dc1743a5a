"""Notes which calls a workflow makes after an error was raised, as in `except` and `finally` blocks.

If that error fails the run, those calls may have undone earlier steps, and a retry must ask about them.
"""

_KEPT = 64
_CHAIN = 1_000


class Unwinding:
    def __init__(self) -> None:
        # By the error's id(). The error is kept so that no other can get that id.
        self._first_calls: dict[int, tuple[BaseException, int]] = {}
        self.raised: list[BaseException] = []
        """The errors since the last call."""

    def note_error(self, error: BaseException) -> None:
        if len(self.raised) < _KEPT:
            self.raised.append(error)

    def note_call(self, effect: int) -> None:
        for error in self.raised:
            self._first_calls.setdefault(id(error), (error, effect))
        self.raised.clear()
        while len(self._first_calls) > _KEPT:
            del self._first_calls[next(iter(self._first_calls))]

    def first_call_after(self, error: BaseException) -> int | None:
        """The first call since `error`, or any error that led to it, was raised."""
        chain: dict[int, BaseException] = {}
        waiting: list[BaseException | None] = [error]
        while waiting and self._first_calls and len(chain) < _CHAIN:
            if (each := waiting.pop()) is not None and id(each) not in chain:
                chain[id(each)] = each
                waiting += (each.__cause__, each.__context__)
                waiting += each.exceptions if isinstance(each, BaseExceptionGroup) else ()
        return next((effect for key, (_, effect) in self._first_calls.items() if key in chain), None)
