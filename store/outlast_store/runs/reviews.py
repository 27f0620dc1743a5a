"""Reviews: listed while they wait, and decided once."""

from collections.abc import Collection
from typing import get_args

import msgspec

from outlast._model.events import Json
from outlast._model.limits import PAGE_BYTES
from outlast._model.records import Page, Review, ReviewStatus
from outlast._model.refusals import InvalidInputError, ReviewClosedError, ReviewNotFoundError
from outlast_store import validation
from outlast_store.postgres.database import Row
from outlast_store.runs.transaction import RunTransactions

# A review counts as expired from `expires_at` on, even before a worker has recorded that.
_REVIEWS = """
    select r.id, v.effect, r.workflow, v.name, v.subject,
        case when v.status = 'pending' and v.expires_at <= outlast.clock()
            then 'expired' else v.status end as status,
        v.requested_at, v.expires_at, v.decided_at, v.actor, v.reason, v.key, v.run, v.status as stored,
        r.version
    from outlast.reviews v cross join lateral (select * from outlast.runs where key = v.run limit 1) r
"""
_LIST = f"""
    with page as (
        select * from ({_REVIEWS}) reviews
        where ($1::text is null or status = $1 and (stored = $1 or $1 = 'expired' and stored = 'pending'))
            and ($2::text is null or workflow = $2)
            and ($3::text is null or run = outlast.run_key($3)) and key > $4
            and ($7::text[] is null
                or (select workflow from outlast.versions o where o.key = reviews.version) = any($7))
        order by key limit $5::integer + 1
    )
    select * from (
        select *, count(*) over () as found,
            sum(octet_length(subject)) over (order by key) - octet_length(subject) as before
        from page
    ) sized where before < $6::bigint order by key limit $5
"""
_GET = f"{_REVIEWS} where v.run = $1 and v.effect = $2"
_DECIDE = """
    update outlast.reviews set status = $3, actor = $4, reason = $5, decided_at = outlast.clock()
    where run = $1 and effect = $2
"""


class Reviews:
    def __init__(self, transactions: RunTransactions) -> None:
        self._transactions = transactions

    async def decide(
        self,
        run_id: str,
        id: int,
        approved: bool,
        *,
        actor: str | None = None,
        reason: str | None = None,
        revision: int | None = None,
    ) -> Review:
        """A second decision and a late one raise `ReviewClosedError`."""
        reason = reason and validation.reason(reason)
        async with self._transactions.to(run_id, actor, revision) as transaction:
            if not 0 <= id < 2**63 or not (rows := await transaction.fetch(_GET, transaction.key, id)):
                raise ReviewNotFoundError(f"run {run_id!r} has no review {id}")
            if (status := rows[0]["status"]) != "pending":
                raise ReviewClosedError(f"review {id} of run {run_id!r} is already {status}")
            await transaction.fetch(
                _DECIDE, transaction.key, id, "approved" if approved else "denied", actor, reason
            )
            review = _review((await transaction.fetch(_GET, transaction.key, id))[0])
            decision = {"approved": approved, "by": actor, "reason": reason, "at": review.decided_at}
            message = (transaction.key, "decision", None, id, msgspec.json.encode(decision))
            await transaction.fetch("select outlast.deliver($1)", [message])
            await transaction.record("approve" if approved else "deny", f"{review.name} ({id})")
        return review

    async def list(
        self,
        *,
        status: ReviewStatus | None = "pending",
        workflow: str | None = None,
        run_id: str | None = None,
        within: Collection[str] | None = None,
        limit: int = 50,
        cursor: str | None = None,
    ) -> Page[Review]:
        """Oldest first. `within` keeps only those of runs on versions of these deployed workflows."""
        if status not in (None, *get_args(ReviewStatus)):
            raise InvalidInputError(f"status must be one of {', '.join(get_args(ReviewStatus))}", "status")
        filters = (
            status,
            workflow and validation.name(workflow, "workflow"),
            run_id and validation.name(run_id, "run_id"),
        )
        page = ((validation.cursor(cursor) or [0])[0], validation.page_size(limit), PAGE_BYTES)
        owners = None if within is None else list(within)
        async with self._transactions.database.transaction("read") as connection:
            rows = await self._transactions.database.fetch(_LIST, *filters, *page, owners, on=connection)
        more = rows and rows[0]["found"] > len(rows)
        return Page([_review(row) for row in rows], str(rows[-1]["key"]) if more else None)


def _review(row: Row) -> Review:
    return Review(row[0], row[1], row[2], row[3], Json(row[4]), *row[5:11])
