"""A graph under a real `outlast dev`."""

import pytest

from tests.support.dev import Dev

GRAPH = """
    start: price
    inputSchema: {type: integer}
    nodes:
      price:
        type: activity
        activity: prices:with_tax
        with: {cents: "${input}"}
        next: approve
      approve:
        type: review
        subject: ${nodes.price}
        next: end
    output: first ${nodes.price}
"""
PRICES = """
    import outlast

    @outlast.activity
    def with_tax(cents: int) -> int:
        return cents * 6 // 5
"""


@pytest.fixture
def dev(tmp_path):
    dev = Dev(tmp_path)
    dev.save("checkout.yaml", GRAPH)
    dev.save("prices.py", PRICES)
    yield dev
    dev.stop()


def approve(dev, id):
    (review,) = dev.until(lambda: [r for r in dev.http.get("/reviews").json()["items"] if r["run_id"] == id])
    dev.http.post(f"/runs/{id}/reviews/{review['id']}/approve", json={}).raise_for_status()
    return dev.result(id)


def test_a_run_pauses_for_review_and_drains_on_its_old_version_after_an_edit(dev):
    dev.start(target="checkout.yaml")
    old = dev.next_version(None)
    assert dev.http.post("/runs", json={"workflow": "checkout", "input": "ten"}).status_code == 422
    dev.start_waiting("old", input=100)
    assert dev.run("old")["state"]["node"] == "approve"
    assert dev.http.get("/runs/old/snapshot").json()["graph"] == {
        "node": "approve",
        "path": [{"node": "price", "handle": "default"}],
        "context": {"price": [120]},
    }

    dev.edit("checkout.yaml", "output: first", "output: second")
    dev.next_version(old)
    dev.start_waiting("new", input=200)
    assert dev.phase(old) == "Draining"
    assert [approve(dev, "old"), approve(dev, "new")] == ["first 120", "second 240"]
    dev.until(lambda: dev.phase(old) == "Retired")
