"""Tokens, scopes, rotation, service accounts, and what an open gateway refuses."""

import re

import pytest
from aiohttp import web

from outlast import UnavailableError
from outlast_api.access import named_tokens
from outlast_api.access.callers import AccessSettingsError, Caller, Scope
from outlast_api.app import create_app
from outlast_api.settings import Settings
from tests.support.gateway import TOKEN, document, gateway, http_client, refusal
from tests.support.storage import eventually

START = {"workflow": "order", "id": "a"}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


async def test_every_route_but_the_public_ones_asks_for_the_scope_that_it_documents(store, tmp_path):
    scopes = ["read", "write", "admin"]
    for scope in [*scopes, "review"]:
        (tmp_path / f"ann.{scope}").write_text(scope)
    public, for_reviewers = set(), set()
    async with gateway(store, token_dirs=[tmp_path]) as http, http_client(http.base_url, None) as stranger:
        for template, operations in document()["paths"].items():
            for method, operation in operations.items():
                path = re.sub(r"\{\w+\}", "1", template)
                unknown = await stranger.request(method, path)
                if unknown.is_success:
                    public.add(path)
                    continue
                assert (unknown.status_code, unknown.headers["www-authenticate"]) == (401, "Bearer")
                (needed,) = operation["security"][0]["token"]
                assert (needed == "read") == (method == "get")
                reviewing = await stranger.request(method, path, headers=bearer("review"))
                assert (reviewing.status_code != 403) == ({"token": ["review"]} in operation["security"])
                if reviewing.status_code != 403:
                    for_reviewers.add(path)
                for scope in scopes:
                    reply = await stranger.request(method, path, headers=bearer(scope))
                    assert (reply.status_code == 403) == (scopes.index(scope) < scopes.index(needed)), path
    assert public == {"/healthz", "/readyz", "/metrics"}
    assert for_reviewers == {"/whoami", "/reviews", "/runs/1/reviews/1/approve", "/runs/1/reviews/1/deny"}


async def test_a_wrong_token_is_refused_and_not_repeated(http):
    for header in (f"Bearer {TOKEN}x", f"Basic {TOKEN}", TOKEN, "Bearer", b"Bearer \xff"):
        reply = await http.get("/runs", headers={"authorization": header})
        assert refusal(reply)[:2] == (401, "unauthenticated")
        assert TOKEN not in reply.text
    assert (await http.get("/runs", headers={"authorization": f"bearer  {TOKEN}"})).is_success


async def test_token_files_name_the_actor_and_rotate_without_a_restart(store, idle, tmp_path, monkeypatch):
    monkeypatch.setattr(named_tokens, "REREAD_SECONDS", 0.01)
    (tmp_path / "token").write_text("root\n")
    (tmp_path / "ci.bot.write").write_text("old\r\n\r\n", encoding="utf-16")
    (tmp_path / "signing-key").write_text("no-token")
    (tmp_path / "broken.admin").write_bytes(b"\x80\x81\x82")

    async with gateway(store, token=None, token_dirs=[tmp_path]) as http:

        async def accepted():
            tokens = ("root", "old", "new", "no-token")
            return {token for token in tokens if (await http.get("/runs", headers=bearer(token))).is_success}

        async def becomes(tokens):
            return await accepted() == tokens

        assert await accepted() == {"root", "old"}
        assert (await http.post("/runs", json=START, headers=bearer("old"))).json()["started_by"] == "ci.bot"
        (tmp_path / "ci.bot.write").write_text("old\nnew\n", encoding="utf-8-sig")
        await eventually(lambda: becomes({"root", "old", "new"}))
        (tmp_path / "ci.bot.write").unlink()
        await eventually(lambda: becomes({"root"}))


def test_a_gateway_does_not_start_open_by_accident(tmp_path):
    for settings, cause in [
        (Settings(), "OUTLAST_TOKEN"),
        (Settings(token=" "), "OUTLAST_TOKEN"),
        (Settings(token_dirs=[tmp_path]), "OUTLAST_TOKEN"),
        (Settings(token_dirs=[tmp_path / "typo"]), "does not exist"),
        (Settings(no_auth=True, token_dirs=[tmp_path]), "--no-auth"),
        (Settings(service_accounts=["shop/ci=root"]), "NAMESPACE/NAME=SCOPE"),
        (Settings(service_accounts=["shop/ci=read:"]), "NAMESPACE/NAME=SCOPE"),
    ]:
        with pytest.raises(AccessSettingsError, match=cause):
            create_app(None, settings)


async def test_an_open_gateway_refuses_what_a_foreign_page_could_send(store, idle):
    async with gateway(store, no_auth=True) as http:
        del http.headers["authorization"]
        for headers in (
            {"host": "shop.example"},
            {"host": "localhost.shop.example"},
            {"host": "[::1"},
            {"origin": "https://shop.example"},
            {"origin": "http://127.0.0.1:1"},
            {"origin": "null"},
        ):
            assert refusal(await http.post("/runs", json=START, headers=headers))[:2] == (403, "forbidden")
        assert (await http.get("/runs")).json()["items"] == []
        for host in ("localhost:8080", "[::1]:9", "127.0.0.1"):
            reply = await http.post("/runs", json=START, headers={"host": host, "origin": f"http://{host}"})
            assert reply.json()["started_by"] is None


@pytest.fixture
async def token_reviews():
    """A server that answers TokenReviews from a table, by token, and notes what it was asked."""
    verdicts, asked = {}, []

    async def review(request):
        spec = (await request.json())["spec"]
        asked.append(spec)
        if spec["token"] not in verdicts:
            raise web.HTTPForbidden
        return web.json_response({"spec": spec, "status": verdicts[spec["token"]]}, status=201)

    app = web.Application()
    app.router.add_post("/apis/authentication.k8s.io/v1/tokenreviews", review)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    yield f"http://127.0.0.1:{runner.addresses[0][1]}", verdicts, asked
    await runner.cleanup()


async def test_service_accounts_get_the_scope_of_their_grant(token_reviews, caplog):
    from kubernetes.aio.client import Configuration

    from outlast_api.access.service_accounts import ServiceAccounts

    url, verdicts, asked = token_reviews
    accounts = ServiceAccounts(
        ["shop/ci=write", "shop/*=read", "shop/desk=review:refund,a%2Cb"], "outlast", Configuration(host=url)
    )

    async def identify(account, audiences=("outlast",), authenticated=True):
        token, user = f"a.b.c{len(verdicts)}", {"username": f"system:serviceaccount:{account}"}
        verdicts[token] = {"authenticated": authenticated, "audiences": list(audiences), "user": user}
        return await accounts.identify(token.encode())

    assert await identify("shop:ci") == Caller("system:serviceaccount:shop:ci", Scope.WRITE)
    assert await accounts.identify(b"a.b.c0") == Caller("system:serviceaccount:shop:ci", Scope.WRITE)
    assert await accounts.identify(b"a-named-token") is None
    assert asked == [{"token": "a.b.c0", "audiences": ["outlast"]}]
    assert (await identify("shop:web")).scope == Scope.READ
    desk = await identify("shop:desk")
    assert (desk.scope, desk.workflows) == (Scope.REVIEW, {"refund", "a,b"})
    assert await identify("other:ci") is None
    assert await identify("shop:ci", audiences=[]) is None
    assert await identify("shop:ci", authenticated=False) is None
    with pytest.raises(UnavailableError):
        await accounts.identify(b"se.cr.et")
    assert "HTTP 403" in caplog.text
    assert "se.cr.et" not in caplog.text
    await accounts.close()
