"""A subscription that bills every month until it is cancelled.

The run continues as new each month, so its history stays short and each month starts on the newest code.
"""

import calendar
from dataclasses import dataclass, replace
from datetime import datetime

import ledger
from pydantic import AwareDatetime

import outlast


@dataclass(frozen=True)
class Subscription:
    customer: str
    cents: int
    since: AwareDatetime | None = None
    months_paid: int = 0


@outlast.activity(retry=outlast.Retry(max_attempts=4, initial="1d", backoff=1))
def bill(customer: str, cents: int, month: int) -> None:
    ledger.record("billed", customer=customer, cents=cents, month=month)


@outlast.activity
def say_goodbye(customer: str, reason: str) -> None:
    ledger.record("said goodbye", customer=customer, reason=reason)


@outlast.workflow
async def subscription(plan: Subscription) -> int:
    """Returns the number of months paid."""
    since, month = plan.since or outlast.now(), plan.months_paid + 1
    try:
        await bill(plan.customer, plan.cents, month)
    except outlast.ActivityError:
        await say_goodbye(plan.customer, "unpaid")
        return plan.months_paid

    renewal = months_after(since, month)
    outlast.publish({"months_paid": month, "renews": renewal})
    try:
        await outlast.signal("unsubscribe", timeout=renewal - outlast.now())
    except TimeoutError:
        outlast.continue_as_new(replace(plan, since=since, months_paid=month))
    await say_goodbye(plan.customer, "unsubscribed")
    return month


def months_after(start: datetime, months: int) -> datetime:
    """On the same day of the month, or on the last day of a shorter one."""
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    day = min(start.day, calendar.monthrange(year, month + 1)[1])
    return start.replace(year=year, month=month + 1, day=day)
