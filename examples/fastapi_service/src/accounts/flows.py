"""A new account is asked to confirm its address, and is reminded once."""

from collections.abc import AsyncIterator

from sqlalchemy.ext.asyncio import AsyncSession, async_sessionmaker

import outlast
from accounts.database import Mail, connected
from accounts.settings import settings


@outlast.resource
async def sessions() -> AsyncIterator[async_sessionmaker[AsyncSession]]:
    async with connected() as made:
        yield made


@outlast.activity
async def send(recipient: str, subject: str) -> None:
    key = outlast.activity_info().idempotency_key
    async with sessions.get().begin() as session:
        await session.merge(Mail(key=key, sender=settings.sender, recipient=recipient, subject=subject))


@outlast.workflow(signals={"confirmed": None})
async def onboard(email: str) -> str:
    for subject in ("Please confirm your address", "A reminder to confirm your address"):
        await send(email, subject)
        try:
            await outlast.signal("confirmed", timeout="3d")
        except TimeoutError:
            continue
        await send(email, "Welcome")
        return "confirmed"
    return "lapsed"
