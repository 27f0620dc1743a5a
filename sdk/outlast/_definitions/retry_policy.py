"""How often, and how soon, a failed activity is tried again."""

import math
from dataclasses import dataclass

from outlast._model.duration import Duration, to_seconds
from outlast._model.errors import NonRetryableError, RetryAfter
from outlast._model.quoting import quoted
from outlast._values.codec import CodecError


@dataclass(frozen=True)
class Retry:
    """The wait after attempt n is `initial * backoff ** (n - 1)`, at most `max_delay`.

    `jitter` shortens each wait by a random share up to that much, so that runs which failed together
    do not retry together. `max_attempts=None` retries until the activity's deadline, or for ever.
    An instance of a `non_retryable` class fails the activity at once, also from inside an exception group.
    """

    max_attempts: int | None = 5
    initial: Duration = 1
    backoff: float = 2
    max_delay: Duration = 60
    jitter: float = 0.2
    non_retryable: tuple[type[BaseException], ...] = ()

    def __post_init__(self) -> None:
        to_seconds(self.initial, "Retry initial")
        to_seconds(self.max_delay, "Retry max_delay")
        if self.max_attempts is not None and not self.max_attempts >= 1:
            raise ValueError(f"Retry max_attempts is {self.max_attempts}; give 1 or more, or None")
        if not 1 <= self.backoff < math.inf:
            raise ValueError(f"Retry backoff is {self.backoff}; give 1 or more")
        if not 0 <= self.jitter <= 1:
            raise ValueError(f"Retry jitter is {self.jitter}; give a share between 0 and 1")
        object.__setattr__(self, "non_retryable", tuple(self.non_retryable))
        for kind in self.non_retryable:
            if not (isinstance(kind, type) and issubclass(kind, BaseException)):
                raise ValueError(f"Retry non_retryable holds {quoted(kind)}; give exception classes")

    def allows(self, attempt: int, error: BaseException) -> bool:
        """Whether another attempt may follow the one that raised `error`."""
        return not self._forbids(error) and (self.max_attempts is None or attempt < self.max_attempts)

    def _forbids(self, error: BaseException) -> bool:
        if isinstance(error, (NonRetryableError, CodecError, *self.non_retryable)):
            return True
        return isinstance(error, BaseExceptionGroup) and any(map(self._forbids, error.exceptions))

    def delay(self, attempt: int, chance: float) -> float:
        """Seconds to wait after `attempt`, given a random `chance` between 0 and 1."""
        initial = to_seconds(self.initial)
        longest = max(to_seconds(self.max_delay), initial)
        try:
            delay = min(initial * float(self.backoff) ** (attempt - 1), longest)
        except OverflowError:
            delay = longest if initial else 0
        return delay * (1 - self.jitter * chance)


def named_wait(error: BaseException) -> float | None:
    """The seconds of a `RetryAfter` that is `error` or its direct cause; of a group's, the longest."""
    if isinstance(error, BaseExceptionGroup):
        return max((wait for wait in map(named_wait, error.exceptions) if wait is not None), default=None)
    named = error if isinstance(error, RetryAfter) else error.__cause__
    return named.seconds if isinstance(named, RetryAfter) else None
