"""Closes Django's stale connections around attempts, as Django itself does around requests.

Django keeps a connection for each thread. A `def` activity has its thread to itself. The queries of all
`async` activities go through one thread of asgiref's.
"""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

logger = logging.getLogger("outlast.activity")

T = TypeVar("T")

_lock = threading.Lock()
_async_attempts = 0


def is_in_use() -> bool:
    return "django.db" in sys.modules


def around_thread(attempt: object) -> Iterator[None]:
    _close_stale()
    try:
        yield
    finally:
        _close_stale()


def call_in_thread(call: Callable[[], T]) -> T:
    """For `asyncio.to_thread`."""
    _close_stale()
    try:
        return call()
    finally:
        _close_stale()


def around_task(attempt: object) -> Iterator[None]:
    _count(+1)
    try:
        yield
    finally:
        _count(-1)


def _count(change: int) -> None:
    """Queues the clean-up on asgiref's thread, ahead of any later query, and does not wait for it."""
    global _async_attempts
    shared = getattr(sys.modules.get("asgiref.sync"), "SyncToAsync", None)
    executor = getattr(shared, "single_thread_executor", None)
    with _lock:
        others = min(_async_attempts, _async_attempts + change)
        _async_attempts += change
        if executor is not None and executor._threads:  # With no thread, it has no connection.
            executor.submit(_close_broken if others else _close_stale_outside_transactions)


def _close_stale() -> None:
    _with_each_connection(lambda connection: connection.close_if_unusable_or_obsolete())


def _close_stale_outside_transactions() -> None:
    """The thread is shared with the rest of the process, such as a test that holds a transaction there."""
    _with_each_connection(lambda each: each.in_atomic_block or each.close_if_unusable_or_obsolete())


def _close_broken() -> None:
    """Another attempt may be reading a cursor, so age is no reason to close."""

    def close(connection: Any) -> None:
        if connection.connection is not None and not connection.in_atomic_block:
            connection.health_check_done = False
            if connection.errors_occurred:
                connection.errors_occurred = False
                if not connection.is_usable():
                    connection.close()

    _with_each_connection(close)


def _with_each_connection(act: Callable[[Any], object]) -> None:
    connections = getattr(sys.modules.get("django.db"), "connections", None)
    settings = getattr(sys.modules.get("django.conf"), "settings", None)
    if connections is None or settings is None or not settings.configured:
        return
    for connection in connections.all(initialized_only=True):
        try:
            act(connection)
        except Exception as error:  # The attempt's work may be done, so this must not fail it.
            logger.warning("could not close Django's connection %r: %s", connection.alias, error)
