import sys

import pytest

from outlast import graphs
from tests.support.graphs import Server


@pytest.fixture
def load(examples, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda name: graphs.load(examples / "graphs" / name)


async def test_a_small_expense_passes_and_a_large_one_expires(load, simulation):
    expense = load("expense.yaml")
    assert await simulation.run(expense, {"who": "ada", "cents": 5000}) == "ada gets 5000 cents"
    assert await simulation.run(expense, {"who": "ada", "cents": 5001}) == "ada gets nothing"


async def test_a_reviewer_asks_for_a_receipt(load, simulation):
    run = await simulation.start(load("expense.yaml"), {"who": "ada", "cents": 9000})
    await run.decide(False, reason="needs a receipt")
    assert run.state["node"] == "receipt"
    await run.signal("receipt", "taxi.pdf")
    await run.decide(True)
    assert await run.result() == "ada gets 9000 cents"


async def test_a_report_is_polled_until_it_is_ready(load, simulation, monkeypatch):
    with Server() as server:
        monkeypatch.setenv("REPORTS_URL", server.url)
        monkeypatch.setenv("REPORTS_TOKEN", "token-for-reports")
        monkeypatch.setenv("no_proxy", "*")
        server.reply({"id": 7})
        server.reply({"state": "working"})
        server.reply({}, 503)
        sales = [{"item": "kettle", "cents": 4900}, {"item": "mug", "cents": 800}]
        server.reply({"state": "ready", "sales": sales})
        result = await simulation.run(load("report.yaml"), {"month": "2030-01"})
    assert result == {"polls": 2, "summary": {"cents": 5700, "best": "kettle"}}
    assert [got.target for got in server.received] == ["/reports", *["/reports/7"] * 3]
