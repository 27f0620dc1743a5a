"""The routes with a simulation in Outlast's place. They need the database, and no worker."""

from uuid import uuid4

import httpx
from accounts.api import app, get_client, lifespan
from accounts.flows import send


async def test_an_account_that_is_never_confirmed_is_reminded_and_lapses(simulation, monkeypatch):
    monkeypatch.setitem(app.dependency_overrides, get_client, simulation.client)
    async with (
        lifespan(app),
        httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://test") as web,
    ):
        id = (await web.post("/accounts", json={"email": f"{uuid4()}@example.com"})).json()["id"]
        await simulation.skip("7d")
        assert (await web.get(f"/accounts/{id}/onboarding")).json()["result"] == "lapsed"
    assert len(simulation.calls(send)) == 2
