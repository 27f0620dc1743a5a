"""Finds runs that wait for each other's answers, from what their records show of their waits."""

from collections.abc import Iterable, Mapping, Sequence

from outlast._model.records import RunWarning, Wait

CHANNEL_SEPARATOR = ", "
"""Between the channels in the name of an inbox loop's wait."""
WAITS_SHOWN = 5
"""How many of its waits a run's record shows."""


def asks_a_run(waits: Iterable[Wait]) -> bool:
    return any(wait.kind == "request" for wait in waits)


def deadlock_of(run_id: str, waiting: Mapping[str, Sequence[Wait]]) -> RunWarning | None:
    """`waiting` has the waits of the runs that only wait, by id. It needs those that `run_id` leads to."""
    paths = [[run_id]]
    reached = set()
    for path in paths:
        for wait in waiting.get(path[-1], ()):
            if wait.run is None or wait.run in reached or _is_read(wait, waiting.get(wait.run, ())):
                continue
            if wait.run == run_id:
                circle = " -> ".join(map(repr, [*path, run_id]))
                return RunWarning(
                    "request_deadlock",
                    f"these runs wait for each other, and none reads the request that it was sent: {circle}; "
                    "cancel one, and make its request from a task of its own or with a timeout",
                )
            reached.add(wait.run)
            paths.append([*path, wait.run])
    return None


def _is_read(wait: Wait, receivers: Iterable[Wait]) -> bool:
    return wait.kind == "request" and any(
        each.kind == "inbox" and wait.name in each.name.split(CHANNEL_SEPARATOR) for each in receivers
    )
