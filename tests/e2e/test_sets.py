"""A set on day two. Its ten deploys under waiting runs are in test_parking_and_scaling.py."""

from tests.support.cluster import eventually
from tests.support.deployed_set import package


def test_workflows_join_leave_and_come_back_after_a_prune_and_a_loss(release, workflow, workflow_set):
    code = {"pay_out": "v1", "invoice": "v1", "remind": "v1"}
    renamed = workflow("pay-out", entrypoint="shop:pay_out").apply(files=package(code))
    invoice = workflow("invoice", entrypoint="shop:invoice").apply(files=package(code))
    renamed.serving()
    invoice.serving()
    runs = {each: each.waiting()[0] for each in (renamed, invoice)}

    billing = workflow_set("invoice", files=package(code, "b"), scaling={"parkAfter": "1s"})
    billing.apply(template={"resources": {"limit": {"cpu": "1"}}}).stalled_by("limit")
    billing.apply(template=None, workflows={"remnid": {"openRuns": "Pin"}}).stalled_by("did you mean remind?")
    billing.deploy(workflows=None)
    assert (len(billing.owned("workflows")), len(billing.owned("deployments"))) == (4, 1)
    assert (renamed.owned("deployments"), invoice.owned("deployments")) == ([], [])
    assert (renamed.finish(runs[renamed]), billing["pay_out"].call()) == ("v1/b", "v1/b")

    # Git prunes a Workflow that has joined. No start is refused meanwhile.
    uid = invoice.resource()["metadata"]["uid"]
    invoice.delete()
    eventually(
        lambda: invoice.start() and (invoice.resource() or {}).get("metadata", {}).get("uid", uid) != uid
    )

    # `remind` leaves the code, and the new activities are staged for `invoice` alone.
    (reminder,) = billing["remind"].waiting()
    steps = {"invoice": {"rollout": {"steps": [{"weight": 100, "manual": True}]}}}
    billing.apply(files=package({"pay_out": "v1", "invoice": "v1"}, "c"), workflows=steps)
    billing.until("Reconciling", "Canary")
    eventually(invoice.call, "v1/c".__eq__)
    assert release.api.post("/runs", json={"workflow": "remind"}).status_code == 404
    release.api.post("/workflows/invoice/abort").raise_for_status()
    billing.until("Stalled", "CanaryAborted")
    assert invoice.call() == "v1/b"

    billing.delete()
    billing.until("Reconciling", "Deleting")
    eventually(lambda: release.api.get("/workflows/invoice").json()["current"] is None)
    billing.apply().until("Stalled", "CanaryAborted")
    assert "deletionTimestamp" not in billing.resource()["metadata"]

    # `Orphan` takes every resource away, as a lost namespace does.
    billing.delete()
    billing.until("Reconciling", "Deleting")
    billing.remove()
    billing.apply().until("Stalled", "CanaryAborted")
    assert (invoice.finish(runs[invoice]), billing["remind"].finish(reminder)) == ("v1/b", "v1/b")
    eventually(lambda: billing["remind"].resource() is None)
    eventually(lambda: billing.status["readyWorkflows"] == 1)
    assert billing["pay_out"].call() == "v1/c"
