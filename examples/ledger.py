"""The outside world of these examples: the warehouse, the bank and the post, as one SQLite file."""

import contextlib
import json
import sqlite3
from typing import Any

import outlast

_TABLE = "create table if not exists entries (key text primary key, what text, details text)"


def record(what: str, **details: object) -> str:
    """Writes an entry and returns its reference. Call it once in an activity.

    An activity may run again after a crash. Its idempotency key makes the second write do nothing, as a
    payment provider's would.
    """
    key = outlast.activity_info().idempotency_key
    with contextlib.closing(_connect()) as ledger, ledger:
        ledger.execute("insert or ignore into entries values (?, ?, ?)", (key, what, json.dumps(details)))
    return key


def entries() -> list[tuple[str, dict[str, Any]]]:
    with contextlib.closing(_connect()) as ledger:
        rows = ledger.execute("select what, details from entries order by rowid").fetchall()
    return [(what, json.loads(details)) for what, details in rows]


def _connect() -> sqlite3.Connection:
    ledger = sqlite3.connect("ledger.db", timeout=30)
    ledger.execute(_TABLE)
    return ledger


if __name__ == "__main__":
    for what, details in entries():
        print(what, details)
