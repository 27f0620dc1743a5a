"""Whatever keeps a pod from starting is named at once, and holds up nothing else."""

import json
import os
from contextlib import ExitStack, contextmanager

import httpx
import pytest

from outlast_cli.commands.manifest import MOST_JSON_BYTES, json_bytes
from tests.support.cluster import eventually
from tests.support.deployed import shop

ASKS_ITS_SIDECAR = """\
from urllib.request import urlopen
import outlast


@outlast.activity
def ask() -> str:
    return urlopen("http://127.0.0.1:8000/greeting").read().decode()


@outlast.workflow
async def order() -> str:
    return await ask()
"""


def named(kind, name, **fields):
    return {"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, **fields}


@contextmanager
def without(release, manifest):
    release.kubectl("delete", manifest["kind"], manifest["metadata"]["name"])
    yield
    release.apply(manifest)


@contextmanager
def without_image(image):
    """Deletes its manifest from the throwaway cluster's registry."""
    registry, _, path = image.partition("/")
    url = f"http://{registry}/v2/{path.replace('@', '/manifests/')}"
    types = "application/vnd.oci.image.manifest.v1+json, application/vnd.docker.distribution.manifest.v2+json"
    with httpx.Client(trust_env=False) as http:
        manifest = http.get(url, headers={"Accept": types}).raise_for_status()
        http.delete(url).raise_for_status()
        yield
        http.put(
            url, content=manifest.content, headers={"Content-Type": manifest.headers["Content-Type"]}
        ).raise_for_status()


@contextmanager
def full_quota(release):
    release.kubectl("create", "quota", "full", "--hard=pods=0")
    try:
        eventually(lambda: release.get("resourcequotas", "full")["status"].get("used"))
        yield
    finally:
        release.kubectl("delete", "quota", "full")


@contextmanager
def webhook_for_jobs_is_down(release):
    name = f"{release.namespace}.outlast.example"
    webhook = {
        "name": name,
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "clientConfig": {"service": {"namespace": release.namespace, "name": "absent"}},
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": release.namespace}},
        "rules": [
            {"apiGroups": ["batch"], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["jobs"]}
        ],
    }
    kind = "ValidatingWebhookConfiguration"
    release.apply(named(kind, name, webhooks=[webhook]) | {"apiVersion": "admissionregistration.k8s.io/v1"})
    try:
        yield
    finally:
        release.cluster.kubectl("delete", kind, name)


@pytest.mark.skipif("E2E_API_SERVER_PID" not in os.environ, reason="deletes an image from the registry")
def test_a_parked_version_wakes_despite_other_failures_and_names_what_it_lacks(cluster, release, workflow):
    secret, config_map = named("Secret", "payments"), named("ConfigMap", "prices")
    release.apply(secret, config_map)
    template = {
        "imagePullPolicy": "Always",
        "envFrom": [{"secretRef": {"name": "payments"}}],
        "volumes": [{"name": "prices", "configMap": {"name": "prices"}}],
        "volumeMounts": [{"name": "prices", "mountPath": "/prices"}],
    }
    # The node gets the same bytes under another name first.
    built = cluster.build("twin:1", shop("v1"))
    twin, image = cluster.publish(built, "a-twin:1"), cluster.publish(built, "lacking:1")
    cluster.discard(built, twin, image)
    first = workflow("twin", image=twin)
    first.deploy()
    first.remove()

    orders = workflow("lacking", scaling={"parkAfter": "0s"})
    v1 = orders.deploy(image=image, template=template)
    pinned = orders.version(v1)["spec"]["image"]
    assert pinned.startswith(f"{cluster.registry}/lacking@sha256:")
    runs = orders.waiting(3)
    v2 = orders.deploy(image=None, template=None, files=shop("v2"))
    needs = json.loads(release.outlast("versions", "needs", orders.name, "--json"))
    assert [(each["kind"], each["name"]) for each in needs if each["version"] == v1] == [
        ("ConfigMap", "prices"),
        ("Image", pinned),
        ("Secret", "outlast-postgres"),
        ("Secret", "payments"),
    ]

    orders.apply(template={"resources": {"limit": {"memory": "1Gi"}}}).stalled_by("resources.limit")
    eventually(lambda: not orders.pods(v1))
    with webhook_for_jobs_is_down(release):
        orders.apply(template={"labels": {"try": "again"}}).stalled_by("failed calling webhook")
        assert orders.finish(runs.pop()) == "v1/a"
        orders.version_status(v1, openRuns=2)
        assert eventually(lambda: orders.events("ActionFailed"))
    assert orders.until("Ready") and orders.status["currentVersion"] == v2

    # All four are lost at once, and come back in the order in which a pod meets them.
    eventually(lambda: not orders.pods(v1))
    losses = [
        (full_quota(release), "PodRefused", "exceeded quota: full"),
        (without(release, config_map), "FailedMount", 'configmap "prices" not found'),
        (without_image(pinned), "ImagePullFailed", "lacking@sha256:"),
        (without(release, secret), "CannotStart", 'secret "payments" not found'),
    ]
    with ExitStack() as all_losses:
        undo = [all_losses.enter_context(ExitStack()) for _ in losses]
        for stack, (loss, _, _) in zip(undo, losses, strict=True):
            stack.enter_context(loss)
        orders.signal(runs[0])
        for stack, (_, reason, words) in zip(undo, losses, strict=True):
            assert orders.stalled_by(words)["reason"] == reason
            assert orders.version(v1)["status"]["conditions"][0]["reason"] == reason
            eventually(lambda reason=reason: any(v1[:10] in each for each in orders.events(reason)))
            assert release.operator_metric("outlast_operator_stranded_versions", workflow=orders.name) == 1
            stack.close()
    assert orders.result(runs[0]) == "v1/a"
    orders.until("Ready")
    assert release.operator_metric("outlast_operator_stranded_versions", workflow=orders.name) == 0


def test_a_pod_that_never_starts_gives_the_reason_and_sidecars_run(cluster, workflow):
    def container(name, script, **fields):
        mounts = [{"name": "shared", "mountPath": "/shared"}]
        return {
            "name": name,
            "image": cluster.image,
            "command": ["sh", "-c", script],
            "volumeMounts": mounts,
            **fields,
        }

    def with_containers(*containers):
        return {"initContainers": containers, "volumes": [{"name": "shared", "emptyDir": {}}]}

    never = [
        (
            {"resources": {"limits": {"memory": "256MB"}}},
            "PodRefused",
            "limits.memory: '256MB' is not a quantity",
        ),
        ({"nodeSelector": {"gpu": "yes"}}, "Unschedulable", "didn't match Pod's node affinity/selector"),
        (
            {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "absent"}}]},
            "Unschedulable",
            '"absent" not found',
        ),
        (
            with_containers(container("licence", "echo no licence; exit 3")),
            "InitContainerFailed",
            "licence exits with code 3: no licence",
        ),
    ]
    stalling = [
        workflow(f"never-{n}", files=shop("v1"), template=each[0]).apply() for n, each in enumerate(never)
    ]

    # A sidecar, and files at the stated limit, with characters that JSON makes longer.
    probe = {"tcpSocket": {"port": 8000}, "periodSeconds": 1, "failureThreshold": 120}
    template = with_containers(
        container("write", "printf hello >/shared/greeting"),
        container("serve", "python -m http.server -d /shared", restartPolicy="Always", startupProbe=probe),
    )
    files = shop("v1", flows=ASKS_ITS_SIDECAR) | {"notes.txt": '<é"\n' * 20_000}
    files["notes.txt"] += "x" * (MOST_JSON_BYTES - json_bytes(files))
    served = workflow(
        "sidecar", files=files, template=template | {"terminationGracePeriodSeconds": 10}
    ).apply()

    for orders, (_, reason, words) in zip(stalling, never, strict=True):
        assert orders.stalled_by(words)["reason"] == reason
        assert words in eventually(lambda orders=orders, reason=reason: orders.events(reason))[0]
    served.serving()
    assert served.call() == "hello"
