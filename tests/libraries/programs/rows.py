from datetime import date
from decimal import Decimal

import sqlalchemy
from sqlmodel import Field, Relationship, Session, SQLModel, create_engine, select

import outlast


class Team(SQLModel, table=True):
    id: int | None = Field(default=None, primary_key=True)
    heroes: list["Hero"] = Relationship(back_populates="team")


class Hero(SQLModel, table=True):
    id: int | None = Field(default=None, primary_key=True)
    name: str
    born: date
    fee: Decimal = Field(default=0, max_digits=5, decimal_places=2)
    team_id: int | None = Field(default=None, foreign_key="team.id")
    team: Team | None = Relationship(back_populates="heroes")


def session_on(url: str) -> Session:
    engine = create_engine(url, poolclass=sqlalchemy.NullPool)
    SQLModel.metadata.create_all(engine)
    return Session(engine)


@outlast.activity
def insert(url: str, hero: Hero, refresh: bool) -> Hero:
    print("inserting", hero.name, flush=True)
    with session_on(url) as session:
        hero.team = Team()
        session.add(hero)
        session.commit()
        if refresh:
            session.refresh(hero)
        return hero


@outlast.activity
def update(url: str, hero: Hero) -> list[Hero]:
    with session_on(url) as session:
        session.merge(hero)
        session.commit()
        return list(session.exec(select(Hero)))


@outlast.workflow
async def hire(url: str) -> list[str]:
    hero = await insert(url, Hero(name="Ann", born=date(1990, 1, 2), fee=Decimal("1.50")), refresh=True)
    hero.name = "Anna"
    return [f"{x.id} {x.name} {x.born!r} {x.fee!r} {x.team_id}" for x in await update(url, hero)]


@outlast.workflow
async def hire_expired(url: str) -> str:
    try:
        return repr(await insert(url, Hero(name="Bob", born=date(1990, 1, 2)), refresh=False))
    except outlast.ActivityError as error:
        return f"{error.type}: {error.message}"
