"""Why a signal is unread, and the warnings that follow. Postgres and the test kit both say it this way.

`patterns` are globs of the signal names that a version waits for, or None where those are not known. No
warning quotes a payload or the reason for a refusal, since warnings go to the log.
"""

import fnmatch
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from outlast._model.records import RunWarning, SignalCount, WhyUnread

Patterns: TypeAlias = Sequence[str] | None

WARNING_KINDS: dict[WhyUnread, str] = {
    "refused": "refused_signal",
    "unknown_name": "unknown_signal",
    "run_ended": "unread_signal",
}
_NAMES_SHOWN = 10


def is_unknown(name: str, patterns: Patterns) -> bool:
    return patterns is not None and not any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)


def why_unread(name: str, refusal: str | None, patterns: Patterns, ended: bool) -> tuple[WhyUnread, str]:
    """The cause, and a message that says it."""
    if refusal is not None:
        return "refused", refusal
    if is_unknown(name, patterns):
        return "unknown_name", "this version never waits for that name"
    if ended:
        return "run_ended", "the run ended without reading it"
    return "not_yet_read", "the workflow has not asked for it yet"


def warning_of(name: str, why: WhyUnread, patterns: Patterns = None) -> RunWarning:
    """For any cause but `not_yet_read`."""
    if why == "refused":
        message = f"a signal {name!r} was set aside, as its payload does not fit the type; send one that does"
    elif why == "unknown_name":
        known = [repr(pattern) for pattern in patterns or ()]
        if len(known) > _NAMES_SHOWN:
            known[_NAMES_SHOWN:] = [f"{len(known) - _NAMES_SHOWN} more"]
        message = f"this version never waits for a signal {name!r}; it waits for {', '.join(known) or 'none'}"
    else:
        message = f"the run ended with a signal {name!r} unread"
    return RunWarning(WARNING_KINDS[why], message)


def warnings_of(counts: Iterable[SignalCount], patterns: Patterns) -> tuple[RunWarning, ...]:
    return tuple(warning_of(each.name, each.why, patterns) for each in counts if each.why in WARNING_KINDS)
