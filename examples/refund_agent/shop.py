"""The shop's orders and refunds, in a SQLite file."""

import contextlib
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass

_SCHEMA = """
create table if not exists orders (id text primary key, item text, cents integer);
create table if not exists refunds (key text primary key, order_id text, cents integer);
insert or ignore into orders values ('A-100', 'kettle', 4900), ('A-101', 'teapot', 2500);
"""


class ShopError(Exception):
    """The shop refuses."""


@dataclass(frozen=True)
class Order:
    id: str
    item: str
    paid_cents: int
    refunded_cents: int


def order(id: str) -> Order:
    with _transaction() as shop:
        return _order(shop, id)


def refund(id: str, cents: int, key: str) -> Order:
    """A second call with the same key refunds nothing more."""
    with _transaction() as shop:
        shop.execute("insert or ignore into refunds values (?, ?, ?)", (key, id, cents))
        refunded = _order(shop, id)
        if refunded.refunded_cents > refunded.paid_cents:
            raise ShopError(f"that would refund more than the {refunded.paid_cents} cents that were paid")
        return refunded


def _order(shop: sqlite3.Connection, id: str) -> Order:
    refunded = "select coalesce(sum(cents), 0) from refunds where order_id = orders.id"
    row = shop.execute(f"select id, item, cents, ({refunded}) from orders where id = ?", (id,)).fetchone()
    if row is None:
        raise ShopError(f"there is no order {id}")
    return Order(*row)


@contextlib.contextmanager
def _transaction() -> Iterator[sqlite3.Connection]:
    with contextlib.closing(sqlite3.connect("shop.db", timeout=30)) as shop:
        shop.executescript(_SCHEMA)
        with shop:
            yield shop
