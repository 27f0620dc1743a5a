"""Reads a paged list as one stream."""

from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

from outlast._model.records import Page

T = TypeVar("T")

_PAGE_ITEMS = 200


class PagedItems(AsyncIterator[T]):
    """`read` takes a page size and a cursor. Stops after `limit` items.

    It is no async generator, since the event loop that starts one closes it at the loop's own end. A caller
    who went on in another loop would take the list for complete.
    """

    def __init__(
        self, read: Callable[[int, str | None], Awaitable[Page[T]]], limit: int | None = None
    ) -> None:
        self._read = read
        self._left = limit
        self._items: deque[T] = deque()
        self._cursor: str | None = None
        self._has_more = True
        self._reading = False

    async def __anext__(self) -> T:
        while not self._items:
            if not self._has_more or (self._left is not None and self._left <= 0):
                raise StopAsyncIteration
            await self._read_page()
        return self._items.popleft()

    async def aclose(self) -> None:
        """For `contextlib.aclosing`."""
        self._items.clear()
        self._has_more = False

    async def _read_page(self) -> None:
        if self._reading:  # Both callers would get the same page.
            raise RuntimeError("another task or thread is waiting for this iterator's next item")
        self._reading = True
        try:
            page = await self._read(min(self._left or _PAGE_ITEMS, _PAGE_ITEMS), self._cursor)
            self._cursor, self._has_more = page.next, page.next is not None
            if self._left is not None:
                self._left -= len(page.items)
            self._items += page.items
        finally:
            self._reading = False
