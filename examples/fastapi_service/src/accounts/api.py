from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any
from uuid import UUID, uuid4

from fastapi import Body, Depends, FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse
from sqlalchemy.exc import IntegrityError
from sqlalchemy.ext.asyncio import AsyncSession

import outlast
from accounts.database import Account, Base, connected
from accounts.flows import onboard
from accounts.settings import settings
from outlast_store import DirectClient


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with connected() as app.state.sessions, DirectClient(settings.database_url) as app.state.client:
        async with app.state.sessions.begin() as session:
            await (await session.connection()).run_sync(Base.metadata.create_all)
        yield


async def get_session(request: Request) -> AsyncIterator[AsyncSession]:
    async with request.app.state.sessions() as session:
        yield session


async def get_client(request: Request) -> DirectClient:
    return request.app.state.client


app = FastAPI(lifespan=lifespan)
Session = Annotated[AsyncSession, Depends(get_session)]
Client = Annotated[DirectClient, Depends(get_client)]


@app.exception_handler(outlast.RefusedError)
async def refused(request: Request, error: outlast.RefusedError) -> JSONResponse:
    return JSONResponse({"detail": error.message}, error.status)


@app.post("/accounts", status_code=201)
async def sign_up(
    email: Annotated[str, Body(embed=True)], session: Session, client: Client
) -> dict[str, UUID]:
    id = uuid4()
    try:
        async with session.begin():
            await client.start(onboard, email, id=f"account-{id}", connection=session)
            # If the address is taken, the account and its run are both rolled back.
            session.add(Account(id=id, email=email))
    except IntegrityError:
        raise HTTPException(409, "this address has an account") from None
    return {"id": id}


@app.post("/accounts/{id}/confirmation", status_code=204)
async def confirm(id: UUID, session: Session, client: Client) -> None:
    async with session.begin():
        if (account := await session.get(Account, id)) is None:
            raise HTTPException(404, "there is no such account")
        account.confirmed = True
        await client.signal(f"account-{id}", "confirmed", key="once", connection=session)


@app.get("/accounts/{id}/onboarding")
async def onboarding(id: UUID, client: Client) -> dict[str, Any]:
    return (await client.handle(f"account-{id}").describe()).to_dict()
