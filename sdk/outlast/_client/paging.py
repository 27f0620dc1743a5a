"""Reads a paged list as one stream."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

from outlast._model.records import Page

T = TypeVar("T")

_PAGE_ITEMS = 200


async def every_item(
    read: Callable[[int, str | None], Awaitable[Page[T]]], limit: int | None = None
) -> AsyncIterator[T]:
    """`read` takes a page size and a cursor. Stops after `limit` items."""
    cursor = None
    while limit is None or limit > 0:
        page = await read(min(limit or _PAGE_ITEMS, _PAGE_ITEMS), cursor)
        for item in page.items:
            yield item
        if (cursor := page.next) is None:
            return
        if limit is not None:
            limit -= len(page.items)
