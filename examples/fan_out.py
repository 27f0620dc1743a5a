"""A statement for each of 10,000 accounts, in bounded memory.

`fan_out` limits how many calls run at once. A child run for each batch keeps every history short too.
"""

from dataclasses import dataclass
from pathlib import Path

import outlast

BATCH = 500
BATCHES_AT_ONCE = 4
STATEMENTS_AT_ONCE = 25


@dataclass(frozen=True)
class Batch:
    first: int
    end: int


@outlast.activity
def write_statement(account: int) -> int:
    """Returns the account's balance in cents. Writing the same file twice does no harm."""
    cents = account * 37 % 10_000
    folder = Path("statements")
    folder.mkdir(exist_ok=True)
    (folder / f"{account}.txt").write_text(f"Account {account} holds {cents} cents.\n")
    return cents


@outlast.workflow
async def statement_batch(batch: Batch) -> int:
    accounts = range(batch.first, batch.end)
    return sum(await outlast.fan_out(write_statement, accounts, limit=STATEMENTS_AT_ONCE))


@outlast.workflow
async def statements(accounts: int = 10_000) -> int:
    """Returns the sum of all balances."""
    batches = (Batch(first, min(first + BATCH, accounts)) for first in range(0, accounts, BATCH))
    return sum(await outlast.fan_out(statement_batch, batches, limit=BATCHES_AT_ONCE))
