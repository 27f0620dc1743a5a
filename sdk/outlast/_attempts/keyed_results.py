"""Which stored result answers a call that has a `key`.

A result is stored under its activity's name, where every release looks for it, whichever module the
function has moved to. But two activities can have one name. So it is stored a second time, under the name
and the activity's place in the code, which tells whose it is.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Hashable

from outlast._definitions.activity import ActivityDefinition
from outlast._model.errors import NonRetryableError
from outlast._values.hints import Payload

logger = logging.getLogger("outlast.activity")


class AmbiguousKeyError(NonRetryableError):
    """A result is stored under a call's key, and it may be that of another activity of the same name."""


def stored_under(activity: ActivityDefinition) -> tuple[str, str]:
    """The names to store a result under."""
    return activity.name, _own_name(activity)


class KeyedResults:
    def __init__(self, read: Callable[[str, str], Awaitable[Payload | None]]) -> None:
        """`read(name, key)` gives the result that is stored there, if any."""
        self._read = read
        self._callers: dict[str, dict[Hashable, ActivityDefinition]] = {}
        self._warned: set[str] = set()

    async def recall(self, activity: ActivityDefinition, key: str) -> Payload | None:
        own_name = _own_name(activity)
        callers = self._callers.setdefault(own_name, {})
        callers.setdefault(activity.identity, activity)
        shared, own = await asyncio.gather(self._read(activity.name, key), self._read(own_name, key))
        if own is not None:
            if len(callers) > 1 and any(other.fn != activity.fn for other in callers.values()):
                raise AmbiguousKeyError(
                    f"several activities named {activity.name} come from {activity.place}, and a result "
                    "under this key could be another's; give each its own with outlast.activity(name=...)"
                )
            return own
        if shared is None:
            return None
        others = {_own_name(other) for other in activity.namesakes()} - {own_name}
        if any(await asyncio.gather(*(self._read(name, key) for name in others))):
            return None
        if own_name not in self._warned:
            self._warned.add(own_name)
            logger.warning(
                "%s reuses a keyed result that an earlier release, or code in another place, stored under "
                "the name %s; if that was another activity, give each its own name",
                activity.place,
                activity.name,
            )
        return shared


def _own_name(activity: ActivityDefinition) -> str:
    return f"{activity.name}\t{activity.place}"  # No activity's name can hold a tab.
