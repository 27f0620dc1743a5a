"""Accounts that other runs pay into. An account takes one change at a time, so it needs no lock."""

from dataclasses import dataclass

from pydantic import PositiveInt

import outlast

deposit = outlast.Channel("deposit", PositiveInt, reply=int)
withdraw = outlast.Channel("withdraw", PositiveInt, reply=int)


@outlast.workflow
async def account(balance: int = 0) -> None:
    async for message in outlast.inbox(deposit, withdraw, idle="7d"):
        change = message.payload if message.channel is deposit else -message.payload
        if balance + change < 0:
            message.refuse(f"the balance is only {balance}")
        else:
            balance += change
            message.reply(balance)
        if outlast.info().should_continue_as_new:
            break
    outlast.continue_as_new(balance)


@dataclass(frozen=True)
class Transfer:
    source: str
    target: str
    cents: PositiveInt


@outlast.workflow
async def transfer(order: Transfer) -> int:
    """Opens the target account if need be, and returns its balance."""
    await outlast.request(order.source, withdraw, order.cents)
    try:
        # By name, the account runs on its own current version, and not on this run's.
        return await outlast.request(order.target, deposit, order.cents, start="account")
    except outlast.RequestError:
        await outlast.request(order.source, deposit, order.cents)
        raise
