"""Reading the signals that a run has not read."""

import msgspec

from outlast._model.events import Json, to_datetime
from outlast._model.limits import PAGE_BYTES
from outlast._model.records import KeptSignal, Page, RunWarning, SignalCount
from outlast._model.unread import warnings_of, why_unread
from outlast_store.postgres.database import Database

_PAGE = """
    with kept as (
        (select number, name, payload, received_at, reason from outlast.refused_signals
        where run = $1 and number > $2 order by number limit $3 + 1)
        union all
        (select number, name, payload, received_at, null from outlast.inbox
        where run = $1 and number > $2 and kind = 'signal' order by number limit $3 + 1)
    ), sized as (
        select *, count(*) over () as found,
            sum(octet_length(payload)) over (order by number) - octet_length(payload) as before
        from kept
    )
    select number, name, payload, received_at, reason, found, (
        select signal_patterns from outlast.versions
        where key = (select version from outlast.runs where key = $1)) as patterns
    from sized where before < $4 order by number limit $3
"""


class _Group(msgspec.Struct):
    name: str
    count: int
    last_at: int
    reason: bytes | None


class _Counted(msgspec.Struct):
    """What the SQL function `count_unread_signals` returns."""

    groups: list[_Group]
    patterns: list[str] | None


def counts_and_warnings(stored: str, ended: bool) -> tuple[tuple[SignalCount, ...], tuple[RunWarning, ...]]:
    counted = msgspec.json.decode(stored, type=_Counted)
    counts = tuple(
        SignalCount(
            group.name,
            group.count,
            to_datetime(group.last_at),
            *why_unread(group.name, _text(group.reason), counted.patterns, ended),
        )
        for group in counted.groups
    )
    return counts, warnings_of(counts, counted.patterns)


async def read_page(database: Database, key: int, ended: bool, after: int, limit: int) -> Page[KeptSignal]:
    rows = await database.fetch(_PAGE, key, after, limit, PAGE_BYTES)
    signals = [
        KeptSignal(
            row["name"],
            Json(row["payload"]),
            row["received_at"],
            *why_unread(row["name"], _text(row["reason"]), row["patterns"], ended),
        )
        for row in rows
    ]
    return Page(signals, str(rows[-1]["number"]) if rows and len(rows) < rows[0]["found"] else None)


def _text(reason: bytes | None) -> str | None:
    return None if reason is None else reason.decode()
