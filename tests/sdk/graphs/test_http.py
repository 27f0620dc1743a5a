"""The `http` node, against a server on loopback."""

import gzip
import json
import re

import pytest

import outlast
from outlast._model.events import AttemptFailed, dump_events
from tests.support.graphs import Server

TOKEN = "s3cret-t0ken"
SECRET = {"Authorization": {"env": "SHOP_TOKEN", "prefix": "Bearer "}}


@pytest.fixture
def server(monkeypatch):
    with Server() as server:
        monkeypatch.setenv("SHOP_URL", f"{server.url}/v1/")
        monkeypatch.setenv("SHOP_TOKEN", f"{TOKEN}\n")
        monkeypatch.setenv("no_proxy", "*")
        yield server


@pytest.fixture
def request_of(one_node, server):
    edges = {"default": "end", "error": "end"}
    return lambda **node: one_node(**{"type": "http", "baseUrlEnv": "SHOP_URL", "next": edges, **node})


async def test_users_text_stays_text_in_the_path_the_query_and_a_header(request_of, server, simulation):
    workflow = request_of(
        url="/users/${input}/cards?first=${input}",
        query={"q": "${input}", "tag": [1, True], "none": None},
        headers={"X-Who": "${input}"},
    )
    await simulation.run(workflow, "../a b?c=d&é#")
    (got,) = server.received
    text = "..%2Fa%20b%3Fc%3Dd%26%C3%A9%23"
    assert got.target.replace("+", "%20") == f"/v1/users/{text}/cards?first={text}&q={text}&tag=1&tag=true"
    assert got.headers["x-who"].encode("latin-1").decode() == "../a b?c=d&é#"


@pytest.mark.parametrize(
    ("node", "input", "message"),
    [
        (
            {"url": "/users/${input}/cards"},
            "..",
            "nodes.a.url: ${input} gives '..', which would change the path",
        ),
        ({"url": "/users/${input}"}, "", "which would change the path"),
        ({"url": "/users/${input}"}, None, "nodes.a.url: must be text, a number or a boolean, not null"),
        (
            {"headers": {"X-Who": "${input}"}},
            "a\r\nX-Other: b",
            "nodes.a.headers['X-Who']: holds a line break",
        ),
        ({"url": "${input}", "baseUrlEnv": None}, "notes.txt", "is not an http:// or https:// URL"),
    ],
)
async def test_a_value_that_cannot_stay_text_sends_nothing(
    request_of, server, simulation, node, input, message
):
    run = await simulation.start(request_of(**node), input)
    assert (run.error.type, server.received) == ("ExpressionError", [])
    assert message in run.error.message


async def test_an_expression_may_give_the_whole_url(request_of, server, simulation):
    await simulation.run(request_of(url="${input}", baseUrlEnv=None), f"{server.url}/next?page=a%20b")
    assert server.received[0].target == "/next?page=a%20b"


@pytest.mark.parametrize(
    ("body", "content_type", "sent"),
    [
        ({"json": {"n": "${input}"}}, "application/json", b'{"n":"a&b"}'),
        ({"form": {"n": "${input}"}}, "application/x-www-form-urlencoded", b"n=a%26b"),
        ({"text": "n,${input}", "headers": {"Content-Type": "text/csv"}}, "text/csv", b"n,a&b"),
    ],
)
async def test_bodies(request_of, server, simulation, body, content_type, sent):
    await simulation.run(request_of(method="PUT", **body), "a&b")
    (got,) = server.received
    assert (got.method, got.headers.get_all("content-type"), got.body) == ("PUT", [content_type], sent)


async def test_every_attempt_has_one_idempotency_key_and_another_run_has_another(
    request_of, server, simulation
):
    server.reply({}, 503)
    server.hang_up()
    server.reply({}, 429)
    server.reply({"id": 7}, 201)
    workflow = request_of(method="POST")
    result = await (await simulation.start(workflow, id="é 1")).result()
    await simulation.run(workflow)
    assert (result["status"], result["body"]) == (201, {"id": 7})
    *attempts, other = [got.headers["idempotency-key"] for got in server.received]
    assert attempts == [attempts[0]] * 4
    assert re.fullmatch(r"%C3%A9%201~[0-9a-f]{8}~2", attempts[0])
    assert other not in attempts


@pytest.mark.parametrize(
    ("reply", "headers", "type", "message"),
    [
        ((b"no such user", 404), {}, "HttpRefusedError", "GET $SHOP_URL/x answered 404: no such user"),
        ((b"", 302), {"location": "/y"}, "HttpRefusedError", "answered 302"),
        ((b"{", 200), {"content_type": "application/json"}, "HttpResponseError", "JSON that does not parse"),
        (
            (gzip.compress(bytes(2**21)), 200),
            {"content_encoding": "gzip"},
            "HttpResponseError",
            "1,048,576 bytes",
        ),
    ],
)
async def test_answers_that_are_not_retried(request_of, server, simulation, reply, headers, type, message):
    server.reply(*reply, **headers)
    result = await simulation.run(request_of(url="/x"))
    assert (result["type"], len(server.received)) == (type, 1)
    assert message in result["message"]


