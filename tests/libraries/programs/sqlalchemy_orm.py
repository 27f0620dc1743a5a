import asyncio
import os

import psycopg
from sqlalchemy import MetaData, create_engine, func, select
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

import outlast

URL = os.environ["DATABASE"]
# With one connection in each pool, an attempt that did not give its own back would stop all later ones.
POOL = {"pool_size": 1, "max_overflow": 0}
blocking = create_engine("postgresql+psycopg://", creator=lambda: psycopg.connect(URL), **POOL)
on_loop = create_async_engine(
    "postgresql+psycopg://", async_creator=lambda: psycopg.AsyncConnection.connect(URL), **POOL
)


class Base(DeclarativeBase):
    metadata = MetaData(schema=os.environ["SCHEMA"])


class Entry(Base):
    __tablename__ = "ledger"
    amount: Mapped[int] = mapped_column(primary_key=True)


@outlast.activity
def create_table() -> None:
    Base.metadata.create_all(blocking)


@outlast.activity(retry=outlast.Retry(initial=0.01))
def post(amount: int) -> None:
    with Session(blocking) as session, session.begin():
        session.add(Entry(amount=amount))
        session.flush()
        if outlast.activity_info().attempt == 1:
            raise ConnectionError("the bank is away")


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def post_async(amount: int, seconds: int = 0) -> None:
    async with AsyncSession(on_loop) as session, session.begin():
        session.add(Entry(amount=amount))
        await session.execute(select(func.pg_sleep(seconds)))


@outlast.activity
async def amounts() -> list[int]:
    async with AsyncSession(on_loop) as session:
        return list(await session.scalars(select(Entry.amount).order_by(Entry.amount)))


@outlast.workflow
async def posting() -> tuple[list[str], list[int]]:
    await create_table()
    await asyncio.gather(post(1), post(2), post_async(3), post_async(4))
    failing = [post_async(1), post_async.options(timeout=0.5)(5, seconds=30)]
    errors = [(await asyncio.gather(call, return_exceptions=True))[0].type for call in failing]
    return errors, await amounts()
