"""Runs the Python blocks of each page that holds the line `tests.support.pages.OPT_IN`.

They are imported, their workflows are checked, and their `test_` functions are called with the fixtures
that they name. Blocks that bring no test of their own get theirs here.
"""

import inspect
import re
import sys

import pytest

import outlast
from outlast._code import inspect_workflow
from tests.support.model_server import calls, model_server, says
from tests.support.pages import ROOT, module_of, source_of
from tests.support.pages import tested_pages as opted_in

PAGES = {page.stem: page for page in opted_in()}
TESTS = [
    (name, test)
    for name, page in PAGES.items()
    for test in re.findall(r"^(?:async )?def (test_\w+)", source_of(page), re.MULTILINE)
]
ORDER = {"id": "a", "cents": 100}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = []

    def load(name):
        loaded.append(module_of(PAGES[name], tmp_path))
        return loaded[-1]

    yield load
    for module in loaded:
        del sys.modules[module.__name__]


@pytest.mark.parametrize("page", PAGES)
def test_the_blocks_import_and_pass_the_check(load, page):
    assert source_of(PAGES[page]).strip()
    workflows = [value for value in vars(load(page)).values() if isinstance(value, outlast.Workflow)]
    assert [str(found) for each in workflows for found in inspect_workflow(each).inspection.findings] == []


@pytest.mark.parametrize(("page", "name"), TESTS)
async def test_the_pages_own(load, request, page, name):
    test = getattr(load(page), name)
    outcome = test(*map(request.getfixturevalue, inspect.signature(test).parameters))
    if inspect.isawaitable(outcome):
        await outcome


def test_blocks_keep_their_line_numbers(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "# A\n```python\na\n```\n```python untested\nb\n```\n```python\nc\n```"
    )
    assert source_of(page).splitlines() == ["", "", "a", "", "", "", "", "", "c"]
    assert PAGES["workflows"] == ROOT / "docs/workflows.md"


@pytest.mark.parametrize(
    ("workflow", "input", "result"),
    [
        ("checkout", ORDER, "payment-a"),
        ("publish_book", 3, "3 pages"),
        ("purchase", None, "lapsed"),
        ("charge_all", [ORDER, ORDER | {"id": "b"}], ["payment-a", "payment-b"]),
        ("checkout_both", [ORDER, ORDER | {"id": "b"}], ["payment-a", "payment-b"]),
        ("countdown", 3, "lift-off"),
    ],
)
async def test_workflows_results(load, simulation, workflow, input, result):
    assert await simulation.run(getattr(load("workflows"), workflow), input) == result


async def test_workflows_review(load, simulation):
    run = await simulation.start(load("workflows").purchase)
    await run.signal("quote", {"cents": 5})
    await run.decide(False, by="ada", reason="dear")
    assert await run.result() == "denied by ada: dear"


@pytest.mark.parametrize(
    ("workflow", "cancel_after", "refunds"),
    [("checkout_or_undo", 20, 1), ("checkout_or_undo", 5, 0), ("charge_whatever_happens", 5, 1)],
)
async def test_workflows_cancels(load, simulation, workflow, cancel_after, refunds):
    page = load("workflows")
    simulation.stub(page.charge, returns="paid", takes=10)
    run = await simulation.start(getattr(page, workflow), ORDER)
    await simulation.skip(cancel_after)
    await run.cancel()
    with pytest.raises(outlast.RunCancelledError):
        await run.result()
    assert len(simulation.calls(page.refund)) == refunds


async def test_agents_conversation(load, monkeypatch):
    monkeypatch.setattr("builtins.input", lambda question: "yes")
    with model_server() as server:
        server.configure(monkeypatch)
        server.script += [calls("reorder", item="tea", count=40), says("Ordered."), says("Bye.")]
        page, tokens = load("agents"), []
        assert [await page.talk(tokens, text) for text in ("More tea.", "Thanks.")] == ["Ordered.", "Bye."]
    assert server.requests[-1]["messages"][3]["content"] == "ordered 40"
