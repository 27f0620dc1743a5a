"""`outlast dev` on a package, whose workflows share worker processes."""

import pytest

from tests.support.deployed_set import package
from tests.support.dev import Dev


@pytest.fixture
def dev(tmp_path):
    (tmp_path / "shop").mkdir()
    dev = Dev(tmp_path)
    yield dev
    dev.stop()


def save(dev, labels, stamp):
    """All at once, as a checkout does, so that no mix of two of them is deployed."""
    (dev.folder / ".next").mkdir()
    for name, text in package(labels, stamp).items():
        dev.save(name.replace("shop/", ".next/"), text)
    (dev.folder / "shop").rename(dev.folder / f".before-{stamp}")
    (dev.folder / ".next").rename(dev.folder / "shop")


def waiting(dev, id, workflow):
    dev.until(lambda: dev.workflow(workflow).get("current"))
    dev.start_run(id, "go", workflow=workflow)
    dev.until(lambda: dev.run(id)["status"] == "waiting")


def test_workflows_join_share_a_process_change_alone_and_leave(dev, database_url, schema):
    options = f"--database-url={database_url}", f"--database-schema={schema}", "--park-after=0.5"
    save(dev, {"checkout": "v1"}, "a")
    dev.start(*options, target="shop")
    waiting(dev, "joined", "checkout")

    save(dev, {"checkout": "v1", "pay_out": "v1", "remind": "v1"}, "b")
    dev.says("checkout version .* runs the new source")
    waiting(dev, "changed", "pay_out")
    waiting(dev, "left", "remind")
    (shared,) = dev.until(lambda: len(workers := dev.workers()) == 1 and workers)

    save(dev, {"checkout": "v1", "pay_out": "v2"}, "c")
    dev.says("checkout version .* runs the new source", times=2)
    dev.says("remind is no longer in the source")
    dev.until(lambda: len(dev.workers()) == 1 and dev.workers() != [shared])
    assert dev.http.post("/runs", json={"workflow": "remind"}).status_code == 404

    dev.stop()
    dev.start(*options, target="shop")
    waiting(dev, "new", "pay_out")
    results = {id: dev.finish(id) for id in ("joined", "changed", "left", "new")}
    assert results == {"joined": "v1/c", "changed": "v1/b", "left": "v1/b", "new": "v2/c"}
    dev.says("remind is gone")
    dev.until(lambda: len(dev.workers()) == 1)
