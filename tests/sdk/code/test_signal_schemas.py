import pytest

from tests.support.projects import inspected

INT, TEXT, ANY = {"type": "integer"}, {"type": "string"}, {}
PRELUDE = """
import enum
from outlast import signal
NAME = "named"
class Names(enum.StrEnum):
    GO = "go"
async def wait(name, kind): return await signal(name, kind)
async def helper(): return await signal("deep", int)
@outlast.workflow(signals={"told": int})
async def child(): return await signal("a", str)
"""


@pytest.mark.parametrize(
    ("body", "options", "schemas"),
    [
        ("outlast.signal('a', int), signal(type=str, name='b')", "", {"a": INT, "b": TEXT}),
        ("signal(NAME, int), signal(Names.GO, str), helper()", "", {"named": INT, "go": TEXT, "deep": INT}),
        ("signal('a', list[int])", "", {"a": {"type": "array", "items": INT}}),
        ("signal('a', int | None)", "", {"a": {"anyOf": [INT, {"type": "null"}]}}),
        ("signal('a', int), signal('a', int, 5)", "", {"a": INT}),
        ("signal('a', int), signal('a', str)", "", {"a": {"anyOf": [INT, TEXT]}}),
        ("signal('a', int), signal('a')", "", {"a": ANY}),
        ("signal('a', type(x))", "", {"a": ANY}),
        ("signal('a', int), signal('b-1', int), signal(f'b-{x}')", "", {"a": INT, "b-1": ANY}),
        ("signal('a', int), wait('a', str)", "", {"a": ANY}),
        ("signal('a', int), map(signal, 'a')", "", {"a": ANY}),
        ("signal('a'), signal(x)", "signals={'a': int, 'b': str}", {"a": INT, "b": TEXT}),
        ("signal('a', int), child()", "", {"a": {"anyOf": [INT, TEXT]}, "told": INT}),
        ("child()", "signals={'a': int}", {"a": {"anyOf": [INT, TEXT]}, "told": INT}),
        ("child(), signal('told')", "", {"a": TEXT, "told": ANY}),
    ],
)
def test_a_payload_is_refused_only_if_no_wait_would_take_it(body, options, schemas, tmp_path):
    project = f"{PRELUDE}@outlast.workflow({options})\nasync def flow(x): return {body}"
    assert inspected(tmp_path, project).signals == schemas


@pytest.mark.parametrize(
    ("body", "channels", "schemas"),
    [
        ("signal('a', int)", (), {"a": INT}),
        ("outlast.inbox(A, B, idle=5), signal('c', int)", ("a", "b"), {"a": INT, "b": TEXT, "c": INT}),
        ("outlast.inbox(*BOTH)", ("a", "b"), {"a": INT, "b": TEXT}),
        ("outlast.inbox(A), outlast.request('other', B)", ("a",), {"a": INT}),
        ("outlast.inbox(A, outlast.Channel(x))", ("*", "a"), {"a": ANY}),
        ("map(outlast.inbox, BOTH)", ("*",), {}),
    ],
)
def test_a_request_is_refused_only_if_no_inbox_loop_would_take_it(body, channels, schemas, tmp_path):
    declared = "BOTH = A, B = outlast.Channel('a', int), outlast.Channel('b', str)\n"
    found = inspected(tmp_path, f"{PRELUDE}{declared}@outlast.workflow\nasync def flow(x): return {body}")
    assert (found.channels, found.signals) == (channels, schemas)
