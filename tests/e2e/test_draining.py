"""Old versions keep what they need for as long as they have runs, and no longer."""

import os

import pytest

from tests.support.cluster import CommandFailed, eventually, run
from tests.support.deployed import shop

READS_ITS_POD = """\
import os
from pathlib import Path
import outlast


@outlast.activity
def read() -> list[str]:
    has_token = Path("/var/run/secrets/kubernetes.io").exists()
    return [Path("data/a ü.txt").read_bytes().decode(), os.environ["COLOUR"], str(has_token)]


@outlast.workflow
async def flow() -> list[str]:
    return await read()
"""


def test_a_draining_version_is_rebuilt_by_digest_after_its_tag_moved(cluster, release, workflow):
    orders = workflow("moving-tag", image=cluster.image_of("moving:latest", shop("v1")))
    v1 = orders.deploy()
    (waiting,) = orders.waiting()
    cluster.image_of("moving:latest", shop("v2"))
    v2 = orders.deploy(template={"annotations": {"deployed": "again"}})
    assert v2 != v1

    (before,) = orders.ready_pods(v1)
    release.kubectl("delete", "deployment", orders.name_of(v1))
    eventually(lambda: set(orders.ready_pods(v1)) - {before})
    assert orders.pods(v1)[0]["spec"]["containers"][0]["image"].startswith(
        f"{cluster.registry}/moving@sha256:"
    )

    # Its record holds the only copy of its source, so that outlasts a deletion too.
    release.kubectl("delete", "workflowversion", orders.name_of(v1), "--wait=false")
    orders.version_status(v1, phase="Draining", openRuns=1)
    assert orders.finish(waiting) == "v1/a"
    eventually(orders.phases, {v2: "Current"}.__eq__)


@pytest.mark.skipif(
    os.environ.get("E2E_KUBECONFIG") != "/run/cluster/kubeconfig", reason="needs the node's containerd"
)
def test_an_image_loaded_onto_the_node_runs_by_its_tag(cluster, workflow, tmp_path):
    image = cluster.build("loaded:1", shop("v1"))
    run("buildah", "push", "--quiet", image, f"docker-archive:{tmp_path}/image.tar:{image}")
    run("ctr", "--namespace=k8s.io", "images", "import", tmp_path / "image.tar")
    (tmp_path / "image.tar").unlink()
    cluster.discard(image)

    orders = workflow("loaded", image=image)
    v1 = orders.deploy()
    assert orders.call() == "v1/a"
    assert (orders.version(v1)["spec"]["image"], orders.version(v1)["status"]["imagePinned"]) == (
        image,
        False,
    )


def test_a_hotfix_of_an_old_version_must_keep_its_hash(release, workflow):
    orders = workflow("hotfix")
    v1 = orders.deploy(files=shop("v1", stamp="broken"))
    first, second = orders.waiting(2)
    orders.deploy(files=shop("v2"))

    release.patch("workflowversion", orders.name_of(v1), {"spec": {"files": shop("other", stamp="fixed")}})
    assert "hashes to" in eventually(lambda: orders.events("HotfixRefused"))[0]
    assert orders.version_status(v1)["roll"]["cause"]["reason"] == "HashMismatch"
    assert orders.finish(first) == "v1/broken"

    release.patch("workflowversion", orders.name_of(v1), {"spec": {"files": shop("v1", stamp="fixed")}})
    eventually(lambda: orders.events("Rolled") and len(orders.pods(v1)) == 1)
    with pytest.raises(CommandFailed, match="cannot change its hash"):
        release.patch("workflowversion", orders.name_of(v1), {"spec": {"hash": "0" * 64}})
    assert orders.finish(second) == "v1/fixed"


def test_a_drain_says_what_holds_it_and_ends_at_its_deadline(workflow):
    orders = workflow("deadline", historyLimit=0)
    v1 = orders.deploy(files=shop("v1"))
    (oldest,) = orders.waiting()
    (sleeping,) = orders.waiting(input=86_400)
    v2 = orders.deploy(files=shop("v2"), drain={"deadline": "1s"})

    status = orders.version_status(v1, overdue=True, runs={"waiting": 2})
    assert status["oldestRun"]["id"] == oldest
    assert oldest in status["message"]
    assert status["nextWake"] > status["phaseSince"]
    assert eventually(lambda: orders.events("DrainOverdue"))

    orders.deploy(drain={"deadline": "1s", "onDeadline": "Cancel"})
    assert [orders.ended(run)["status"] for run in (oldest, sleeping)] == ["cancelled"] * 2
    eventually(orders.phases, {v2: "Current"}.__eq__)


def test_deletion_follows_its_policy(release, workflow):
    def is_gone(each):
        kinds = ("workflowversions", "deployments", "configmaps", "pods")
        return each.resource() is None and not any(each.owned(kind) for kind in kinds)

    empty = workflow("delete-empty", files=shop("v1")).apply()
    drained = workflow("delete-drained", files=shop("v1")).apply()
    cancelled = workflow("delete-cancelled", files=shop("v1"), deletionPolicy="Cancel").apply()
    orphaned = workflow("delete-orphaned", files=shop("v1"), deletionPolicy="Orphan").apply()
    empty.serving()
    runs = {each: each.serving() and each.waiting()[0] for each in (drained, cancelled, orphaned)}

    # As Argo CD deletes: the garbage collector goes for the versions before the Workflow is gone.
    drained.delete("--cascade=foreground")
    for each in (empty, cancelled, orphaned):
        each.delete()
    eventually(lambda: all(map(is_gone, (empty, cancelled, orphaned))))
    assert cancelled.run(runs[cancelled])["status"] == "cancelled"
    assert orphaned.run(runs[orphaned])["status"] == "waiting"

    assert runs[drained] in drained.until("Reconciling", "Deleting")["message"]
    assert release.api.post("/runs", json={"workflow": drained.name}).is_client_error
    assert drained.finish(runs[drained]) == "v1/a"
    eventually(lambda: is_gone(drained))

    orphaned.deploy()
    assert orphaned.finish(runs[orphaned]) == "v1/a"


def test_names_and_settings_reach_the_pod_as_written(workflow):
    text = 'it\'s $(HOME) {{ "é" }}\r\n'
    orders = workflow(
        "long." + "n" * 58,
        entrypoint="$(HOME).py:flow",
        files={"$(HOME).py": READS_ITS_POD, "data/a ü.txt": text},
        template={
            "env": [{"name": "COLOUR", "value": "green"}],
            "resources": {"limits": {"memory": "300Mi"}},
        },
    )
    v1 = orders.deploy()
    assert orders.call() == [text, "green", "False"]
    assert orders.pods(v1)[0]["spec"]["containers"][0]["resources"]["limits"] == {"memory": "300Mi"}
