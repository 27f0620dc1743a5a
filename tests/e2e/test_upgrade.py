"""A release's chart and image are upgraded to this checkout's, with runs open on two versions."""

import json

import pytest
import yaml

from tests.support.cluster import ROOT, eventually
from tests.support.deployed import Deployed, shop
from tests.support.released import RELEASES


def images(pods):
    return {pod["spec"]["containers"][0]["image"] for pod in pods}


def image_ids(pods):
    return {status["imageID"] for pod in pods for status in pod["status"].get("containerStatuses", ())}


@pytest.mark.parametrize("released", RELEASES, ids=str)
def test_runs_open_on_two_versions_finish_after_an_upgrade(cluster, first_release, released):
    release, built = first_release, f"localhost/outlast:{released.version}"
    old_image = cluster.publish(built, f"outlast:{released.version}")
    release.install(old_image, released.chart)
    assert images(release.pods("api") + release.pods("operator")) == {old_image}

    # The workers of `pinned` stay on the release. The current workers of `following` get the new image.
    pinned = Deployed(release, "pinned", scaling={"parkAfter": "1h"})
    following = Deployed(release, "following", scaling={"parkAfter": "1h"})
    hashes, runs = {}, {}
    for label in ("v1", "v2"):
        pinned.apply(image=cluster.image_of(f"pinned-{released}:{label}", shop(label), base=built))
        following.apply(files=shop(label))
        for orders in (pinned, following):
            hashes[orders, label] = orders.serving()
            runs[orders, label] = orders.waiting(3)
    pinned.version_status(hashes[pinned, "v1"], phase="Draining", imagePinned=True)
    old_workers = pinned.ready_pods(hashes[pinned, "v2"])
    token = release.secret("outlast-api", "token")

    # One version has no pod during the upgrade, so the new operator must start the release's worker for it.
    following.deploy(scaling={"parkAfter": "0s"})
    eventually(lambda: not following.pods(hashes[following, "v1"]))

    release.upgrade()
    eventually(lambda: images(release.pods("api") + release.pods("operator")), {cluster.image}.__eq__)
    new_image_ids = image_ids(release.pods("api"))  # A worker's pod names its image by digest, not by tag.
    # The new image gives the same files another hash, so `following` gets one new version.
    current = {pinned: hashes[pinned, "v2"]}
    eventually(lambda: following.serving() != hashes[following, "v2"])
    current[following] = following.serving()
    eventually(lambda: image_ids(following.pods(current[following])), new_image_ids.__eq__)
    assert release.secret("outlast-api", "token") == token
    for file in (ROOT / "crds").glob("*.yaml"):
        wanted = yaml.safe_load(file.read_text())
        live = json.loads(cluster.kubectl("get", "crd", wanted["metadata"]["name"], "--output=json"))
        assert live["spec"]["versions"] == wanted["spec"]["versions"]

    for (orders, label), open_runs in runs.items():
        assert {orders.run(run)["version"] for run in open_runs} == {hashes[orders, label]}
        assert [orders.finish(run) for run in open_runs] == [f"{label}/a"] * 3
    for orders in (pinned, following):
        assert orders.call() == "v2/a"
        phases = {
            hashes[orders, "v1"]: "Retired",
            hashes[orders, "v2"]: "Retired",
            current[orders]: "Current",
        }
        eventually(orders.phases, phases.__eq__)
    assert pinned.ready_pods(hashes[pinned, "v2"]) == old_workers

    # The new operator can also deploy code whose image still holds the release.
    pinned.deploy(image=cluster.image_of(f"pinned-{released}:v3", shop("v3"), base=built))
    assert pinned.call() == "v3/a"