@pytest.mark.parametrize(
    ("content", "content_type", "body"),
    [
        ("é".encode("latin-1"), "text/plain; charset=latin-1", "é"),
        (b"a\0\xff", "application/octet-stream; charset=hex", "a\ufffd\ufffd"),
        (b"\xef\xbb\xbf[1]", "application/problem+json", [1]),
        (b"", "application/json", None),
    ],
)
async def test_an_accepted_status_is_a_result(request_of, server, simulation, content, content_type, body):
    server.reply(content, 404, content_type=content_type, set_cookie="session=1")
    result = await simulation.run(
        request_of(acceptStatus=[404], handle="${result.status}", next={"404": "end"})
    )
    headers = {"content-length": str(len(content)), "content-type": content_type}
    assert result == {"status": 404, "headers": headers, "body": body}


async def test_secrets_reach_the_server_and_never_the_journal(request_of, server, simulation):
    server.reply(f"{'x' * 295}{TOKEN}".encode(), 500)
    server.reply({"echo": [f"Bearer {TOKEN}"]}, x_echo=TOKEN)
    run = await simulation.start(request_of(secretHeaders=SECRET))
    assert (await run.result())["body"] == {"echo": ["Bearer [secret]"]}
    assert [got.headers["authorization"] for got in server.received] == [f"Bearer {TOKEN}"] * 2
    journal = dump_events(run.history).decode() + json.dumps(outlast.Snapshot.of(run.history).to_dict())
    assert TOKEN[:5] not in journal
    assert server.url not in journal


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("SHOP_TOKEN", "", "the worker's environment has no SHOP_TOKEN"),
        ("SHOP_TOKEN", "two\nlines", "SHOP_TOKEN holds a control character"),
        ("SHOP_URL", "shop", "SHOP_URL is not an http:// or https:// URL"),
    ],
)
async def test_a_bad_setting_is_named(request_of, server, simulation, monkeypatch, variable, value, message):
    monkeypatch.setenv(variable, value)
    result = await simulation.run(request_of(secretHeaders=SECRET))
    assert (result["type"], server.received) == ("HttpSettingError", [])
    assert message in result["message"]


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120),
        ("1.5", 1.5),
        ("Wed, 21 Oct 2015 07:30:00 GMT", 120),
        ("Wed Oct 21 07:30:00 2015", 120),
        ("1445412600", 86_400),
        ("9" * 400, 86_400),
        *[(unusable, None) for unusable in ("0", "-5", "nan", "soon", "", "Wed, 21 Oct 2015 07:00:00 GMT")],
    ],
)
async def test_retry_after_sets_the_wait(request_of, server, simulation, value, seconds):
    server.reply({}, 429, retry_after=value, date="Wed, 21 Oct 2015 07:28:00 GMT")
    run = await simulation.start(request_of(retry={"backoff": "fixed", "delay": "10s"}))
    assert (await run.result())["status"] == 200
    (failed,) = [event for event in run.history if isinstance(event, AttemptFailed)]
    assert failed.failure.type == "HttpUnavailableError"
    wait = (failed.retry_at - failed.at) / 1000
    assert wait == seconds if seconds else 8 <= wait <= 10


@pytest.mark.parametrize("status", [404, 503])
@pytest.mark.parametrize(
    ("echo", "shown"),
    [
        ("Cannot GET /hook/T0/k3y%20of-the-hook?sig=a1", "Cannot GET [secret]?[secret]"),
        (r'{"path": "\/hook\/T0\/k3y of-the-hook"}', '{"path": "[secret]"}'),
        ("<p>&#x2F;hook&#47;T0%2Fk3y%20of-the-hook</p>", "<p>[secret]</p>"),
        ("no hook k3y of-the-hook", "no hook [secret]"),
    ],
)
async def test_the_path_of_an_address_from_the_environment_never_reaches_an_error(
    request_of, server, simulation, monkeypatch, status, echo, shown
):
    monkeypatch.setenv("SHOP_URL", f"{server.url}/hook/T0/k3y%20of-the-hook?sig=a1")
    server.reply(echo.encode(), status)
    run = await simulation.start(request_of(retry={"maxAttempts": 1}))
    assert (await run.result())["message"].endswith(f"GET $SHOP_URL answered {status}: {shown}")
    assert b"k3y" not in dump_events(run.history)
