"""A graph as a TARGET: its hash, its inspection, and the replay of runs that an earlier release began."""

import codecs
import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from outlast._code import LoadError, content_hash, inspect_workflow, released_hash
from outlast._model import limits
from outlast._targets import load_target
from outlast.graphs import http_request, load
from outlast.testing import assert_replays
from outlast_cli.main import app
from tests.support.graphs import broken

FILE = Path(__file__).with_name("every_node.yaml")
TEXT = FILE.read_text()
GOLDEN_HASH = "7170563c036560f221b57f7ca2507bd13450b13884cad30bdfa6448ec557ec21"
RELEASED_HASH = "fedba3b306cd7912a5e6b268a0f929d24fda977b1143c06db9cf38de05651f14"
GOLDEN_HISTORY = FILE.with_suffix(".history.json")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.yaml", TEXT.encode()),
        ("bom.yml", codecs.BOM_UTF8 + TEXT.encode()),
        ("crlf.YAML", TEXT.replace("\n", "\r\n").encode()),
        ("utf16.yaml", TEXT.replace("\n", "\r\n").encode("utf-16")),
        ("big-endian.yaml", TEXT.encode("utf-16-be")),
        ("graph.json", json.dumps(yaml.safe_load(TEXT), sort_keys=True, indent="\t").encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_form_of_the_file_has_the_same_hash(graph, name, content):
    loaded = graph(content, name)
    assert (content_hash(loaded), released_hash(loaded)) == (GOLDEN_HASH, RELEASED_HASH)


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("name: every_node", "# Words.\ndescription: Words.", True),
        ("type: sleep", "type: sleep\n    description: Words.", True),
        ("duration: 90s", "duration: 1m30s", True),
        ("next: pick", "next: {default: pick}", True),
        ("{denied: ask, approved: day}", "{approved: day, denied: ask}", True),
        ("status == 200", "status==200 ", True),
        ("delay: 5s", "delay: 5.0, maxDelay: 1m", True),
        ("duration: 90s", "duration: 91s", False),
        ("status == 200", "status == 201", False),
        ("'again'", "'again '", False),
        ("denied: ask", "denied: end", False),
        ("maxSteps: 50", "maxSteps: 51", False),
        ("maxAttempts: 2", "maxAttempts: 3", False),
        ("{all: true}", "{all: 1}", False),
        ("{all: true}", "{all: true, name: x}", False),
        ("{type: object}", "{type: array}", False),
        ("tests.support.graphs:weekday", "weekday", False),
    ],
)
def test_the_hash_follows_the_meaning(graph, old, new, same):
    assert TEXT.count(old) == 1
    assert (content_hash(graph(TEXT.replace(old, new))) == GOLDEN_HASH) is same


def inspected(folder, module, node):
    (folder / "shop").mkdir(parents=True, exist_ok=True)
    (folder / "shop" / "steps.py").write_text(f"import time, outlast\n{module}\n")
    (folder / "flow.yaml").write_text(f"start: a\nnodes:\n  a: {{{node}, next: end}}")
    (workflow,) = load_target(str(folder / "flow.yaml"))
    return inspect_workflow(workflow).inspection


def test_an_activity_counts_by_its_signature_and_not_its_body(tmp_path):
    node = "type: activity, activity: 'shop.steps:pay'"
    first, body, signature = (
        inspected(tmp_path, f"@outlast.activity\ndef pay{rest}", node).hash
        for rest in ("() -> int: return 1", "() -> int: return 22", "() -> str: return 1")
    )
    assert first == body != signature


def test_a_child_by_reference_is_hashed_and_checked(tmp_path):
    node = "type: child, workflow: 'shop.steps:ship'"
    sound, unsound = (
        inspected(tmp_path, f"@outlast.workflow\nasync def ship(): return {value}", node)
        for value in ("1", "time.time()")
    )
    assert sound.hash != unsound.hash
    assert (sound.children, sound.errors) == (("ship",), ())
    assert [(finding.file, finding.line) for finding in unsound.errors] == [("shop/steps.py", 3)]


def test_inspect_shows_the_nodes_and_edges():
    shown = json.loads(CliRunner().invoke(app, ["inspect", str(FILE), "--json"]).stdout)
    assert (shown["workflow"], shown["hash"], shown["entrypoint"]) == ("every_node", GOLDEN_HASH, str(FILE))
    assert (shown["input_schema"], shown["signals"]) == ({"type": "object"}, {"go": {}})
    assert (shown["activities"], shown["timeout"]) == (["double"], 30 * 86_400)
    assert shown["graph"]["start"] == "count"
    assert shown["graph"]["nodes"][0] == {"id": "ask", "type": "review", "description": ""}
    assert shown["graph"]["edges"][-2:] == [
        {"source": "stock", "handle": "error", "target": "sum"},
        {"source": "sum", "handle": "default", "target": None},
    ]


def test_check_refuses_a_bad_graph_with_its_line(tmp_path):
    assert CliRunner().invoke(app, ["check", str(FILE)]).exit_code == 0
    (tmp_path / "bad.yaml").write_text(TEXT.replace("type: sleep", "type: nap"))
    done = CliRunner().invoke(app, ["check", "bad.yaml"])
    assert done.exit_code != 0
    assert "bad.yaml:35: nodes.nap.type" in done.output


@pytest.mark.parametrize(
    ("target", "message"),
    [("absent.yaml", "there is no file absent.yaml"), (f"{FILE}:other", "is one graph, named every_node")],
)
def test_a_wrong_target(target, message):
    with pytest.raises(LoadError, match=message):
        load_target(target)


def test_only_a_graph_loads_the_parsers():
    code = "import sys, outlast, outlast._code; sys.exit(len({'yaml', 'cel_expr_python'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


async def visit_every_node(simulation):
    simulation.register(broken)
    simulation.stub(http_request, returns={"status": 200, "headers": {}, "body": {"z": 0.1, "a": "é"}})
    run = await simulation.start(load(FILE), {"n": 1, "item": "a/b"})
    await run.signal("go", {"b": 1, "a": None})
    await simulation.skip("2h")
    await run.decide(False, by="ada", reason="not yet")
    await run.decide(True, by="bob")
    return run


async def test_a_run_through_every_type_of_node(simulation):
    run = await visit_every_node(simulation)
    assert await run.result() == {
        "by": "bob",
        "ratio": 1.5,
        "text": "Tue at 2030-01-01T02:00:00Z, out of stock",
    }


def test_a_run_of_the_first_release_replays_without_evaluating_anything(monkeypatch):
    """Never regenerate this history: it stands for users' open runs."""
    workflow = load(FILE)
    monkeypatch.delattr("outlast.graphs._cel.Expression.evaluate")
    assert_replays(workflow, GOLDEN_HISTORY)
    assert limits.GRAPH_CONTEXT_BYTES == 16_777_216
