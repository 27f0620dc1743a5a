"""A client takes no reply that is meant for another call."""

import contextlib

import pytest
from aiohttp import ClientSession, web
from aiohttp.test_utils import TestServer

import outlast
from tests.support.gateway import TOKEN
from tests.support.storage import deploy

WITH_THE_ID_IN_THE_REPLY = {
    "start": lambda client, id: client.start("order", id=id),
    "start with a chosen id": lambda client, id: client.start("order"),
    "batch": lambda client, id: client.start_many("order", [None], [id]),
    "read": lambda client, id: client.handle(id).describe(),
    "wait": lambda client, id: client.handle(id).wait("1ms"),
    "cancel": lambda client, id: client.handle(id).cancel(),
    "pause": lambda client, id: client.handle(id).pause(),
    "snapshot": lambda client, id: client.handle(id).snapshot(),
}
OTHERS = {
    "signal": lambda client, id: client.handle(id).signal("go"),
    "actions": lambda client, id: client.handle(id).actions(),
    "events": lambda client, id: anext(client.handle(id).events(), None),
}


@contextlib.asynccontextmanager
async def muddled_proxy(target, echoes):
    """Gives its first reply to every request. Without `echoes`, it stands for an older gateway."""
    first = {}

    async def answer(request):
        if not first:
            sent = {"headers": request.headers, "data": await request.read()}
            async with session.request(request.method, request.path_qs, **sent) as reply:
                headers = {name: text for name, text in reply.headers.items() if echoes or "echo" not in name}
                first.update(status=reply.status, body=await reply.read(), headers=headers)
        return web.Response(**first)

    app = web.Application()
    app.router.add_route("*", "/{path:.*}", answer)
    async with ClientSession(str(target)) as session, TestServer(app, host="127.0.0.1") as server:
        yield str(server.make_url(""))


@pytest.mark.parametrize(
    ("calls", "echoes"), [(WITH_THE_ID_IN_THE_REPLY, False), (WITH_THE_ID_IN_THE_REPLY | OTHERS, True)]
)
async def test_a_reply_for_another_run_is_refused(calls, echoes, http, store):
    await deploy(store)
    for name, call in calls.items():
        async with outlast.Client(str(http.base_url), TOKEN) as client:
            await client.start_many("order", [None, None], [f"ann {name}", f"bob {name}"])
        async with (
            muddled_proxy(http.base_url, echoes) as url,
            outlast.Client(url, TOKEN, retry_for=0) as client,
        ):
            await call(client, f"ann {name}")
            refusal = outlast.BatchRefusedError if name == "batch" else outlast.UnavailableError
            with pytest.raises(refusal, match="meant for another") as error:
                await call(client, f"bob {name}")
            assert "ann" not in str(error.value)
