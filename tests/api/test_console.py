"""What the gateway serves for the console. `tests/console` drives the console itself."""

from outlast._code.inspection import Outline
from tests.support.gateway import gateway, http_client, raw_request, refusal
from tests.support.storage import V1, V2, deploy


async def test_the_files_are_public_and_come_with_a_strict_policy(http):
    async with http_client(http.base_url, None) as stranger:
        for path, media_type in [("/ui", "text/html"), ("/ui/main.js", "text/javascript")]:
            reply = await stranger.get(path)
            assert (reply.status_code, reply.headers["content-type"]) == (200, f"{media_type}; charset=utf-8")
            policy = dict(rule.split(" ", 1) for rule in reply.headers["content-security-policy"].split("; "))
            assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
            assert set(policy.values()) == {"'none'", "'self'", "'script'"}
            again = await stranger.get(path, headers={"if-none-match": reply.headers["etag"]})
            assert again.status_code == 304
        for path in ("/", "/ui/", "/ui/index.html"):
            assert (await stranger.get(path, follow_redirects=True)).url.path == "/ui"
        assert refusal(await stranger.post("/ui"))[:2] == (405, "method_not_allowed")


async def test_nothing_beside_the_console_is_served(http):
    for path in ("/ui/../app.py", "/ui/%2e%2e/app.py", "/ui/styles", "/ui/missing.js"):
        async with raw_request(http, f"GET {path}") as (reader, _):
            assert b" 404 " in await reader.readline()


async def test_a_caller_learns_its_name_and_scope(store, tmp_path):
    (tmp_path / "ann.write").write_text("hers")
    async with gateway(store, token_dirs=[tmp_path]) as http:
        reply = await http.get("/whoami", headers={"authorization": "Bearer hers"})
        assert reply.json() == {"name": "ann", "scope": "write"}
    async with gateway(store, no_auth=True) as http:
        assert (await http.get("/whoami")).json() == {"name": None, "scope": "admin"}


async def test_a_version_is_served_with_its_schemas_and_its_latest_graph(http, store):
    schemas = {"input_schema": {"type": "integer"}, "input_required": True, "signals": {"go": {"const": 1}}}
    for description in ("old", "new"):
        graph = {
            "start": "a",
            "nodes": [{"id": "a", "type": "set", "description": description}],
            "edges": [{"source": "a", "handle": "default", "target": None}],
        }
        await deploy(store, V1, graph=Outline.model_validate(graph), **schemas)
    await deploy(store, V2, input_schema=None)

    served = (await http.get(f"/workflows/order/versions/{V1[:6]}")).json()
    assert served == {"workflow": "order", "hash": V1, "graph": graph, "units": [], "channels": [], **schemas}
    plain = (await http.get(f"/workflows/order/versions/{V2}")).json()
    assert (plain["input_schema"], plain["signals"], plain["graph"]) == (None, {}, None)
    assert refusal(await http.get("/workflows/order/versions/0000"))[:2] == (404, "unknown_version")
