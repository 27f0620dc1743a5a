import contextlib
import runpy
import shutil
import sqlite3
import subprocess
import sys

import pytest

from tests.support.dev import Dev
from tests.support.model_server import calls, model_server, says

REFUND = {"tool": "refund", "arguments": {"order_id": "A-100", "cents": 1500}}


@pytest.fixture
def project(examples, tmp_path):
    only_source = shutil.ignore_patterns("*.db", "*.token", ".outlast", "__pycache__")
    return shutil.copytree(examples / "refund_agent", tmp_path / "project", ignore=only_source)


@pytest.fixture
def model(monkeypatch):
    with model_server() as server:
        server.configure(monkeypatch)
        server.script += [calls("look_up_order", order_id="A-100"), calls("refund", **REFUND["arguments"])]
        server.script += [says("Refunded."), says("Goodbye.")]
        yield server


@pytest.fixture
def dev(project, model):
    with contextlib.ExitStack() as stack:
        stack.callback((dev := Dev(project)).stop)
        dev.start()
        yield dev


def refunds(project):
    with contextlib.closing(sqlite3.connect(project / "shop.db")) as shop:
        return shop.execute("select order_id, cents from refunds").fetchall()


def chat(project, *arguments):
    done = subprocess.run(
        [sys.executable, "chat.py", *arguments], cwd=project, capture_output=True, text=True
    )
    return (done.stdout + done.stderr).strip()


def test_it_pauses_outlives_a_redeploy_and_refunds_once_with_no_platform(project, model):
    assert chat(project, "say", "The lid of my kettle is dented.") == f"Waiting for approval: {REFUND}"
    assert refunds(project) == []

    flows = project / "flows.py"
    flows.write_text(flows.read_text().replace("Pays money back", "Returns money"))
    assert chat(project, "approve") == "Refunded."
    assert model.requests[-1]["tools"][1]["function"]["description"] == "Returns money to the customer."
    assert '"refunded_cents":1500' in model.requests[-1]["messages"][-1]["content"]
    assert (refunds(project), len(model.requests)) == ([("A-100", 1500)], 3)


def test_a_repeated_attempt_refunds_nothing_more(project, monkeypatch):
    monkeypatch.chdir(project)
    shop = runpy.run_path("shop.py")
    assert [shop["refund"]("A-100", 3000, key="k").refunded_cents for _ in range(2)] == [3000, 3000]
    with pytest.raises(shop["ShopError"], match="more than the 4900 cents"):
        shop["refund"]("A-100", 3000, key="another")
    assert refunds(project) == [("A-100", 3000)]


def test_it_pauses_outlives_a_redeploy_and_refunds_once_on_the_platform(project, model, dev):
    def answer():
        return ((dev.run("ada")["state"] or {}).get("messages") or [{}])[-1].get("content")

    old = dev.until(lambda: dev.workflow("support").get("current"))
    dev.start_run("ada", workflow="support")
    assert dev.http.post("/runs/ada/signals/message", json=7).status_code == 422
    dev.signal("ada", "message", "The lid of my kettle is dented.")
    (review,) = dev.until(lambda: dev.http.get("/reviews").json()["items"])
    assert (review["subject"], refunds(project)) == (REFUND, [])

    dev.edit("flows.py", "Be brief.", "Be kind.")
    new = dev.until(lambda: (current := dev.workflow("support")["current"]) != old and current)
    for worker in dev.workers(old):
        worker.kill()
    approve = f"/runs/ada/reviews/{review['id']}/approve"
    assert [dev.http.post(approve).status_code for _ in range(2)] == [200, 409]
    dev.until(lambda: answer() == "Refunded.")

    dev.signal("ada", "message", "Thank you.")
    dev.until(lambda: answer() == "Goodbye.")
    assert (dev.run("ada")["version"], refunds(project)) == (new, [("A-100", 1500)])
    instructions = [request["messages"][0]["content"].split(". ")[-1] for request in model.requests]
    assert instructions == ["Be brief."] * 3 + ["Be kind."]
